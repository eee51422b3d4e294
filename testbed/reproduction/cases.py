"""The paper's two case studies, and the plans that its figures need."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

import numpy as np

from scenarios.arrays import Floats
from scenarios.library import bundled
from scenarios.loading.loader import read_document
from testbed.reports.run_data import RunData

PRINTED_ROUNDS = 200  # the paper needs about 100 and 150
# By the number of microgrids. The paper gives the first three for its first case, and none for its second.
STEP_SIZES = {4: 1e-5, 8: 0.95e-5, 12: 0.7e-5, 16: 0.5e-5}
_RESERVE_KW = 25  # for each microgrid: the paper asks 100 kW of four, 200 of eight and 300 of twelve
_NO_LIMIT_A = 2000

Overrides = dict[str, object]


@dataclass(frozen=True)
class Case:
    number: int
    scenario: str
    line: str  # stands for the paper's line 7-8
    sizes: tuple[int, ...]  # the numbers of microgrids, the scenario's own first
    copies_start_at: tuple[
        float, ...
    ] = ()  # the batteries' initial SoC in % in each further set of microgrids
    microgrid: str = "MG2"  # whose units the paper shows

    def plans(self) -> Iterator[tuple[str, Overrides]]:
        yield "unlimited", {"network.max_current_a": _NO_LIMIT_A}
        for size in self.sizes:
            grown = self.grown(size)
            printed = {"method": "paper", "max_rounds": PRINTED_ROUNDS, "paper_step_size": STEP_SIZES[size]}
            yield f"{size}-sharing", grown
            yield f"{size}-central", grown | {"control.phase1.method": "central"}
            yield f"{size}-printed", grown | {"control.phase1": printed}

    def grown(self, size: int) -> Overrides:
        """The overrides that copy the scenario's microgrids until there are `size`.

        Only Phase 1 is read of these plans, and it knows no network. So copies share their originals' buses.
        """
        own: list[dict[str, Any]] = read_document(bundled()[self.scenario]).data["microgrids"]
        if size == len(own):
            return {}
        microgrids: list[dict[str, Any]] = [
            deepcopy(each) | {"name": f"MG{k}"} for k, each in enumerate(islice(cycle(own), size), 1)
        ]
        for number, percent in enumerate(self.copies_start_at, 1):
            for microgrid in microgrids[number * len(own) :]:
                for battery in microgrid.get("batteries", ()):
                    battery["soc_initial_percent"] = percent
        minimums = {f"market.min_reserve_{way}_kw": _RESERVE_KW * size for way in ("up", "down")}
        return {"microgrids": microgrids, "network.max_current_a": _NO_LIMIT_A, **minimums}


CASES = (
    Case(number=1, scenario="ieee13", line="line 671-684", sizes=(4, 8, 12), copies_start_at=(80, 30)),
    Case(number=2, scenario="ieee37", line="line 733-734", sizes=(8, 12, 16)),
)


@dataclass(frozen=True)
class Planned:
    """A case with its plans, by the names that `Case.plans` gives them."""

    case: Case
    runs: dict[str, RunData]

    def run(self, method: str = "sharing", size: int | None = None) -> RunData:
        if size is None:
            size = self.case.sizes[0]
        return self.runs[f"{size}-{method}"]

    @property
    def unlimited(self) -> RunData:
        return self.runs["unlimited"]

    @property
    def limit_a(self) -> float:
        return float(self.run().scenario["network"]["max_current_a"])

    def current_a(self, run: RunData) -> Floats:
        """The current in the case's congested line, in each step of the final plan."""
        row = list(run.map.feeder.branches).index(self.case.line)
        return run.rows("branches", "phase3", "current_a")[row]

    def gap_eur(self, method: str, size: int) -> Floats:
        """How far the cost of each round's offers is from the central optimum, either way."""
        optimum = self.run("central", size).summary["phase1"]["cost_eur"]
        return np.abs(self.run(method, size).results.rounds.cost_eur.to_numpy() - optimum)
