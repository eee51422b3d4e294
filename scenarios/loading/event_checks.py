"""Whether each event names things that the scenario has, and happens at all."""

from scenarios.errors import InputError, suggestion
from scenarios.files.document import Key
from scenarios.loading.diagnostics import Diagnostics
from scenarios.model.events import possible_starts, touches
from scenarios.scenario import Portfolio, Scenario
from scenarios.spec.events import EventSpec

_OWNERS_KINDS = "trip", "cloud", "load_step"


def check_events(portfolio: Portfolio, diagnostics: Diagnostics) -> None:
    for k, event in enumerate(portfolio.spec.events):
        key: Key = "events", k
        if not possible_starts(event, portfolio.clock).any():
            when = "between" if event.between else "at"
            diagnostics.add((*key, when), f"no step of {portfolio.clock.period} starts then.")
        if not isinstance(portfolio, Scenario) and event.kind not in _OWNERS_KINDS:
            diagnostics.add(
                (*key, "kind"),
                f"is for the AGS's scenario. An owner's file takes {', '.join(_OWNERS_KINDS)}.",
            )
        elif event.kind == "tap_stuck" and isinstance(portfolio, Scenario):
            if not portfolio.network.taps.can_move:
                diagnostics.add((*key, "kind"), "the network has no tap changer (network.oltc).")
        elif event.kind in ("cloud", "load_step"):
            _check_members(portfolio, event, key, diagnostics)
        elif event.microgrid is not None:
            _check_microgrid(portfolio, event, key, diagnostics)


def _check_microgrid(portfolio: Portfolio, event: EventSpec, key: Key, diagnostics: Diagnostics) -> None:
    microgrids = {microgrid.name: microgrid for microgrid in portfolio.microgrids}
    with diagnostics.at((*key, "microgrid")):
        name = str(event.microgrid)
        microgrid = microgrids.get(name)
        if microgrid is None:
            raise InputError(f"there is no such microgrid. {suggestion(name, microgrids)}")
        if event.unit is not None and microgrid.is_served:
            raise InputError("its units are with its owner, so this event belongs in the owner's file.")
        units = [unit.name for unit in microgrid.units if unit.can_trip]
        if event.unit is not None and event.unit not in units:
            hint = suggestion(event.unit, units) if units else "It has none."
            diagnostics.add((*key, "unit"), f"{name} has no such generator, battery or heat pump. {hint}")


def _check_members(portfolio: Portfolio, event: EventSpec, key: Key, diagnostics: Diagnostics) -> None:
    what = "solar plant" if event.kind == "cloud" else "load"
    everywhere = event.model_copy(update={"members": None})
    known = dict.fromkeys(p.microgrid or p.name for p in portfolio.profiles if touches(everywhere, p))
    served = [microgrid.name for microgrid in portfolio.microgrids if microgrid.is_served]
    # A network's own plant may turn out not to be solar, which is no fault of the scenario's.
    unshaded = []
    if event.kind == "cloud" and isinstance(portfolio, Scenario):
        plants = {f"network sgen {index}" for index in portfolio.network.net.sgen.index}
        unshaded = [p.name for p in portfolio.profiles_of("") if p.name in plants and p.name not in known]
    for n, name in enumerate(event.members or ()):
        if name in served:
            diagnostics.add(
                (*key, "members", n), f"its {what} is with its owner, so name it in the owner's file."
            )
        elif name in unshaded:
            diagnostics.warn((*key, "members", n), "this is no solar plant, so no cloud touches it.")
        elif name not in known:
            hint = suggestion(name, known) if known else ""
            diagnostics.add((*key, "members", n), f"is no {what}, nor a microgrid with one. {hint}")
    if event.members is None and not known and unshaded:
        diagnostics.warn((*key, "kind"), "this has no effect: none of the network's plants is solar.")
    elif event.members is None and not known:
        diagnostics.add((*key, "kind"), f"the scenario has no {what}.")
    elif event.members is None and served:
        diagnostics.warn(
            (*key, "kind"), f"this does not reach {', '.join(served)}: only an owner's file can."
        )
    if event.kw is not None:
        for profile in portfolio.profiles:
            if touches(event, profile) and profile.kva_per_level.real >= 0:
                diagnostics.add((*key, "kw"), f"{profile.name} draws no power of its own to add to.")
