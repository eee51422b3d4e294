"""Phase 3 in the AGS: have the microgrids follow their orders while the minimum reserves hold. Paper: (42).

Arrays have a row for each microgrid, or for up and down reserve, and a column for each step.
"""

from dataclasses import dataclass, replace

import numpy as np

from controllers import priorities
from controllers.ags import phase1
from controllers.ags.admm.repair import Repair, RepairAdmm
from controllers.ags.coupling import Coupling
from controllers.ags.horizon import Horizon, held_reserve_kw
from controllers.protocol.messages import Dialogue, Order, Report, Track
from scenarios.arrays import Bools, Floats, Ints

MAX_ROUNDS = 150


@dataclass(frozen=True)
class Tariff:
    """Phase 1's internal prices of up and down reserve, and the size of its prices as a whole, in EUR/kWh."""

    reserve_price: Floats
    price_scale: float


class Phase3:
    """Phase 3 over a horizon: what the microgrids have been asked for, from one pass to the next."""

    def __init__(self, horizon: Horizon, tariff: Tariff, margin_kw: Floats, last_repair: Repair) -> None:
        """`margin_kw` is the reserve to hold on top of the minimums, under chance constraints."""
        count, _, steps = last_repair.added_kw.shape
        self.last_repair = last_repair
        self._horizon = horizon
        self._tariff = tariff
        self._needed_kw = horizon.needed_reserve_kw
        self.margin_kw = margin_kw
        self.cut_kw: Floats = np.zeros((count, steps))  # for the network's sake, over all passes
        self._floor_kw: Floats = np.full((count, steps), -np.inf)
        self._ceiling_kw: Floats = np.full((count, steps), np.inf)
        self.insist: Bools = np.zeros(steps, dtype=bool)  # where the network outranks reserve and final SoC
        self.rounds = 0
        self.agreement: phase1.Agreement | None = None  # the last one that `renegotiate` reached

    def spare_reserve_kw(self, reports: Report) -> Floats:
        """The reserve held beyond the minimums; negative where they are missed."""
        return held_reserve_kw(reports) - self._needed_kw

    def allow_for(self, more_cut_kw: Floats) -> None:
        """What is cut from the plants outside the microgrids is down reserve that they no longer hold."""
        self._needed_kw = self._needed_kw + np.array([0 * more_cut_kw, more_cut_kw])

    def accept(self, reports: Report) -> None:
        """Lower the margins, and any soft minimums, to what was reached, so they are not negotiated again."""
        if self._horizon.soft_limits:
            self._needed_kw = self._needed_kw + np.minimum(
                self.spare_reserve_kw(reports) + self._horizon.tolerance_kw, 0
            )
        self.limit_margins(self.spare_reserve_kw(reports))

    def require_more(self, reports: Report, lacking_kw: Floats) -> None:
        """Require this much more reserve than is reported, where some of that cannot be delivered."""
        self._needed_kw = np.where(lacking_kw > 0, held_reserve_kw(reports) + lacking_kw, self._needed_kw)

    def limit_margins(self, spare_kw: Floats) -> None:
        """Lower the margins to the spare reserve that there is."""
        self.margin_kw = np.clip(spare_kw + self._horizon.tolerance_kw / 2, 0, self.margin_kw)

    def request(self, p_kw: Floats, dp_kw: Floats, pressure: Ints) -> None:
        """The network needs these changes. What an earlier pass needed stands, unless they undo it.

        Where there is no change, the sign of `pressure` says which way an output must not move back.
        """
        target_kw = p_kw + dp_kw
        need = np.where(dp_kw != 0, dp_kw, pressure)
        self._floor_kw = np.where(need > 0, target_kw, np.minimum(self._floor_kw, target_kw))
        self._ceiling_kw = np.where(need < 0, target_kw, np.maximum(self._ceiling_kw, target_kw))
        self.cut_kw = self.cut_kw + np.maximum(-dp_kw, 0)

    def track(self, target_kw: Floats) -> Dialogue[None]:
        """Phase 3(b): each microgrid follows its active target. Paper: (42d).

        That takes one round if the first offers hold enough reserve. Otherwise ADMM raises a premium on
        reserve where it is short, until it outweighs whatever ranks below the minimum reserve, or below the
        margin on top of that.
        """
        tariff = self._tariff
        orders = self._orders(target_kw)
        kink_price = priorities.TARGET * tariff.price_scale
        admm = RepairAdmm(self._minimum_reserves(), self.last_repair, kink_price, self._horizon.base_kw)
        while not admm.converged and admm.round < MAX_ROUNDS:
            offers = yield [
                Track(
                    round=admm.round + 1,
                    price_scale=tariff.price_scale,
                    order=order,
                    reserve_price=tariff.reserve_price,
                    terms=terms if admm.round > 0 else None,
                )
                for order, terms in zip(orders, admm.terms(), strict=True)
            ]
            admm.update(np.array([[offer.up_kw, offer.down_kw] for offer in offers]))
        self.rounds += admm.round
        self.last_repair = admm.repair

    def renegotiate(self, coupling: Coupling, near_kw: Floats, opening: phase1.Opening) -> Dialogue[None]:
        """Phase 1 again, within what the network has asked for. Later tracking keeps its reserve prices."""
        self.agreement = yield from phase1.renegotiate(
            coupling, opening, self._orders(near_kw), self._horizon
        )
        reserve_price = np.minimum(self.agreement.prices, coupling.high)[1:]
        self._tariff = replace(self._tariff, reserve_price=reserve_price)

    def _minimum_reserves(self) -> Coupling:
        """Sum of the microgrids' reserves >= needed + margin, in kW, up and down. Paper: (42e) and (42f).

        It is a soft constraint. The margin is beyond the paper, and has the lower penalty.
        """
        price_scale = self._tariff.price_scale
        minimum_price = np.full_like(self._needed_kw, priorities.MIN_RESERVE * price_scale)
        return Coupling(
            needed_kw=self._needed_kw + self.margin_kw,
            low=np.zeros_like(self._needed_kw),
            high=np.where(self.margin_kw > 0, priorities.MARGIN * price_scale, minimum_price),
            firm_kw=self._needed_kw,
            top=minimum_price,
            price_scale=price_scale,
        )

    def _orders(self, target_kw: Floats) -> list[Order]:
        return [
            Order(
                target_kw=target_kw[k],
                floor_kw=self._floor_kw[k],
                ceiling_kw=self._ceiling_kw[k],
                may_curtail_kw=self.cut_kw[k],
                insist=self.insist,
            )
            for k in range(len(target_kw))
        ]
