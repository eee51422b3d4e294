"""What the day-ahead plan and a re-plan have in common: the horizon, the margins, and Phases 2 and 3."""

from dataclasses import replace

import numpy as np

from controllers.ags.admm.repair import Repair
from controllers.ags.chance_constraints import ChanceConstraints
from controllers.ags.horizon import Horizon
from controllers.ags.nodal.network_step import NetworkStep
from controllers.ags.passes import Outcome, Passes
from controllers.ags.phase1 import offered_base_kw
from controllers.ags.phase2 import Phase2
from controllers.ags.phase2_taps import tap_budget
from controllers.ags.phase3 import Phase3, Tariff
from controllers.ags.records import Aggregation, AgsInputs, AgsRecord
from controllers.ags.reports import gather
from controllers.ags.triggers import steps_to_next_replan
from controllers.events import flagged, margin_events
from controllers.network.model import NetworkModel
from controllers.protocol.messages import Adopt, Assess, Dialogue, Report, Stage
from controllers.signals import GridPlan
from scenarios.arrays import Bools, Floats, Ints
from scenarios.spec.policies import Policy


class Planning:
    """One plan in the making, from `step` on. It fills in the `record`."""

    def __init__(
        self,
        aggregation: Aggregation,
        model: NetworkModel,
        *,
        step: int,
        policy: Policy,
        inputs: AgsInputs,
        days_taps: Ints,
        record: AgsRecord,
        base_kw: float,
    ) -> None:
        """`days_taps` is the whole day's schedule of the tap so far."""
        self._control = aggregation.control
        self._model = model
        self.policy = policy
        self.inputs = inputs
        self.record = record
        self.count = len(aggregation.microgrid_buses)
        soft_limits = (
            step > 0
            # The actual day may allow no plan, and a yardstick must not be missing on the worst days.
            or policy.perfect_foresight
            or aggregation.disturbed
            or aggregation.has_demand
            or bool(record.absent)
        )
        self.horizon = Horizon(
            start=step,
            outside_kva=inputs.forecast,
            outside_is_plant=aggregation.outside_is_plant,
            outside_offer_kw=aggregation.outside_offer_kw(inputs.forecast),
            min_reserve_kw=inputs.market.min_reserve_kw[:, step : step + inputs.forecast.shape[1]],
            control_steps=steps_to_next_replan(self._control, step),
            soft_limits=soft_limits,
            curtails_plants=aggregation.curtails_plants,
            has_demand=aggregation.has_demand,
            base_kw=base_kw,
        )
        self._budget = tap_budget(aggregation.limits, self.horizon.steps, inputs, days_taps)
        # These three are set by `assess`.
        self.chance_constraints: ChanceConstraints | None = None  # at `control.risk`
        self.reserve_margin_kw: Floats = np.zeros_like(self.horizon.min_reserve_kw)  # on the minimums
        self.reserve_errors: ChanceConstraints | None = None  # at `control.reserve_confidence`

    def assess(self) -> Dialogue[None]:
        """Ask for each microgrid's errors, if this plan has a use for them."""
        horizon, confidence = self.horizon, self._control.reserve_confidence
        values_reserve = confidence is not None and (horizon.start == 0 or self.policy.renegotiates)
        if not (self.policy.uses_margins or values_reserve):
            return
        outside = self.inputs.uncertainty
        assert outside is not None
        spreads = yield [Assess()] * self.count
        if confidence is not None:
            self.reserve_errors = ChanceConstraints(1 - confidence, spreads, outside)
        if self.policy.uses_margins:
            self.chance_constraints = ChanceConstraints(self._control.risk, spreads, outside)
            self.reserve_margin_kw = self.chance_constraints.reserve_kw(horizon.min_reserve_kw)
            if horizon.start > 0:  # only a re-plan spends up reserve
                self.reserve_margin_kw[0, : horizon.control_steps] = 0

    def network_step(self, last: GridPlan | None) -> NetworkStep | None:
        """The AGS's step for energy under nodal pricing, and None under uniform pricing."""
        if not self.policy.has_nodal_prices:
            return None
        return NetworkStep(self._model, self.horizon, last, self._budget, self.chance_constraints)

    def passes(self, last: GridPlan, tariff: Tariff, last_repair: Repair) -> Passes:
        phase2 = Phase2(
            model=self._model,
            settings=self._control.phase2,
            horizon=self.horizon,
            last=last,
            chance_constraints=self.chance_constraints,
            budget=self._budget,
        )
        phase3 = Phase3(
            self.horizon, tariff=tariff, margin_kw=self.reserve_margin_kw, last_repair=last_repair
        )
        return Passes(self.horizon, phase2, phase3, deliverable=self._control.min_reserve == "deliverable")

    def adopt(self, stage: Stage) -> Dialogue[Report]:
        return (yield from gather([Adopt(stage)] * self.count))

    def adopt_unchecked(
        self, stage: Stage, network: NetworkStep | None, negotiated_base_kw: float = 0.0
    ) -> Dialogue[tuple[GridPlan, Report]]:
        """The microgrids' schedules a day ahead, as they stand. They set the day's base power.

        The tap is where a run begins, unless it was negotiated.
        """
        reports = yield from self.adopt(stage)
        offers_kw = np.stack([reports.p_kw, reports.up_kw, reports.down_kw], axis=1)
        self.record.base_kw = negotiated_base_kw or offered_base_kw(offers_kw)
        self.horizon = horizon = replace(self.horizon, base_kw=self.record.base_kw)
        taps = np.full(reports.p_kw.shape[1], self._model.circuit.taps.initial)
        if network is not None:
            taps = network.tap
        no_cut_kw = np.zeros(horizon.outside_kva.shape)
        return horizon.plan(taps, reports.p_kw, reports.q_kvar, reports, no_cut_kw), reports

    def record_passes(self, passes: Passes, outcome: Outcome) -> Bools:
        """Write down which constraints were relaxed. Returns the steps that lack some of their margins."""
        horizon, record, margin_kw = self.horizon, self.record, self.reserve_margin_kw
        missing_kw = np.clip(horizon.min_reserve_kw + margin_kw - outcome.plan.reserve_kw, 0, margin_kw)
        share = np.ones_like(outcome.share) if self.chance_constraints is None else outcome.share
        record.events += outcome.broken
        record.events += margin_events(horizon.start, share, missing_kw, horizon.base_kw)
        record.events += flagged("scip_failure", "Phase 2", horizon.start, passes.phase2.unproven)
        record.passes = passes.count
        record.phase3_rounds = passes.phase3.rounds
        return (share < 1) | (missing_kw > 2 * horizon.tolerance_kw).any(axis=0)
