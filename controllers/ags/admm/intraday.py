"""Sharing ADMM for Phase 1 in a re-plan."""

import numpy as np

from controllers.ags.admm.base import WarmStart
from controllers.ags.admm.sharing import SharingAdmm, Suboptimality
from controllers.ags.coupling import Coupling
from scenarios.arrays import Floats

_TOLERANCE = Suboptimality(price_gap=1e-2, mismatch=1e-4, gain=1e-5)
_RESIDUAL_SHARE = 2e-3  # of a typical reserve offer
_LEAST_KEPT_RHO, _MOST_KEPT_RHO = 1 / 16, 4  # times the first rho


class IntradayAdmm(SharingAdmm):
    """It stops sooner than a day ahead, because what the offers miss is priced, not forbidden.

    Only the first `control_steps` are carried out before the next re-plan, so only they must be settled to
    the kW.
    """

    def __init__(
        self,
        coupling: Coupling,
        opening_price: Floats,
        count: int,
        control_steps: int,
        warm: WarmStart | None,
    ) -> None:
        super().__init__(coupling, opening_price, count, warm)
        self._control_steps = control_steps
        self._is_warm = warm is not None

    def _opening_rho(self) -> Floats:
        """A warm start keeps what rho had adapted to, but not the extremes that settled the last rounds."""
        rho = super()._opening_rho()
        return np.clip(self.rho, _LEAST_KEPT_RHO * rho, _MOST_KEPT_RHO * rho) if self._is_warm else rho

    def _has_converged(self, miss_kw: Floats, suboptimality: Suboptimality) -> bool:
        residual_kw = np.abs(miss_kw.sum(axis=0)[:, : self._control_steps]).max()
        return bool(residual_kw < _RESIDUAL_SHARE * self._typical_kw) and suboptimality.is_below(_TOLERANCE)
