"""The stretches of steps in which one element is beyond one limit."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.model.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from testbed.charts.feeder import PERCENT_PER_PU, State
from testbed.reports.diagnosis.record import Record
from testbed.reports.run_data import RunData

Kind = Literal["no_power_flow", "no_supply", "loading", "overvoltage", "undervoltage"]
TOLERANCES: dict[Kind, float] = {
    "no_power_flow": 0.5,
    "no_supply": 0.5,
    "loading": LOADING_TOLERANCE_PERCENT,
    "overvoltage": VOLTAGE_TOLERANCE_PU,
    "undervoltage": VOLTAGE_TOLERANCE_PU,
}
_WEIGHTS: dict[Kind, float] = {"no_power_flow": 1e9, "no_supply": 1e6, "loading": 1.0}


@dataclass(frozen=True, kw_only=True)
class Violation:
    kind: Kind
    row: int  # of the branch or bus
    start: int
    end: int
    step: int  # the worst
    excess: float  # in that step, in points of loading or in pu

    @property
    def severity(self) -> float:
        return self.excess * _WEIGHTS.get(self.kind, PERCENT_PER_PU)


def excesses(state: State) -> dict[Kind, Floats]:
    """How far each element is beyond each limit, by element and step. What has no size counts as 1."""
    limits = state.limits
    is_dark = state.v_pu == 0
    return {
        "no_power_flow": np.isnan(state.export_kw)[None].astype(float),
        "no_supply": is_dark.astype(float),
        "loading": limits.overload_percent(state.loading_percent),
        "overvoltage": limits.overvoltage_pu(state.v_pu),
        "undervoltage": np.where(is_dark, np.nan, limits.undervoltage_pu(state.v_pu)),
    }


def violations(run: RunData, record: Record, issued: Ints) -> list[Violation]:
    """A stretch is cut wherever its cause may change: where an event or a plan's own violation does.

    `issued` has, for each step, the step in which its plan was made.
    """
    planned = excesses(run.map.states["phase3"])
    marks = [each.steps for each in record.disturbances]
    marks.append(np.sign(np.nan_to_num(run.grid(run.last_stage, "asked_kw"))))
    changes = np.diff(marks, axis=1).any(axis=0)
    found = []
    for kind, excess in excesses(run.map.states[run.last_stage]).items():
        is_broken = excess > TOLERANCES[kind]
        is_relaxed = [bool(record.entries(kind, step)) for step in issued.tolist()]
        for row in np.flatnonzero(is_broken.any(axis=1)).tolist():
            own = [is_broken[row], planned[kind][row] > TOLERANCES[kind], is_relaxed]
            cuts = changes | np.diff(own, axis=1).any(axis=0)
            for start, end in pairwise([0, *(np.flatnonzero(cuts) + 1).tolist(), len(issued)]):
                if is_broken[row, start]:
                    step = start + int(excess[row, start:end].argmax())
                    worst = float(excess[row, step])
                    found.append(Violation(kind=kind, row=row, start=start, end=end, step=step, excess=worst))
    return found
