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
from scenarios.model.physics import MicrogridState
from scenarios.scenario import Scenario
from simulators.feeder import Feeder
from simulators.mgcc_host import MgccHost
from simulators.models.random_draws import imbalance_prices
from simulators.plant import Outside, Site
from simulators.recorder import StepRecord
from simulators.remote.mgcc_client import ServedMgcc
from testbed.accounting.day import Day
from testbed.progress import Progress
from testbed.world.mgcc_hosts import start_hosts
from testbed.world.resources import Resources
from testbed.world.runner import simulate
from testbed.world.wiring import WorldParts


@dataclass(frozen=True)
class _Midnight:
    """What one day hands on to the next. The errors need no handing on: they are drawn for the whole run."""

    microgrids: Sequence[Microgrid]  # with the charges to end the day with
    states: Sequence[MicrogridState]
    tap: int


def run_days(
    scenario: Scenario, simulated: bool, progress: Progress, keep: Callable[[Day], None]
) -> list[str]:
    """Plan each day and, if it is to be `simulated`, simulate it. Returns any doubts about its simulators.

    Each day is handed to `keep`. So are the finished steps of one in which the run stops.
    """
    spec, days, imbalance = scenario.spec, scenario.clock.days, imbalance_prices(scenario)
    first_kwh = {microgrid.name: microgrid.initial_kwh for microgrid in scenario.microgrids}
    midnight = _Midnight(scenario.microgrids, list(map(MicrogridState.first, scenario.microgrids)), 0)
    total = scenario.clock.steps if simulated else len(days)
    # The matrices are small: one BLAS thread is faster, and sums do not depend on the number of cores.
    with threadpool_limits(1), ExitStack() as stack:
        resources = Resources(scenario, spec.seed, simulated, spec.control.timeout_s, stack)
        policy = None
        if spec.control.switches.is_plugin:
            policy = OwnPolicy(resources.plugin(spec.plugins.policy, OwnPolicy.METHODS))
        hosts = start_hosts(scenario, simulated, resources)
        for number, (date, at) in enumerate(days.items()):
            began, records = perf_counter(), list[StepRecord]()
            parts = _world_parts(scenario, at, midnight, resources, policy, hosts)
            today, event_schedule = parts.scenario, parts.event_schedule
            prices = event_schedule.imbalance(during(imbalance, at)) if simulated else today.imbalance
            before, label = at.start if simulated else number, f"{date}: " * (len(days) > 1)

            def report(activity: str, done: int, before: int = before, label: str = label) -> None:
                progress(label + activity, before + done, total)

            try:
                simulate(parts, today.clock.steps if simulated else 1, resources.peers, records, report)
            finally:
                if records:
                    day = Day(
                        today,
                        event_schedule,
                        parts.feeder,
                        parts.tap,
                        prices,
                        records[:],
                        simulated,
                        first_kwh,
                    )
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
        return resources.doubts


def _world_parts(
    scenario: Scenario,
    at: slice,
    midnight: _Midnight,
    resources: Resources,
    policy: OwnPolicy | None,
    hosts: Sequence[MgccHost],
) -> WorldParts:
    today, event_schedule, control = (
        scenario.day(at, midnight.microgrids),
        resources.event_schedule.during(at),
        scenario.spec.control,
    )
    market, activation = (
        event_schedule.begun(0, "reserve").market(today.market),
        event_schedule.activation(today.activation),
    )
    today = replace(today, market=market, activation=activation)
    plants: list[Site] = [
        host if isinstance(host, ServedMgcc) else resources.plant(today, at, microgrid, state)
        for host, microgrid, state in zip(hosts, today.microgrids, midnight.states, strict=True)
    ]
    plants.append(Outside(today.profiles_of(""), resources.levels(at, "")))
    forecasts = [
        resources.forecasts(today, at, owner, control.switches.perfect_foresight, control.look_ahead_steps)
        for owner in (*(microgrid.name for microgrid in today.microgrids), "")
    ]
    members = [*(m.bus for m in today.microgrids), *(p.bus for p in today.profiles_of(""))]
    feeder = Feeder(today.network, today.circuit, members, event_schedule)
    slow = any(g.on_off or g.ramp_kw_per_min for m in today.microgrids for g in m.generators)
    called = resources.event_schedule.activation(scenario.activation).asked_kw[: at.start].any()
    inherits = at.start > 0 and bool(slow or called)
    return WorldParts(today, event_schedule, feeder, midnight.tap, inherits, policy, hosts, forecasts, plants)


def _require_confirmed(day: Day) -> None:
    """A plan that the planner passed must hold in pandapower too, wherever there is supply."""
    kinds = {event.kind for event in day.records[0].ags.events}
    checked = day.scenario.spec.control.switches.coordinated
    passed = checked and not kinds & {"loading", "overvoltage", "undervoltage", "no_power_flow"}
    if passed and (broken := day.commitment.violated & (day.commitment.v_pu != 0).all(axis=0)).any():
        step = day.scenario.clock.label(int(broken.argmax()))
        raise SolverError(
            f"pandapower does not confirm the plan in {step}: the planner misreads this network"
        )
