"""What events.csv recorded: when each of the scenario's events applied, and what each plan lacked."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from math import prod

import numpy as np

from scenarios.arrays import Bools
from scenarios.spec.events import EventSpec
from testbed.accounting.event_labels import detail_of, element_of
from testbed.reports.run_data import RunData


@dataclass(frozen=True, eq=False)
class Disturbance:
    """One event of the scenario."""

    spec: EventSpec
    steps: Bools  # in which it is in force

    def at(self, step: int) -> bool:
        return step >= 0 and bool(self.steps[step])

    def began(self, step: int) -> int:
        """The first step of the occurrence that is in force in this step."""
        calm = np.flatnonzero(~self.steps[:step])
        return int(calm[-1]) + 1 if len(calm) else 0

    def is_on(self, branch: str) -> bool:
        """An event gives a branch's label, such as `line 650-632`, or only its name."""
        return self.spec.branch in (branch, branch.partition(" ")[2])


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A row of events.csv that a plan or the simulation wrote."""

    element: str
    step: int
    detail: str


class Record:
    def __init__(self, run: RunData) -> None:
        table = run.results.events
        steps = len(run.results.prices)
        columns = table.stage, table.kind, table.element, table.detail, table.steps
        in_force: dict[tuple[str, str, str], np.ndarray] = defaultdict(lambda: np.zeros(steps, int))
        self._entries: dict[tuple[str, int], list[Entry]] = defaultdict(list)
        rows = zip(run.step_of(table.issued), run.step_of(table.time), *map(np.asarray, columns), strict=True)
        for issued, step, stage, kind, element, detail, length in rows:
            if stage == "scenario":
                in_force[kind, element, detail][step : step + length] += 1
            elif stage != "actual" or kind.startswith("realtime"):
                self._entries[kind, int(issued)].append(Entry(element=element, step=int(step), detail=detail))
        self.disturbances = []
        seen: Counter[tuple[str, str, str]] = Counter()  # two events with equal keys both apply
        for keys in run.scenario.get("events", ()):
            spec = EventSpec.model_construct(**keys)
            label = spec.kind, element_of(spec), detail_of(spec)
            self.disturbances.append(Disturbance(spec, in_force[label] > seen[label]))
            seen[label] += 1

    def of(self, *kinds: str) -> list[Disturbance]:
        return [each for each in self.disturbances if each.spec.kind in kinds]

    def at(self, step: int, *kinds: str) -> list[Disturbance]:
        return [each for each in self.of(*kinds) if each.at(step)]

    def entries(self, kind: str, issued: int) -> list[Entry]:
        """Those that the plan made in this step wrote, or real-time control in this step."""
        return self._entries.get((kind, issued), [])

    def silent(self, issued: int) -> list[str]:
        """The microgrids that the plan of this step was made without."""
        return [entry.element for entry in self.entries("no_answer", issued)]

    def rating(self, branch: str, step: int) -> float:
        """The share of its rating that a branch has."""
        return prod(each.spec.factor or 1.0 for each in self.at(step, "derate") if each.is_on(branch))
