"""Chance constraints: how far to stay from each limit, so that errors break it only with a given risk.

Each limit is linearised in the members' power, whose errors are normal. Its margin is then the mean
of its error plus z standard deviations, with z the normal quantile of 1 - risk. `control.margins` turns
them on. All of this is beyond the paper.
"""

from collections.abc import Sequence
from dataclasses import fields
from statistics import NormalDist
from typing import get_args

import numpy as np

from controllers.network.model import NetworkModel, OperatingPoint
from controllers.protocol.messages import Spread
from controllers.signals import Uncertainty, spread_of
from scenarios.arrays import Bools, Floats, Ints
from scenarios.spec.forecast_errors import Kind

MARGIN_DRIFT = 0.01  # of a margin: one that has moved by more, on the way to the plan, is taken again


class ChanceConstraints:
    """Arrays over members have the microgrids first."""

    def __init__(self, risk: float, spreads: Sequence[Spread], outside: Uncertainty) -> None:
        """`spreads` has the errors of each microgrid, and `outside` those of the other members."""
        self._z = NormalDist().inv_cdf(1 - risk)
        self._count = len(spreads)
        self._is_plant = outside.is_plant
        members = [*spreads, *(spread_of(outside.of(row)) for row in range(len(outside.kinds)))]
        self.members = len(members)
        by_member = {}
        for field in fields(Spread):
            by_member[field.name] = np.array([getattr(member, field.name) for member in members])
        self._errors = Spread(**by_member)
        rows = np.vstack([array.reshape(-1, array.shape[-1]) for array in by_member.values()])
        self.uncertain = np.count_nonzero(rows, axis=0) > 0  # the steps with any error at all

    def network(self, model: NetworkModel, point: OperatingPoint, steps: Ints) -> Floats:
        """The margin, in points, that gives P(excess > 0) <= risk for each of the limits (39) and (40).

            error of the excess = per_kw . error of p + per_kvar . error of q

        The sensitivities are those at the `point`, which has a column for each of these steps. So has the
        margin.
        """
        margin = np.zeros_like(point.excess)
        for at in model.batches(len(steps), variables=2 * self.members):
            per_kw, per_kvar = model.gradients(point.at(at))
            mean = np.einsum("tlm,mt->lt", per_kw, self._errors.p_shift_kw[:, steps[at]])
            mean += np.einsum("tlm,mt->lt", per_kvar, self._errors.q_shift_kvar[:, steps[at]])
            margin[:, at] = self._margin(mean, self._std(steps[at], per_kw, per_kvar))
        return margin

    def reserve_kw(self, minimum_kw: Floats) -> Floats:
        """The margins that give P(reserve < minimum) <= risk, up and down, where (17b) sets a minimum.

            loss of up reserve   = -the microgrids' surplus
            loss of down reserve = the microgrids' surplus - the error of the renewable output

        A microgrid that falls short spends up reserve to hold its commitment, and one with a surplus
        spends down reserve. Down reserve also falls at once with any renewable output.
        """
        surplus_kw = self._errors.p_shift_kw[: self._count].sum(axis=0)
        renewable_kw = self._errors.down_shift_kw.sum(axis=0)
        mean_kw = np.array([-surplus_kw, np.maximum(surplus_kw, 0) - renewable_kw])

        # Every microgrid bears on both reserves. Of the other members only plants do, on down reserve.
        per_kw = np.ones((2, self._count + len(self._is_plant)))
        per_kw[0, self._count :] = 0
        per_kw[1, self._count :] = self._is_plant
        std_kw = self._std(np.arange(len(self.uncertain)), per_kw, 0 * per_kw)
        return self._margin(mean_kw, std_kw) * (minimum_kw > 0)

    def reserve_loss_kw(self, is_covered: Bools) -> Floats:
        """The loss of up and down reserve that is exceeded only with the risk, by step.

            loss of up reserve   = -the error of the members whose errors the units make up for
            loss of down reserve = -the error of the renewable output,  or  the error of those members' load

        Down reserve falls with renewable output. Where units make up for that they win it back, and lose
        only what the load falls by. The larger of the two counts, since a unit may have no room to.
        """
        errors = self._errors
        covered = 1.0 * is_covered
        has_plants: Floats = np.concatenate([np.ones(self._count), 1.0 * self._is_plant])
        has_load: Floats = np.concatenate([np.ones(self._count), 1.0 - self._is_plant])
        is_load = np.array([kind == "load" for kind in get_args(Kind)])

        def quantile_kw(members: Floats, shift_kw: Floats, kinds: Bools) -> Floats:
            """A site's own errors are known only as their sum, so all of that counts."""
            shared_kw = np.tensordot(members, errors.shared_kw[:, kinds], axes=1)
            variance = members @ errors.own_kva2[:, 0] + (shared_kw**2).sum(axis=0)
            return self._margin(members @ shift_kw, np.sqrt(variance))

        up_kw = quantile_kw(covered, -errors.p_shift_kw, np.ones_like(is_load))
        by_plants_kw = quantile_kw(has_plants, -errors.down_shift_kw, ~is_load)
        by_load_kw = quantile_kw(covered * has_load, errors.p_shift_kw - errors.down_shift_kw, is_load)
        return np.array([up_kw, np.maximum(by_plants_kw, by_load_kw)])

    def _margin(self, mean: Floats, std: Floats) -> Floats:
        """max(mean + z std, 0): a constraint is tightened, and never loosened."""
        return np.maximum(mean + self._z * std, 0)

    def _std(self, steps: Ints, per_kw: Floats, per_kvar: Floats) -> Floats:
        """The standard deviation of per_kw . error of p + per_kvar . error of q, by row and step.

        The weights are by row and member, after the axis of steps if they have one. Errors that are a site's
        own add in squares. Those that sites share first add up over the sites.
        """
        errors = self._errors
        pp, pq, qq = errors.own_kva2[..., steps].transpose(1, 2, 0)[..., None]
        own_variance = per_kw**2 @ pp + 2 * (per_kw * per_kvar) @ pq + per_kvar**2 @ qq
        shared = per_kw @ errors.shared_kw[..., steps].transpose(2, 0, 1)
        shared += per_kvar @ errors.shared_kvar[..., steps].transpose(2, 0, 1)
        return np.sqrt(np.maximum(own_variance[..., 0], 0) + (shared**2).sum(axis=2)).T
