"""The policy `robust`: how far to stay from each limit, so that errors break it only with a given risk.

Each limit is linearised in the members' power, whose errors are normal. Its margin is then the mean
of its error plus z standard deviations, with z the normal quantile of 1 - risk.
"""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from controllers.messages import Spread
from controllers.signals import Uncertainty
from scenarios.arrays import Complexes, Floats


def spread_of(uncertainty: Uncertainty) -> Spread:
    """The errors of a microgrid's load and plants, added up at its bus."""
    shift_kva = uncertainty.shift_kva.sum(axis=0)
    return Spread(
        p_shift_kw=shift_kva.real,
        q_shift_kvar=shift_kva.imag,
        down_shift_kw=uncertainty.shift_kva[uncertainty.is_plant].real.sum(axis=0),
        own_kva2=_covariance(uncertainty.own_kva),
        shared_kva2=_covariance(np.tensordot(uncertainty.by_kind, uncertainty.shared_kva, axes=1)),
    )


def _covariance(sources_kva: Complexes) -> Floats:
    p, q = sources_kva.real, sources_kva.imag
    return np.array([p * p, p * q, q * q]).sum(axis=1)


class Margins:
    def __init__(self, risk: float, spreads: Sequence[Spread], outside: Uncertainty) -> None:
        self._z, self._count, self._outside = NormalDist().inv_cdf(1 - risk), len(spreads), outside
        self._microgrid_shift_kva = np.array([s.p_shift_kw + 1j * s.q_shift_kvar for s in spreads])
        self._shift_kva = np.vstack([self._microgrid_shift_kva, outside.shift_kva])
        self._down_shift_kw = np.sum([s.down_shift_kw for s in spreads], axis=0)
        self._own, self._shared = (
            np.stack([getattr(s, part) for s in spreads], axis=1) for part in ("own_kva2", "shared_kva2")
        )
        sizes = self._shift_kva, *self._own, *self._shared, outside.own_kva, outside.shared_kva
        self.uncertain = np.count_nonzero(np.vstack(sizes), axis=0) > 0  # the steps with any error at all

    def network(self, step: int, per_kw: Floats, per_kvar: Floats) -> Floats:
        """The margin of each limit, from its sensitivities, which have a column for each member."""
        shift_kva = self._shift_kva[:, step]
        mean = per_kw @ shift_kva.real + per_kvar @ shift_kva.imag
        return np.maximum(mean + self._z * self._std(step, per_kw, per_kvar), 0)

    def reserve_kw(self, minimum_kw: Floats) -> Floats:
        """The margins on the minimum up and down reserve, where there is a minimum.

        A microgrid that falls short spends up reserve to hold its commitment, and one with a surplus
        spends down reserve. Down reserve also falls at once with any renewable output.
        """
        plants = self._outside.is_plant
        per_kw = np.hstack([np.ones((2, self._count)), [0.0 * plants, 1.0 * plants]])
        std_kw = np.array([self._std(t, per_kw, 0 * per_kw) for t in range(len(self.uncertain))]).T
        surplus_kw = self._microgrid_shift_kva.real.sum(axis=0)
        sun_kw = self._down_shift_kw + self._outside.shift_kva[plants].real.sum(axis=0)
        mean_kw = np.array([-surplus_kw, np.maximum(surplus_kw, 0) - sun_kw])
        return np.maximum(mean_kw + self._z * std_kw, 0) * (minimum_kw > 0)

    def _std(self, step: int, per_kw: Floats, per_kvar: Floats) -> Floats:
        """Errors that are a site's own add in squares.

        The AGS is not told how a microgrid's shared error divides into load, sun and wind. So it takes
        these to be in step with each other and with the other members', which can only overstate them.
        """
        count, outside = self._count, self._outside
        a, b = per_kw[:, :count], per_kvar[:, :count]

        def variance(covariance: Floats) -> Floats:
            pp, pq, qq = covariance[..., step]
            return np.maximum(a * a * pp + 2 * a * b * pq + b * b * qq, 0)

        def effect(std_kva: Complexes) -> Floats:
            return per_kw[:, count:] * std_kva[:, step].real + per_kvar[:, count:] * std_kva[:, step].imag

        own = variance(self._own).sum(axis=1) + (effect(outside.own_kva) ** 2).sum(axis=1)
        shared = np.sqrt(variance(self._shared)).sum(axis=1)
        shared += np.linalg.norm(effect(outside.shared_kva) @ outside.by_kind.T, axis=1)
        return np.sqrt(own + shared**2)
