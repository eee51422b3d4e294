"""The plan that each step is compared with: the day-ahead plan, or the one that was in force."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from scenarios.arrays import Complexes, Floats, Ints
from testbed.reports.diagnosis.record import Record
from testbed.reports.run_data import RunData

_UNIT_COLUMNS = "available_kw", "cars", "due_kwh", "indoor_c", "outdoor_c"  # the fields that are such columns


@dataclass(frozen=True, kw_only=True, eq=False)
class Powers:
    """Arrays have a row for each member or unit, and a column a step. What is not known is NaN."""

    member_kva: Complexes
    cut_kw: Floats
    unit_kva: Complexes
    available_kw: Floats
    cars: Floats
    due_kwh: Floats
    indoor_c: Floats
    outdoor_c: Floats
    tap: Floats

    @classmethod
    def of(cls, run: RunData, stage: str) -> "Powers":
        def kva(table: str) -> Complexes:
            return run.rows(table, stage, "p_kw") + 1j * run.rows(table, stage, "q_kvar")

        return cls(
            member_kva=kva("injections"),
            cut_kw=run.cut_kw(stage).copy(),
            unit_kva=kva("units"),
            tap=run.grid(stage, "tap").copy(),
            **{column: run.unit_column(stage, column).copy() for column in _UNIT_COLUMNS},
        )

    def column(self, step: int) -> "Powers":
        return Powers(**{name: values[..., step].copy() for name, values in vars(self).items()})


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    powers: Powers
    issued: Ints  # by step: when its plan was made
    replaced: dict[int, Powers]  # by the step of each re-plan: what that step would have been without it


def day_ahead(run: RunData, record: Record) -> Plan:
    powers = Powers.of(run, "phase3")
    issued = np.zeros(len(powers.tap), int)
    for first, end in pairwise(run.timeline.starts):
        issued[first:end] = first
        if silent := record.silent(first):  # the plan has zeros for their units, which are no forecast
            rows = run.units.microgrid.isin(silent).to_numpy()
            powers.unit_kva[rows, first:end] = np.nan
            powers.available_kw[rows, first:end] = np.nan
    return Plan(powers=powers, issued=issued, replaced={})


def in_force(run: RunData, record: Record) -> Plan:
    """Each re-plan holds until the next, or to the end of its look-ahead. Then the commitment takes over."""
    plan = day_ahead(run, record)
    results = run.results
    count = len(results.replans)
    if not count:
        return plan

    def by_row(table: pd.DataFrame, column: str) -> Floats:
        if column not in table:  # older results have no cuts, and most have no cars or buildings
            return np.zeros((len(table) // count, count))
        return table[column].to_numpy(float).reshape(count, len(table) // count).T

    members, units = results.replan_injections, results.replan_units
    new = Powers(
        member_kva=by_row(members, "p_kw") + 1j * by_row(members, "q_kvar"),
        cut_kw=by_row(members, "cut_kw"),
        unit_kva=by_row(units, "p_kw") + 1j * by_row(units, "q_kvar"),
        tap=results.replans.tap.to_numpy(float),
        **{column: by_row(units, column) for column in _UNIT_COLUMNS},
    )
    issued = run.step_of(results.replans.issued)
    powers = plan.powers
    for first, end in pairwise([*np.flatnonzero(np.diff(issued, prepend=-1)), count]):
        step = int(issued[first])
        steps = slice(step, step + end - first)
        plan.replaced[step] = powers.column(step)
        plan.issued[steps] = step
        powers.member_kva[:, steps] = new.member_kva[:, first:end]
        powers.cut_kw[:, steps] = new.cut_kw[:, first:end]
        powers.tap[steps] = new.tap[first:end]
        took_part = ~np.isnan(new.unit_kva[:, first])  # a silent microgrid follows its last plan
        for name in "unit_kva", *_UNIT_COLUMNS:
            getattr(powers, name)[took_part, steps] = getattr(new, name)[took_part, first:end]
    return plan
