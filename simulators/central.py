"""The central solve of Phase 1 in mosaik: a party of its own, so that the AGS still learns no secrets."""

from collections.abc import Sequence

from controllers.ags.chance_constraints import ChanceConstraints
from controllers.ags.phase1 import market_coupling
from controllers.ags.records import Aggregation
from controllers.central import solve_centrally
from controllers.mgcc.model import PlanningInputs
from controllers.signals import spread_of
from scenarios.arrays import Bools
from scenarios.model.microgrid import Microgrid
from scenarios.model.physics import MicrogridState
from simulators.base import Inputs, Simulator, single


class CentralSimulator(Simulator):
    """An entity for each microgrid, which gets its dispatch, then one for the AGS, which gets the prices."""

    reads = ("market", "forecast", "uncertainty")
    writes = ("dispatch", "agreement")

    def prepare(
        self,
        aggregation: Aggregation,
        microgrids: Sequence[Microgrid],
        states: Sequence[MicrogridState],
        supplied: Bools,
    ) -> None:
        self._states = states
        self._aggregation, self._microgrids, self._supplied = aggregation, microgrids, supplied

    def advance(self, step: int, inputs: Inputs) -> None:
        if step > 0:
            return
        *links, own = self.entities
        supplied = self._supplied[len(links) :, None]
        outside_kw = self._aggregation.outside_offer_kw(single(inputs, own, "forecast") * supplied)
        market = single(inputs, own, "market")
        margin_kw = 0 * market.min_reserve_kw
        if (outside := single(inputs, own, "uncertainty")) is not None:
            spreads = [spread_of(single(inputs, link, "uncertainty")) for link in links]
            margin_kw = ChanceConstraints(self._aggregation.control.risk, spreads, outside).reserve_kw(
                market.min_reserve_kw
            )
        coupling = market_coupling(market, outside_kw, margin_kw)
        situations = [
            PlanningInputs(microgrid.without(state.tripped), state, single(inputs, link, "forecast").real)
            for microgrid, state, link in zip(self._microgrids, self._states, links, strict=True)
        ]
        seconds = self._aggregation.control.phase1.time_limit_s
        agreement, dispatches = solve_centrally(coupling, situations, self._aggregation.clock, seconds)
        self.outputs[own]["agreement"] = agreement
        for link, dispatch in zip(links, dispatches, strict=True):
            self.outputs[link]["dispatch"] = dispatch
