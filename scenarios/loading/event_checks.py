"""Whether each event names things that the scenario has, and happens at all."""

from scenarios.errors import InputError, suggestion
from scenarios.files.document import Key
from scenarios.loading.diagnostics import Faults
from scenarios.model.events import possible_starts, touches
from scenarios.scenario import Estate, Scenario
from scenarios.spec.events import EventSpec

_OWNERS = "trip", "cloud", "load_step"


def check_events(estate: Estate, faults: Faults) -> None:
    for k, event in enumerate(estate.spec.events):
        key: Key = "events", k
        if not possible_starts(event, estate.clock).any():
            when = "between" if event.between else "at"
            faults.add((*key, when), f"no step of {estate.clock.period} starts then.")
        if not isinstance(estate, Scenario) and event.kind not in _OWNERS:
            faults.add(
                (*key, "kind"), f"is for the AGS's scenario. An owner's file takes {', '.join(_OWNERS)}."
            )
        elif event.kind == "tap_stuck" and isinstance(estate, Scenario) and not estate.limits.max_tap:
            faults.add((*key, "kind"), "the network has no tap changer (network.oltc).")
        elif event.kind in ("cloud", "load_step"):
            _check_members(estate, event, key, faults)
        elif event.microgrid is not None:
            _check_microgrid(estate, event, key, faults)


def _check_microgrid(estate: Estate, event: EventSpec, key: Key, faults: Faults) -> None:
    microgrids = {microgrid.name: microgrid for microgrid in estate.microgrids}
    with faults.at((*key, "microgrid")):
        if (microgrid := microgrids.get(name := str(event.microgrid))) is None:
            raise InputError(f"there is no such microgrid. {suggestion(name, microgrids)}")
        if event.unit is not None and microgrid.is_served:
            raise InputError("its units are with its owner, so this event belongs in the owner's file.")
        if event.unit is not None and event.unit not in (
            units := microgrid.unit_names[: microgrid.battery_rows.stop]
        ):
            hint = suggestion(event.unit, units) if units else "It has none."
            faults.add((*key, "unit"), f"{name} has no such generator or battery. {hint}")


def _check_members(estate: Estate, event: EventSpec, key: Key, faults: Faults) -> None:
    what = "solar plant" if event.kind == "cloud" else "load"
    everywhere = event.model_copy(update={"members": None})
    known = dict.fromkeys(p.microgrid or p.name for p in estate.profiles if touches(everywhere, p))
    served = [microgrid.name for microgrid in estate.microgrids if microgrid.is_served]
    for n, name in enumerate(event.members or ()):
        if name in served:
            faults.add((*key, "members", n), f"its {what} is with its owner, so name it in the owner's file.")
        elif name not in known:
            hint = suggestion(name, known) if known else ""
            faults.add((*key, "members", n), f"is no {what}, nor a microgrid with one. {hint}")
    if event.members is None and not known:
        faults.add((*key, "kind"), f"the scenario has no {what}.")
    elif event.members is None and served:
        faults.warn((*key, "kind"), f"this does not reach {', '.join(served)}: only an owner's file can.")
    if event.kw is not None:
        for profile in estate.profiles:
            if touches(event, profile) and profile.kva_per_level.real >= 0:
                faults.add((*key, "kw"), f"{profile.name} draws no power of its own to add to.")
