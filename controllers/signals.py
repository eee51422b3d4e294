"""What controllers take from the simulated world, and what they give back to it."""

from dataclasses import dataclass, field, replace
from typing import get_args

import numpy as np

from controllers.protocol.messages import Spread
from scenarios.arrays import Bools, Complexes, Floats, Ints, during
from scenarios.model.circuit import Circuit
from scenarios.spec.forecast_errors import Kind


@dataclass(frozen=True, eq=False)
class NetworkState:
    """The network as it was in the step before. Nothing says how long it will stay so."""

    circuit: Circuit
    supplied: Bools  # each member
    stuck_tap: int | None


@dataclass(frozen=True)
class GridReading:
    """What the AGS has measured in one step. The exchange is NaN if the power flow had no solution."""

    exchange_kw: float
    violated: bool
    tap: int
    tap_moves: int  # since midnight
    v_pu: dict[str, float] = field(default_factory=dict)  # by bus; 0 without supply
    loading_percent: dict[str, float] = field(default_factory=dict)  # by branch

    @property
    def is_solved(self) -> bool:
        return not np.isnan(self.exchange_kw)


@dataclass(frozen=True)
class Uncertainty:
    """Reality less the forecast, by the error model, with a row for each load or plant.

    It is `shift_kva`, plus `own_kva` times a standard normal value of that row's own, plus `shared_kva`
    times one that is common to its kind at every site.
    """

    kinds: tuple[str, ...]
    shift_kva: Complexes
    own_kva: Complexes
    shared_kva: Complexes

    def of(self, row: int) -> "Uncertainty":
        return Uncertainty(
            kinds=(self.kinds[row],),
            shift_kva=self.shift_kva[[row]],
            own_kva=self.own_kva[[row]],
            shared_kva=self.shared_kva[[row]],
        )

    @property
    def is_plant(self) -> Bools:
        return np.array([kind != "load" for kind in self.kinds], dtype=bool)

    @property
    def by_kind(self) -> Floats:
        """The matrix that adds up the rows of each kind."""
        return np.array([[own == kind for own in self.kinds] for kind in get_args(Kind)], dtype=float)


def spread_of(uncertainty: Uncertainty) -> Spread:
    """The errors of a member's load and plants, added up at its bus."""
    shift_kva = uncertainty.shift_kva.sum(axis=0)
    p, q = uncertainty.own_kva.real, uncertainty.own_kva.imag
    shared_kva = uncertainty.by_kind @ uncertainty.shared_kva
    return Spread(
        p_shift_kw=shift_kva.real,
        q_shift_kvar=shift_kva.imag,
        down_shift_kw=uncertainty.shift_kva[uncertainty.is_plant].real.sum(axis=0),
        own_kva2=np.array([p * p, p * q, q * q]).sum(axis=1),
        shared_kw=shared_kva.real,
        shared_kvar=shared_kva.imag,
    )


@dataclass(frozen=True)
class GridPlan:
    """The AGS's plan from `start` on. Powers have a row for each member."""

    start: int
    tap: Ints
    microgrid_kva: Complexes
    outside_kva: Complexes
    outside_cut_kw: Floats  # what was taken off their forecast for the network's sake
    held_kw: Floats  # each microgrid's up and down reserve
    reach_kva: Complexes  # each member's change if all its up, or down, reserve is activated
    reserve_kw: Floats  # rows up and down, of the whole aggregation

    @property
    def member_kva(self) -> Complexes:
        return np.vstack([self.microgrid_kva, self.outside_kva])

    @property
    def outside_forecast_kva(self) -> Complexes:
        return self.outside_kva + self.outside_cut_kw

    @property
    def outside_most_kw(self) -> Floats:
        """A plant that is cut may give no more than the plan has."""
        return np.where(self.outside_cut_kw > 0, self.outside_kva.real, np.inf)

    def during(self, steps: slice) -> "GridPlan":
        """A part of a plan that spans the whole day."""
        return replace(during(self, steps), start=steps.start)
