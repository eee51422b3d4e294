"""The policy `robust`: how far to stay from each limit, so that errors break it only with a given risk.

Each limit is linearised in the members' power, whose errors are normal. Its margin is then the mean
of its error plus z standard deviations, with z the normal quantile of 1 - risk.
"""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from controllers.protocol.messages import Spread
from controllers.signals import Uncertainty, spread_of
from scenarios.arrays import Floats


class ChanceConstraints:
    """Arrays over members have the microgrids first."""

    def __init__(self, risk: float, spreads: Sequence[Spread], outside: Uncertainty) -> None:
        self._z, self._count, self._is_plant = NormalDist().inv_cdf(1 - risk), len(spreads), outside.is_plant
        members = [*spreads, *(spread_of(outside.of(row)) for row in range(len(outside.kinds)))]
        self._all = Spread(
            *(np.array(rows) for rows in zip(*(vars(m).values() for m in members), strict=True))
        )
        errors = np.vstack([rows.reshape(-1, rows.shape[-1]) for rows in vars(self._all).values()])
        self.uncertain = np.count_nonzero(errors, axis=0) > 0  # the steps with any error at all

    def network(self, step: int, per_kw: Floats, per_kvar: Floats) -> Floats:
        """The margin of each limit, from its sensitivities, which have a column for each member."""
        mean = per_kw @ self._all.p_shift_kw[:, step] + per_kvar @ self._all.q_shift_kvar[:, step]
        return np.maximum(mean + self._z * self._std(step, per_kw, per_kvar), 0)

    def reserve_kw(self, minimum_kw: Floats) -> Floats:
        """The margins on the minimum up and down reserve, where there is a minimum.

        A microgrid that falls short spends up reserve to hold its commitment, and one with a surplus
        spends down reserve. Down reserve also falls at once with any renewable output.
        """
        plants = self._is_plant
        per_kw = np.hstack([np.ones((2, self._count)), [0.0 * plants, 1.0 * plants]])
        std_kw = np.array([self._std(t, per_kw, 0 * per_kw) for t in range(len(self.uncertain))]).T
        surplus_kw, sun_kw = (
            self._all.p_shift_kw[: self._count].sum(axis=0),
            self._all.down_shift_kw.sum(axis=0),
        )
        mean_kw = np.array([-surplus_kw, np.maximum(surplus_kw, 0) - sun_kw])
        return np.maximum(mean_kw + self._z * std_kw, 0) * (minimum_kw > 0)

    def _std(self, step: int, per_kw: Floats, per_kvar: Floats) -> Floats:
        """Errors that are a site's own add in squares. Those that sites share first add up over the sites."""
        pp, pq, qq = self._all.own_kva2[..., step].T
        own = per_kw**2 @ pp + 2 * (per_kw * per_kvar) @ pq + per_kvar**2 @ qq
        shared = per_kw @ self._all.shared_kw[..., step] + per_kvar @ self._all.shared_kvar[..., step]
        return np.sqrt(np.maximum(own, 0) + (shared**2).sum(axis=1))
