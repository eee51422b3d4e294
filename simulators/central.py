"""The central solve of Phase 1 in mosaik: a party of its own, so that the AGS still learns no secrets."""

from collections.abc import Sequence

from controllers.ags.chance_constraints import ChanceConstraints
from controllers.ags.pace import later_pace
from controllers.ags.phase1 import market_coupling
from controllers.ags.records import Aggregation
from controllers.central import solve_centrally
from controllers.mgcc.model import PlanningInputs
from controllers.mgcc.prospect import paced, prospect_of
from controllers.protocol.messages import later_steps
from controllers.signals import NetworkState, spread_of
from scenarios.arrays import Complexes
from scenarios.model.microgrid import Microgrid
from scenarios.model.trajectory import MicrogridState
from simulators.base import Inputs, Simulator, single


class CentralSimulator(Simulator):
    """An entity for each microgrid, which gets its dispatch, then one for the AGS, which gets the prices."""

    reads = ("market", "forecast", "conditions", "uncertainty")
    writes = ("dispatch", "agreement")

    def prepare(
        self,
        aggregation: Aggregation,
        microgrids: Sequence[Microgrid],
        states: Sequence[MicrogridState],
        network: NetworkState,
    ) -> None:
        self._aggregation = aggregation
        self._microgrids = microgrids
        self._states = states
        self._network = network

    def advance(self, step: int, inputs: Inputs) -> None:
        if step > 0:
            return
        *for_mgccs, for_ags = self.entities
        aggregation = self._aggregation
        market = single(inputs, for_ags, "market")
        outside_kva = single(inputs, for_ags, "forecast") * self._network.supplied[len(for_mgccs) :, None]
        margin_kw = 0 * market.min_reserve_kw
        outside_uncertainty = single(inputs, for_ags, "uncertainty")
        if outside_uncertainty is not None:
            spreads = [spread_of(single(inputs, entity, "uncertainty")) for entity in for_mgccs]
            chance_constraints = ChanceConstraints(aggregation.control.risk, spreads, outside_uncertainty)
            margin_kw = chance_constraints.reserve_kw(market.min_reserve_kw)
        coupling = market_coupling(market, aggregation.outside_offer_kw(outside_kva), margin_kw)
        microgrids = [
            PlanningInputs(
                microgrid=microgrid.under(single(inputs, entity, "conditions")).without(state.tripped),
                state=state,
                forecast_kw=single(inputs, entity, "forecast").real,
            )
            for microgrid, state, entity in zip(self._microgrids, self._states, for_mgccs, strict=True)
        ]
        if aggregation.has_demand:
            microgrids = self._paced(microgrids, outside_kva)
        seconds = aggregation.control.phase1.time_limit_s
        agreement, dispatches = solve_centrally(coupling, microgrids, aggregation.clock, seconds)
        self.outputs[for_ags]["agreement"] = agreement
        for entity, dispatch in zip(for_mgccs, dispatches, strict=True):
            self.outputs[entity]["dispatch"] = dispatch

    def _paced(self, microgrids: Sequence[PlanningInputs], outside_kva: Complexes) -> list[PlanningInputs]:
        """With the pace that the AGS would set."""
        aggregation = self._aggregation
        later = later_steps(aggregation.clock.steps, aggregation.clock.steps)
        prospects = [prospect_of(inputs, inputs.forecast_kw) for inputs in microgrids]
        model = aggregation.network_model(self._network)
        pace = later_pace(model, prospects, outside_kva[:, later], aggregation.first_taps[later])
        return [paced(inputs, inputs.forecast_kw, pace) for inputs in microgrids]
