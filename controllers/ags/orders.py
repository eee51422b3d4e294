"""Phase 3 over a horizon: what the microgrids have been asked for, from one pass to the next."""

from dataclasses import replace

import numpy as np

from controllers.ags import phase1, phase3
from controllers.ags.coupling import Coupling
from controllers.ags.horizon import Horizon, held_reserve_kw
from controllers.priorities import TOLERANCE_KW
from controllers.protocol.messages import Dialogue, Order, Report, Share
from scenarios.arrays import Bools, Floats


class Phase3:
    """Arrays have a row for each microgrid, or for up and down reserve, and a column for each step."""

    def __init__(self, horizon: Horizon, count: int, tariff: phase3.Tariff, margin_kw: Floats) -> None:
        self._horizon, self._tariff = horizon, tariff
        self._needed_kw, self.margin_kw = horizon.needed_reserve_kw, margin_kw
        self.cut_kw: Floats = np.zeros((count, margin_kw.shape[1]))  # for the network's sake, over all passes
        self._floor_kw, self._ceiling_kw = self.cut_kw - np.inf, self.cut_kw + np.inf
        self.insist: Bools = np.zeros(margin_kw.shape[1], dtype=bool)
        self.rounds = 0
        self.agreement: phase1.Agreement | None = None  # the last one that `trade` reached

    def spare_reserve_kw(self, reports: Report) -> Floats:
        return held_reserve_kw(reports) - self._needed_kw

    def accept(self, reports: Report) -> None:
        """Margins, and minimums that may give way, that were not to be had are not negotiated for again."""
        if self._horizon.soft_limits:
            self._needed_kw = self._needed_kw + np.minimum(self.spare_reserve_kw(reports) + TOLERANCE_KW, 0)
        self.limit_margins(self.spare_reserve_kw(reports))

    def require_more(self, reports: Report, lacking_kw: Floats) -> None:
        """Hold so much more reserve than now, where some of it cannot be delivered."""
        self._needed_kw = np.where(lacking_kw > 0, held_reserve_kw(reports) + lacking_kw, self._needed_kw)

    def limit_margins(self, spare_kw: Floats) -> None:
        self.margin_kw = np.clip(spare_kw + TOLERANCE_KW / 2, 0, self.margin_kw)

    def request(self, p_kw: Floats, dp_kw: Floats) -> None:
        """The network needs these changes. What an earlier pass needed stands, unless they undo it."""
        target_kw = p_kw + dp_kw
        self._floor_kw = np.where(dp_kw > 0, target_kw, np.minimum(self._floor_kw, target_kw))
        self._ceiling_kw = np.where(dp_kw < 0, target_kw, np.maximum(self._ceiling_kw, target_kw))
        self.cut_kw = self.cut_kw + np.maximum(-dp_kw, 0)

    def track(self, target_kw: Floats) -> Dialogue[None]:
        orders = self._orders(target_kw)
        self.rounds += yield from phase3.track(orders, self._needed_kw, self.margin_kw, self._tariff)

    def trade(self, coupling: Coupling, near_kw: Floats, opening: Floats) -> Dialogue[None]:
        """Phase 1 again, within what the network has asked for. Later tracking keeps its reserve prices."""
        self.agreement = yield from phase1.renegotiate(
            coupling, opening, self._orders(near_kw), self._horizon.control_steps
        )
        reserve_price = np.minimum(self.agreement.prices, coupling.high)[1:]
        self._tariff = replace(self._tariff, reserve_price=reserve_price)

    def share(self, q_kvar: Floats) -> Dialogue[Report]:
        return phase3.gather([Share(row.copy()) for row in q_kvar])

    def _orders(self, target_kw: Floats) -> list[Order]:
        rows = zip(target_kw, self._floor_kw, self._ceiling_kw, self.cut_kw, strict=True)
        return [Order(*row, insist=self.insist) for row in rows]
