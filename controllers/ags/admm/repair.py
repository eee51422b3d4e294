"""Sharing ADMM for Phase 3(b). Its products are up and down reserve."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.ags.admm.base import Admm
from controllers.ags.admm.price_update import update_price_and_targets
from controllers.ags.coupling import Coupling
from controllers.priorities import TOLERANCE
from scenarios.arrays import Bools, Floats

# Shares of the base power.
_OVERSHOOT = 2e-4  # aiming this far above the minimum reaches it sooner
_SPARE = 5e-4  # the residual at which it may end
_LEAST_SHORTAGE = 1e-3  # that rho is sized for

_FIRST_RHO, _MOST_RHO = 1e-6, 1e3  # times the rho that lifts the premium to the kink
# A shortage has stalled if it has lasted so many rounds, and is still above this share of what it was.
_STALLED_ROUNDS, _STALLED_SHARE = 3, 0.7


@dataclass(frozen=True, kw_only=True)
class Repair:
    """How the minimum reserves were last restored. The next repair begins with the same."""

    premium: Floats
    added_kw: Floats  # to each microgrid's first offer

    @classmethod
    def none(cls, count: int, steps: int) -> "Repair":
        return cls(premium=np.zeros((2, steps)), added_kw=np.zeros((count, 2, steps)))


class RepairAdmm(Admm):
    """Restores the minimum reserves with a premium on reserve. The first round has none, as most need none.

    In Phase 3 the MGCCs' costs are close to linear, with a kink where they leave their ordered output, at
    `kink_price`. The step size rho therefore only rises, and only where offers fall short: at once to what
    lifts the premium to the kink within a round, then doubling while the shortage persists. It ends as
    soon as the minimums hold with little to spare, without waiting for the premium to settle.
    """

    def __init__(self, coupling: Coupling, last: Repair, kink_price: float, base_kw: float) -> None:
        self._overshoot_kw = overshoot_kw = _OVERSHOOT * base_kw
        raised = replace(
            coupling, needed_kw=coupling.needed_kw + overshoot_kw, firm_kw=coupling.firm_kw + overshoot_kw
        )
        super().__init__(raised, coupling.low, len(last.added_kw))
        self.repair = last
        self.base_kw = base_kw
        self._kink_price = kink_price
        self._recent_shortages_kw: list[Floats] = []

    def update(self, offers_kw: Floats) -> None:
        self.round += 1
        needed_kw, _, highest = self.coupling.tier(self.price)
        shortage_kw = needed_kw - self._overshoot_kw - offers_kw.sum(axis=0)
        is_short = (shortage_kw > TOLERANCE * self.base_kw * 0.9) & (self.price < highest)
        if self.round == 1:
            worst_kw = max(float(shortage_kw.max()), _LEAST_SHORTAGE * self.base_kw)
            self._kink_rho = len(offers_kw) * self._kink_price / worst_kw
            self.rho = np.full_like(self.price, _FIRST_RHO * self._kink_rho)
            self.converged = not is_short.any()
            self._first_offers_kw = offers_kw
            if not self.converged:
                offers_kw = self._repeat_last(offers_kw)
        else:
            miss_kw = (offers_kw - self.target_kw) * (self.rho >= self._kink_rho)
            self.residual_kw = float(np.abs(miss_kw.sum(axis=0)).max())
            settled = np.abs(self.rho * miss_kw) < np.maximum(self.price, self._kink_price) / 2
            self.converged = (
                not is_short.any() and self.residual_kw < _SPARE * self.base_kw and bool(settled.all())
            )
            self.repair = Repair(premium=self.price, added_kw=offers_kw - self._first_offers_kw)

        self._raise_rho(shortage_kw, is_short)
        u_kw = offers_kw - self.price / self.rho
        self.price, self.target_kw = update_price_and_targets(self.coupling, u_kw, self.rho)

    def _repeat_last(self, offers_kw: Floats) -> Floats:
        """The warm start: take up the last repair's premium. Returns the offers as it changed them.

        A premium beyond the kink would take too many rounds to come down if it is no longer needed.
        """
        last = self.repair
        self.price = np.minimum(last.premium, self._kink_price)
        self.rho = np.where(last.premium > 0, self._kink_rho, self.rho)
        return offers_kw + last.added_kw

    def _raise_rho(self, shortage_kw: Floats, is_short: Bools) -> None:
        recent_kw = [*self._recent_shortages_kw, shortage_kw][-_STALLED_ROUNDS:]
        self._recent_shortages_kw = recent_kw
        rho = self.rho
        if len(recent_kw) == _STALLED_ROUNDS:
            has_lasted = np.min(recent_kw, axis=0) > 0
            stalled = is_short & has_lasted & (shortage_kw > _STALLED_SHARE * recent_kw[0])
            rho = np.where(stalled, 2 * rho, rho)
        self.rho = np.clip(rho, self._kink_rho * is_short, _MOST_RHO * self._kink_rho)
