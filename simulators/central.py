"""The central solve of Phase 1 in mosaik: a party of its own, so that the AGS still learns no secrets."""

from collections.abc import Sequence

from controllers.aggregation import Aggregation
from controllers.central import solve_centrally
from controllers.margins import Margins, spread_of
from controllers.phase1 import market_coupling
from scenarios.arrays import Bools
from scenarios.microgrid import Microgrid
from simulators.base import Inputs, Simulator, single


class CentralSimulator(Simulator):
    """An entity for each microgrid, which gets its dispatch, then one for the AGS, which gets the prices."""

    reads = ("market", "forecast", "uncertainty")
    writes = ("dispatch", "agreement")

    def prepare(self, aggregation: Aggregation, microgrids: Sequence[Microgrid], supplied: Bools) -> None:
        """The `microgrids` are without their tripped units."""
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
            margin_kw = Margins(self._aggregation.control.risk, spreads, outside).reserve_kw(
                market.min_reserve_kw
            )
        coupling = market_coupling(market, outside_kw, margin_kw)
        forecasts_kw = [single(inputs, link, "forecast").real for link in links]
        agreement, dispatches = solve_centrally(
            coupling, self._microgrids, forecasts_kw, self._aggregation.clock
        )
        self.outputs[own]["agreement"] = agreement
        for link, dispatch in zip(links, dispatches, strict=True):
            self.outputs[link]["dispatch"] = dispatch
