"""What all variants of ADMM share. Offers and targets have the axes microgrid, product and step."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from controllers.ags.coupling import Coupling
from controllers.priorities import TOLERANCE
from controllers.protocol.messages import Dialogue, Terms
from scenarios.arrays import Floats

_RESIDUAL = 3e-5  # of the base power: no step's offers may miss what the AGS counts on by more


@dataclass(frozen=True, kw_only=True)
class WarmStart:
    """The terms that a negotiation ended with, for the next one of its kind to begin with."""

    prices: Floats  # of each microgrid
    target_kw: Floats
    rho: Floats


class Admm(ABC):
    """One negotiation: from the microgrids' offers to the next round's terms.

    Without a warm start, rho is zero in the first round, which so asks for each microgrid's best answer to
    the opening price.
    """

    def __init__(self, coupling: Coupling, opening_price: Floats, count: int) -> None:
        """`count` is the number of microgrids."""
        self.coupling = coupling
        self.price = opening_price
        self.target_kw: Floats = np.zeros((count, *opening_price.shape))
        self.rho: Floats = np.zeros_like(opening_price)  # the step size, by product and step
        self.round = 0
        self.residual_kw = float("inf")  # the primal residual
        self.price_residual = float("inf")  # the dual residual, in EUR/kWh
        self.converged = False
        self.base_kw = 0.0  # of the tolerances. Whoever runs the rounds sets it before the first update
        self.has_demand = False  # likewise. With chargers or heat pumps, a negotiation can stall

    @property
    def most_residual_kw(self) -> float:
        return _RESIDUAL * self.base_kw

    def terms(self) -> list[Terms]:
        """What each MGCC needs for its own step. Paper: (20) and (23)."""
        return [
            Terms(price=price, anchor_kw=target, stiffness=self.rho)
            for price, target in zip(self.prices_by_microgrid, self.target_kw, strict=True)
        ]

    @property
    def prices_by_microgrid(self) -> Floats:
        return np.broadcast_to(self.price, self.target_kw.shape)

    @property
    def warm_start(self) -> WarmStart:
        return WarmStart(prices=self.prices_by_microgrid, target_kw=self.target_kw, rho=self.rho)

    def minimum_is_unreachable(self, prices: Floats) -> bool:
        """Whether the offers have settled at these prices with a minimum reserve short at the highest one."""
        return (
            bool(np.any(prices[1:] >= self.coupling.top[1:])) and self.residual_kw < TOLERANCE * self.base_kw
        )

    def consult(self) -> Dialogue[None]:
        """Ask the MGCCs for whatever else the AGS's step needs, after their offers."""
        yield from ()

    @abstractmethod
    def update(self, offers_kw: Floats) -> None:
        """Take a round's offers. Sets the residuals and, unless they have converged, the next terms."""
