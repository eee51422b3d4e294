"""A run, day after day: each has its own world and day-ahead plan, and starts where the last one ended."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

from threadpoolctl import threadpool_limits

from controllers.ags.infeasibility import NETWORK_KINDS
from controllers.ags.policy_plugin import OwnPolicy
from controllers.ags.realtime.plugin import OwnRealtime
from controllers.errors import SolverError
from scenarios.arrays import during
from scenarios.scenario import Scenario
from scenarios.spec.policies import Realtime
from simulators.feeder import Feeder
from simulators.grid import Grids
from simulators.mgcc_host import MgccHost
from simulators.models.random_draws import imbalance_prices
from simulators.plant import Outside, Site
from simulators.recorder import StepRecord
from simulators.remote.mgcc_client import ServedMgcc
from testbed.accounting.day import Day
from testbed.progress import Progress
from testbed.world.day_exchange import DayExchange
from testbed.world.mgcc_hosts import left_out_warnings, start_hosts, unchecked_warnings, unpaced_warnings
from testbed.world.midnight import DayStart, next_day
from testbed.world.resources import Resources
from testbed.world.runner import simulate
from testbed.world.wiring import WorldParts


@dataclass(frozen=True, kw_only=True)
class _Midnight:
    """What one day hands on to the next. The errors need no handing on: they are drawn for the whole run."""

    microgrids: Sequence[DayStart]
    tap: int

    def after(self, day: Day) -> "_Midnight":
        last = day.stages["actual"] if day.simulated else day.commitment
        starts = [
            next_day(start, last.units[k], last.called_kw[k]) for k, start in enumerate(self.microgrids)
        ]
        return _Midnight(microgrids=starts, tap=int(last.tap[-1]))


def run_days(
    scenario: Scenario, simulated: bool, progress: Progress, keep: Callable[[Day], None]
) -> list[str]:
    """Plan each day and, if it is to be `simulated`, simulate it. Returns any doubts about its components.

    Each day is handed to `keep`. So are the finished steps of one in which the run stops.
    """
    spec = scenario.spec
    days = scenario.clock.days
    imbalance = imbalance_prices(scenario)  # these go to the bill, and never into a world
    if scenario.actual_prices is not None:
        imbalance = scenario.actual_prices.instead_of(imbalance)
    first_states = {microgrid.name: microgrid.initial_states for microgrid in scenario.microgrids}
    starts = [DayStart.first(microgrid) for microgrid in scenario.microgrids]
    midnight = _Midnight(microgrids=starts, tap=scenario.network.taps.initial)
    total = scenario.clock.steps if simulated else len(days)
    # The matrices are small: one BLAS thread is faster, and sums do not depend on the number of cores.
    with threadpool_limits(1), ExitStack() as stack:
        resources = Resources(
            scenario, seed=spec.seed, simulated=simulated, timeout_s=spec.control.timeout_s, stack=stack
        )
        policy = None
        if spec.control.switches.is_plugin:
            policy = OwnPolicy(resources.plugin(spec.plugins.policy, OwnPolicy.METHODS))
        realtime: Realtime = spec.control.switches.realtime if simulated else "none"
        realtime_plugin = None
        if realtime == "custom":
            realtime_plugin = resources.plugin(spec.plugins.realtime, OwnRealtime.METHODS)
        hosts = start_hosts(scenario, simulated, resources)
        for number, (date, at) in enumerate(days.items()):
            began = perf_counter()
            parts = _world_parts(scenario, at, midnight, resources, hosts, policy, realtime, realtime_plugin)
            today = parts.scenario
            prices = parts.event_schedule.imbalance(during(imbalance, at)) if simulated else today.imbalance
            before = at.start if simulated else number
            label = f"{date}: " if len(days) > 1 else ""

            def report(activity: str, done: int, before: int = before, label: str = label) -> None:
                progress(label + activity, before + done, total)

            records: list[StepRecord] = []
            try:
                simulate(parts, today.clock.steps if simulated else 1, resources.peers, records, report)
            finally:
                if records:
                    day = Day(
                        scenario=today,
                        event_schedule=parts.event_schedule,
                        feeder=parts.feeder,
                        grids=parts.grids,
                        tap=parts.tap,
                        imbalance=prices,
                        records=records[:],
                        simulated=simulated,
                        first_states=first_states,
                        components=parts.components.recorded(len(records)),
                    )
                    _require_confirmed(day)
                    day.seconds = perf_counter() - began
                    keep(day)
            midnight = midnight.after(day)
        unchecked = unchecked_warnings(scenario, hosts) if simulated else []
        unpaced = unpaced_warnings(scenario, hosts)
        return resources.doubts + left_out_warnings(scenario, hosts, realtime) + unchecked + unpaced


def _world_parts(
    scenario: Scenario,
    at: slice,
    midnight: _Midnight,
    resources: Resources,
    hosts: Sequence[MgccHost],
    policy: OwnPolicy | None,
    realtime: Realtime,
    realtime_plugin: Any,
) -> WorldParts:
    control = scenario.spec.control
    event_schedule = resources.event_schedule.during(at)
    today = scenario.day(at, [start.microgrid for start in midnight.microgrids])
    today = replace(
        today,
        market=event_schedule.begun(0, "reserve").market(today.market),
        activation=event_schedule.activation(today.activation),
    )
    plants: list[Site] = []
    for host, microgrid, start in zip(hosts, today.microgrids, midnight.microgrids, strict=True):
        if isinstance(host, ServedMgcc):
            plants.append(host)
        else:
            plants.append(resources.plant(today, at, microgrid, start.state))
    outside = today.profiles_of("")
    plants.append(Outside(outside, resources.levels(at, "")))
    owners = [microgrid.name for microgrid in today.microgrids] + [""]
    perfect = control.switches.perfect_foresight
    forecasts = [
        resources.forecasts(today, at, owner, perfect=perfect, look_ahead=control.look_ahead_steps)
        for owner in owners
    ]
    buses = [microgrid.bus for microgrid in today.microgrids] + [profile.bus for profile in outside]
    has_slow_units = any(unit.binds_next_day for microgrid in today.microgrids for unit in microgrid.units)
    was_activated = resources.event_schedule.activation(scenario.activation).asked_kw[: at.start].any()
    impedance_factor = scenario.spec.network.actual_impedance_factor
    feeder = Feeder(today.network, today.circuit, buses, event_schedule, impedance_factor)
    return WorldParts(
        scenario=today,
        event_schedule=event_schedule,
        feeder=feeder,
        grids=Grids(
            planned_on=feeder.network(-1),
            actual_in=feeder.actual_network,
            buses=buses,
            limits=scenario.limits,
        ),
        tap=midnight.tap,
        inherits=at.start > 0 and bool(has_slow_units or was_activated),
        policy=policy,
        realtime=realtime,
        realtime_plugin=realtime_plugin,
        hosts=hosts,
        forecasts=forecasts,
        plants=plants,
        components=DayExchange(resources.exchange, at.start, owners, len(buses)),
    )


def _require_confirmed(day: Day) -> None:
    """A plan that the planner passed must hold in pandapower too, wherever there is supply."""
    if not day.scenario.spec.control.switches.coordinated:
        return
    if any(event.kind in NETWORK_KINDS for event in day.records[0].ags.events):
        return
    broken = day.commitment.violated & (day.commitment.v_pu != 0).all(axis=0)
    if broken.any():
        step = day.scenario.clock.label(int(broken.argmax()))
        raise SolverError(
            f"pandapower does not confirm the plan in {step}: the planner misreads this network"
        )
