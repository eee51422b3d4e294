"""A run, day after day: each has its own world and day-ahead plan, and starts where the last one ended."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from time import perf_counter

from threadpoolctl import threadpool_limits

from controllers.errors import SolverError
from controllers.plugins import OwnPolicy
from scenarios.arrays import during
from scenarios.model.microgrid import Microgrid
from scenarios.model.physics import UnitState
from scenarios.scenario import Scenario
from simulators.feeder import Feeder
from simulators.mgcc_host import Station
from simulators.models.random_draws import imbalance_prices
from simulators.plant import Outside, Site
from simulators.recorder import StepRecord
from simulators.remote.mgcc_client import Served
from testbed.accounting.day import Day
from testbed.progress import Progress
from testbed.world.mgcc_hosts import open_stations
from testbed.world.resources import Equipment
from testbed.world.runner import simulate
from testbed.world.wiring import Cast


@dataclass(frozen=True)
class _Midnight:
    """What one day hands on to the next. The errors need no handing on: they are drawn for the whole run."""

    microgrids: Sequence[Microgrid]  # with the charges to end the day with
    states: Sequence[UnitState]
    tap: int


def go_through(scenario: Scenario, lived: bool, progress: Progress, keep: Callable[[Day], None]) -> list[str]:
    """Plan each day and, if it is to be `lived`, simulate it. Returns any doubts about its simulators.

    Each day is handed to `keep`. So are the finished steps of one in which the run stops.
    """
    spec, days, imbalance = scenario.spec, scenario.clock.days, imbalance_prices(scenario)
    first_kwh = {microgrid.name: microgrid.initial_kwh for microgrid in scenario.microgrids}
    midnight = _Midnight(scenario.microgrids, list(map(UnitState.first, scenario.microgrids)), 0)
    total = scenario.clock.steps if lived else len(days)
    # The matrices are small: one BLAS thread is faster, and sums do not depend on the number of cores.
    with threadpool_limits(1), ExitStack() as stack:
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
                    day = Day(today, incidents, cast.feeder, cast.tap, prices, records[:], lived, first_kwh)
                    _require_confirmed(day)
                    day.seconds = perf_counter() - began
                    keep(day)
            last = day.stages.get("actual", day.commitment)
            states = [
                units.handed_on(state) for units, state in zip(last.units, midnight.states, strict=True)
            ]
            aiming = [
                microgrid.next_day(state.stored_kwh, called_kw)
                for microgrid, state, called_kw in zip(today.microgrids, states, last.called_kw, strict=False)
            ]
            midnight = _Midnight(aiming, states, int(last.tap[-1]))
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
    market, activation = (
        incidents.begun(0, "reserve").market(today.market),
        incidents.activation(today.activation),
    )
    today = replace(today, market=market, activation=activation)
    plants: list[Site] = [
        station if isinstance(station, Served) else equipment.plant(today, at, microgrid, state)
        for station, microgrid, state in zip(stations, today.microgrids, midnight.states, strict=True)
    ]
    plants.append(Outside(today.profiles_of(""), equipment.levels(at, "")))
    forecasts = [
        equipment.forecasts(today, at, owner, control.policy == "perfect", control.look_ahead_steps)
        for owner in (*(microgrid.name for microgrid in today.microgrids), "")
    ]
    members = [*(m.bus for m in today.microgrids), *(p.bus for p in today.profiles_of(""))]
    feeder = Feeder(today.network, today.circuit, members, incidents)
    slow = any(g.on_off or g.ramp_kw_per_min for m in today.microgrids for g in m.generators)
    called = equipment.incidents.activation(scenario.activation).asked_kw[: at.start].any()
    inherits = at.start > 0 and bool(slow or called)
    return Cast(today, incidents, feeder, midnight.tap, inherits, policy, stations, forecasts, plants)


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
