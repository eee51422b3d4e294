"""A run, day after day: each has its own world and day-ahead plan, and starts where the last one ended."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from time import perf_counter

from controllers.errors import SolverError
from controllers.plugins import OwnPolicy
from scenarios.arrays import Floats, during
from scenarios.microgrid import Microgrid
from scenarios.scenario import Scenario
from simulators.desk import Station
from simulators.plant import Outside, Site
from simulators.reality import imbalance_prices
from simulators.recorder import StepRecord
from simulators.remote import Served
from testbed.day import Day
from testbed.equipment import Equipment
from testbed.progress import Progress
from testbed.stations import open_stations
from testbed.wiring import Cast
from testbed.world import simulate


@dataclass(frozen=True)
class _Midnight:
    """What one day hands on to the next. The errors need no handing on: they are drawn for the whole run."""

    microgrids: Sequence[Microgrid]  # with the charge that their batteries aim for, and their last power
    stored_kwh: Sequence[Floats]
    tap: int


def go_through(scenario: Scenario, lived: bool, progress: Progress, keep: Callable[[Day], None]) -> list[str]:
    """Plan each day and, if it is to be `lived`, simulate it. Returns any doubts about its simulators.

    Each day is handed to `keep`. So are the finished steps of one in which the run stops.
    """
    spec, days, imbalance = scenario.spec, scenario.clock.days, imbalance_prices(scenario)
    first_kwh = {microgrid.name: microgrid.initial_kwh for microgrid in scenario.microgrids}
    midnight = _Midnight(scenario.microgrids, list(first_kwh.values()), 0)
    total = scenario.clock.steps if lived else len(days)
    with ExitStack() as stack:
        equipment = Equipment(scenario, spec.seed, lived, spec.control.timeout_s, stack)
        policy = None
        if spec.control.policy == "custom":
            policy = OwnPolicy(equipment.plugin(spec.plugins.policy, OwnPolicy.METHODS))
        stations = open_stations(scenario, lived, equipment)
        for number, (date, at) in enumerate(days.items()):
            began, records = perf_counter(), list[StepRecord]()
            cast = _cast(scenario, at, midnight, equipment, policy, stations)
            today, incidents = cast.scenario, cast.incidents
            prices = incidents.imbalance(during(imbalance, at)) if lived else today.imbalance
            before, label = at.start if lived else number, f"{date}: " * (len(days) > 1)

            def report(activity: str, done: int, before: int = before, label: str = label) -> None:
                progress(label + activity, before + done, total)

            try:
                simulate(cast, today.clock.steps if lived else 1, equipment.peers, records, report)
            finally:
                if records:
                    day = Day(today, incidents, prices, records[:], lived, first_kwh, perf_counter() - began)
                    _require_confirmed(day)
                    keep(day)
            last = day.stages.get("actual", day.commitment)
            handed = [
                units.handed_on(kwh) for units, kwh in zip(last.units, midnight.stored_kwh, strict=True)
            ]
            midnight = _Midnight([m for m, _ in handed], [kwh for _, kwh in handed], int(last.tap[-1]))
        return equipment.doubts


def _cast(
    scenario: Scenario,
    at: slice,
    midnight: _Midnight,
    equipment: Equipment,
    policy: OwnPolicy | None,
    stations: Sequence[Station],
) -> Cast:
    today, incidents, control = (
        scenario.day(at, midnight.microgrids),
        equipment.incidents.during(at),
        scenario.spec.control,
    )
    today = replace(today, market=incidents.begun(0, "reserve").market(today.market))
    plants: list[Site] = [
        station if isinstance(station, Served) else equipment.plant(today, at, microgrid, stored_kwh)
        for station, microgrid, stored_kwh in zip(
            stations, today.microgrids, midnight.stored_kwh, strict=True
        )
    ]
    plants.append(Outside(today.profiles_of(""), equipment.levels(at, "")))
    forecasts = [
        equipment.forecasts(today, at, owner, control.policy == "perfect", control.look_ahead_steps)
        for owner in (*(microgrid.name for microgrid in today.microgrids), "")
    ]
    return Cast(today, incidents, midnight.tap, policy, stations, forecasts, plants)


def _require_confirmed(day: Day) -> None:
    """A plan that the planner passed must hold in pandapower too, wherever there is supply."""
    kinds = {event.kind for event in day.records[0].minutes.events}
    checked = day.scenario.spec.control.policy != "selfish"
    passed = checked and not kinds & {"loading", "overvoltage", "undervoltage", "no_power_flow"}
    if passed and (broken := day.commitment.violated & (day.commitment.v_pu != 0).all(axis=0)).any():
        step = day.scenario.clock.label(int(broken.argmax()))
        raise SolverError(
            f"pandapower does not confirm the plan in {step}: the planner misreads this network"
        )
