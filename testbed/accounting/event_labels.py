"""The `element` and the `detail` by which events.csv names an event of the scenario."""

from scenarios.spec.events import EventSpec

_TARGETS = "microgrid", "unit", "branch"
_EFFECTS = {
    "factor": "times {:g}",
    "kw": "by {:+g} kW",
    "shortage_price": "shortage at {:g} EUR/kWh",
    "surplus_price": "surplus at {:g} EUR/kWh",
    "reserve_shortfall_price": "missing reserve at {:g} EUR/kWh",
    "min_reserve_up_kw": "up reserve {:g} kW",
    "min_reserve_down_kw": "down reserve {:g} kW",
    "lost": "a share of {:g} lost",
    "late": "a share of {:g} late",
    "delay_s": "by {:g} s",
}
_WHOLE = {
    "cloud": "all solar plants",
    "load_step": "all loads",
    "tap_stuck": "tap changer",
    "messages": "all links",
}


def element_of(event: EventSpec) -> str:
    if event.members:
        return ", ".join(event.members)
    targets = [str(event.effect[key]) for key in _TARGETS if key in event.effect]
    return " ".join(targets) or _WHOLE.get(event.kind, "market")


def detail_of(event: EventSpec) -> str:
    phrases = []
    for key, value in event.effect.items():
        if key == "closed":
            phrases.append("closed" if value else "open")
        elif key not in (*_TARGETS, "members"):
            phrases.append(_EFFECTS[key].format(value))
    return ", ".join(phrases)
