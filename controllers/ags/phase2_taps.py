"""What each tap costs in each step of Phase 2, where the tap's moves count. Beyond the paper.

`controllers.opf.tap_schedule` weighs these costs against those of the moves.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.ags.phase2_margins import PlannedStep
from controllers.ags.records import AgsInputs
from controllers.network.model import NetworkModel
from controllers.opf.tap_schedule import TapBudget, cheapest_schedule
from scenarios.arrays import Complexes, Floats, Ints
from scenarios.clock import STEP_H
from scenarios.model.limits import Limits

_MOST_EXCESS = 100  # points
# In EUR for each kW of the base power.
_VIOLATION_COST = 1e3
_MARGIN_COST = 1.0
_TIE_COST = 1e-9  # for each position away from a step's preferred tap


@dataclass(frozen=True)
class StepCosts:
    """The cost of a plan for each step of the horizon, in EUR by step."""

    model: NetworkModel
    reported_kw: Floats  # the microgrids' outputs, from which dp counts
    outside_kva: Complexes
    price: Floats  # EUR/kWh
    base_kw: float

    def total_eur(self, steps: Sequence[PlannedStep]) -> Floats:
        return self._violation_eur(steps) + self._lost_margin_eur(steps) + self._energy_eur(steps)

    def _violation_eur(self, steps: Sequence[PlannedStep]) -> Floats:
        """penalty (1 + the worst excess in points), in a step that is not feasible."""
        severity = np.zeros(len(steps))
        for t, step in enumerate(steps):
            if not step.plan.feasible:
                severity[t] = 1 + np.clip(step.plan.excess, 0, _MOST_EXCESS)
        return _VIOLATION_COST * self.base_kw * severity

    def _lost_margin_eur(self, steps: Sequence[PlannedStep]) -> Floats:
        """penalty (1 - the share of the margins that is kept)."""
        return _MARGIN_COST * self.base_kw * (1 - np.array([step.share for step in steps]))

    def _energy_eur(self, steps: Sequence[PlannedStep]) -> Floats:
        """step length * price * (losses + sum of |dp| + the cuts of plants), with powers in kW."""
        microgrid_kva = np.array([step.plan.p_kw + 1j * step.plan.q_kvar for step in steps]).T
        cut_kw = np.array([np.zeros(len(self.outside_kva)) + step.outside_cut_kw for step in steps]).T
        member_kva = np.vstack([microgrid_kva, self.outside_kva - cut_kw])
        taps = np.array([step.plan.tap for step in steps])
        loss_kw = member_kva.real.sum(axis=0) - self.model.exchange_kw(member_kva, taps)
        moved_kw = np.abs(microgrid_kva.real - self.reported_kw).sum(axis=0) + cut_kw.sum(axis=0)
        return STEP_H * self.price * (loss_kw + moved_kw)


def tap_budget(limits: Limits, at: slice, inputs: AgsInputs, days_taps: Ints) -> TapBudget | None:
    """The budget for the steps `at`, or None if moves do not count or the tap is stuck.

    `days_taps` is the whole day's schedule so far. What it has beyond these steps stands.
    """
    if not limits.counts_moves or inputs.network.stuck_tap is not None:
        return None
    assert inputs.measured is not None
    later_taps = days_taps[at.stop :]
    moves_left = None
    if limits.max_moves is not None:
        later_moves = int(np.abs(np.diff(later_taps)).sum())
        moves_left = limits.max_moves - inputs.measured.tap_moves - later_moves
    return TapBudget(
        position=inputs.measured.tap,
        move_eur=limits.move_eur,
        moves=moves_left,
        end=int(later_taps[0]) if len(later_taps) else None,
        price=np.maximum(np.abs(inputs.market.buy_price[at]), inputs.market.price_scale / 10),
    )


def taps_in_question(model: NetworkModel, preferred: Ints, planned: Ints, budget: TapBudget) -> Ints:
    """The range that spans the steps' preferred taps, those planned so far, and the horizon's two ends."""
    spanned = [*preferred, *planned, budget.position]
    if budget.end is not None:
        spanned.append(budget.end)
    lowest, highest = min(spanned), max(spanned)
    return np.array([tap for tap in model.taps if lowest <= tap <= highest])


def choose_taps(cost_eur: Floats, taps: Ints, preferred: Ints, budget: TapBudget, base_kw: float) -> Ints:
    """Each step's tap. `cost_eur` has a row for each of the `taps`.

    Away from the `preferred` tap, which it would choose alone, a step is charged what it costs beyond that.
    """
    preferred_eur = cost_eur[np.searchsorted(taps, preferred), np.arange(len(preferred))]
    extra_eur = np.maximum(cost_eur - preferred_eur, 0)
    tie_break_eur = _TIE_COST * base_kw * np.abs(taps[:, None] - preferred)
    return cheapest_schedule(extra_eur + tie_break_eur, taps, budget)
