"""A run, day after day: each has its own world and day-ahead plan, and starts where the last one ended."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from time import perf_counter

from controllers.errors import SolverError
from scenarios.microgrid import Microgrid
from scenarios.scenario import Scenario
from simulators.reality import realise
from testbed.day import Day, gather_day
from testbed.progress import Progress
from testbed.world import simulate


@dataclass(frozen=True)
class _Midnight:
    """What one day hands on to the next. The errors need no handing on: they are drawn for the whole run."""

    microgrids: Sequence[Microgrid]  # with their batteries' charge and last power
    tap: int


def go_through(scenario: Scenario, lived: bool, progress: Progress) -> Iterator[Day]:
    """Plan each day and, if it is to be `lived`, simulate it."""
    reality, days = realise(scenario), scenario.clock.days
    midnight = _Midnight(scenario.microgrids, 0)
    total = scenario.clock.steps if lived else len(days)
    for number, (date, at) in enumerate(days.items()):
        today, began = scenario.day(at, midnight.microgrids), perf_counter()
        before, label = at.start if lived else number, f"{date}: " * (len(days) > 1)

        def report(activity: str, done: int, before: int = before, label: str = label) -> None:
            progress(label + activity, before + done, total)

        records = simulate(today, reality.during(at), midnight.tap, today.clock.steps if lived else 1, report)
        day = gather_day(
            scenario, today, reality.during(at).imbalance, records, lived, perf_counter() - began
        )
        if day.commitment.violated.any() and _passed_by_planner(day):
            step = today.clock.label(int(day.commitment.violated.argmax()))
            raise SolverError(
                f"pandapower does not confirm the plan in {step}: the planner misreads this network"
            )
        last = day.stages.get("actual", day.commitment)
        midnight = _Midnight(
            [units.microgrid.after(units.power_kva.real) for units in last.units], int(last.tap[-1])
        )
        yield day


def _passed_by_planner(day: Day) -> bool:
    kinds = {event.kind for event in day.records[0].minutes.events}
    checked = day.scenario.spec.control.policy != "selfish"
    return checked and not kinds & {"loading", "overvoltage", "undervoltage", "no_power_flow"}
