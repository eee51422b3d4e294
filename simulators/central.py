"""The central solve of Phase 1 in mosaik: a party of its own, so that the AGS still learns no secrets."""

from collections.abc import Sequence

from controllers.ags import Aggregation
from controllers.central import solve_centrally
from controllers.phase1 import market_coupling
from scenarios.microgrid import Microgrid
from simulators.base import Inputs, Simulator, single


class CentralSimulator(Simulator):
    """An entity for each microgrid, which gets its dispatch, then one for the AGS, which gets the prices."""

    reads = ("market", "forecast")
    writes = ("dispatch", "agreement")

    def prepare(self, aggregation: Aggregation, microgrids: Sequence[Microgrid]) -> None:
        self._aggregation, self._microgrids = aggregation, microgrids

    def advance(self, step: int, inputs: Inputs) -> None:
        if step > 0:
            return
        *links, own = self.entities
        outside_kw = self._aggregation.outside_offer_kw(single(inputs, own, "forecast"))
        coupling = market_coupling(single(inputs, own, "market"), outside_kw)
        forecasts_kw = [single(inputs, link, "forecast").real for link in links]
        agreement, dispatches = solve_centrally(
            coupling, self._microgrids, forecasts_kw, self._aggregation.clock
        )
        self.outputs[own]["agreement"] = agreement
        for link, dispatch in zip(links, dispatches, strict=True):
            self.outputs[link]["dispatch"] = dispatch
