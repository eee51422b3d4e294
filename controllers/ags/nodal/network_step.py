"""The AGS's step for energy from round to round: what it knows of the microgrids, and where it linearises.

The network is linearised at the last round's answer, so the step is exact once the rounds have settled.
Public arrays have the steps last, as elsewhere in the AGS.
"""

from dataclasses import dataclass

import numpy as np

from controllers import priorities
from controllers.ags.chance_constraints import MARGIN_DRIFT, ChanceConstraints
from controllers.ags.coupling import Coupling
from controllers.ags.horizon import Horizon
from controllers.ags.nodal import taps
from controllers.network.linear import LinearNetwork
from controllers.network.model import CHECK_POINTS, NetworkModel
from controllers.opf.nodal import NodalProblem, NodalSolution, solve_nodal
from controllers.opf.tap_schedule import TapBudget
from controllers.protocol.messages import Report
from controllers.signals import GridPlan
from scenarios.arrays import Bools, Floats, Ints

# Multiples of the price scale.
NEGLIGIBLE = 1e-3
_LEAST_LOSS_PRICE = 0.05
_CUT_SURCHARGES = np.array([0.01, 0.1])  # by tier

_CONCAVITY_FACTOR = 3.0
_FELT_CAP = 0.01  # of the cap: a limit that no microgrid feels so much moves next to no money


@dataclass(frozen=True, kw_only=True)
class NodalPrices:
    """What a member's energy price adds to the one at the grid connection, by member and step, in EUR/kWh.

    The members are the microgrids, and then those outside them.
    """

    loss: Floats
    congestion: Floats
    is_capped: Bools  # the steps in which no price bought enough to keep a limit


class NetworkStep:
    # From the first round on:
    network: LinearNetwork
    problem: NodalProblem
    solution: NodalSolution

    def __init__(
        self,
        model: NetworkModel,
        horizon: Horizon,
        last: GridPlan | None,
        budget: TapBudget | None,
        chance_constraints: ChanceConstraints | None,
    ) -> None:
        """A re-plan first linearises at the `last` plan, whose taps stand unless a move pays."""
        self._model = model
        self._outside_kva = horizon.outside_kva
        self._budget = budget
        self._chance_constraints = chance_constraints
        self._count = len(model.flow.node_of_member) - len(horizon.outside_kva)
        self._planned_taps = None if last is None else last.tap
        self.is_replan = last is not None
        self.taps_are_whole = self.is_replan or len(model.taps) == 1

        self._x: Floats = np.zeros((horizon.outside_kva.shape[1], 2 * self._count + 1))
        self._x[:, -1] = model.circuit.taps.initial
        if last is not None:
            self._x = np.column_stack([last.microgrid_kva.real.T, last.microgrid_kva.imag.T, last.tap])
        self._x[:, -1] = np.clip(self._x[:, -1], min(model.taps), max(model.taps))
        self._watched = np.zeros((len(self._x), len(model.bound)), dtype=bool)
        self._margin: Floats = np.zeros(self._watched.shape)  # in points
        self.congestion: Floats = np.zeros((self._count, len(self._x)))  # its part of each microgrid's price
        self._lowest_price: Floats | None = None  # in each step, at any microgrid

    @property
    def q_kvar(self) -> Floats:
        return self._x[:, self._count : -1].T

    @property
    def tap(self) -> Ints:
        return self._x[:, -1].round().astype(int)

    @property
    def cut_kw(self) -> Floats:
        return self.solution.cut_kw.T

    @property
    def price(self) -> Floats:
        """At the grid connection."""
        return self.solution.price

    @property
    def pressure(self) -> Ints:
        """1 where a limit that binds needs a microgrid's output, -1 where it holds it down, and else 0."""
        is_felt = np.abs(self.congestion) > NEGLIGIBLE * self.problem.price_scale
        return np.sign(self.congestion).astype(int) * is_felt

    @property
    def withheld_kw(self) -> Floats:
        """What of the microgrids' total output, up reserve and down reserve never reaches the market."""
        cut_kw = self.cut_kw.sum(axis=0)
        return np.array([cut_kw + self.network.loss_kw, 0 * cut_kw, cut_kw])

    @property
    def least_rho(self) -> Floats:
        """At a negative price the cost of losses is concave. ADMM settles only if rho outweighs that."""
        assert self._lowest_price is not None
        curvature = self.network.loss_curvature.most_in_p()
        return _CONCAVITY_FACTOR * np.maximum(-self._lowest_price, 0) * curvature

    def linearise(self, reports: Report) -> None:
        """Begin a round, with what the microgrids report of the offers that they have just made."""
        self.network = LinearNetwork(self._model, self._x, self._outside_kva)
        self._reports = reports

    def solve(
        self, coupling: Coupling, u_kw: Floats, rho: Floats, *, down_price: Floats, typical_kw: float
    ) -> Floats:
        """Each microgrid's next energy price, rho (z - u)."""
        reports = self._reports
        tap = self._x[:, -1]
        unbounded_kw = np.full(u_kw.T.shape, np.inf)
        self.problem = NodalProblem(
            network=self.network,
            needed_kw=coupling.needed_kw[0],
            low_price=coupling.low[0],
            high_price=coupling.high[0],
            firm_kw=coupling.firm_kw[0],
            top_price=coupling.top[0],
            u_kw=u_kw.T,
            rho=rho,
            p_range_kw=(-unbounded_kw, unbounded_kw),
            q_range_kvar=(reports.q_low_kvar.T, reports.q_high_kvar.T),
            tap_range=(tap, tap) if self.taps_are_whole else taps.whole_range(self._model, len(tap)),
            cut_kw=self._cuttable_kw(),
            cut_price=self._cut_price(coupling, down_price),
            loss_price=self._loss_price(coupling),
            congestion=np.abs(self.congestion).max(axis=0),
            margin=self._margin,
            excess_price=priorities.NODAL_LIMIT * coupling.price_scale / self.points_per_kw(typical_kw),
            price_scale=coupling.price_scale,
            typical_kw=typical_kw,
        )
        self.solution = solution = solve_nodal(self.problem, self._watched)
        self._x = solution.x
        self._watched = solution.watched
        self.congestion = solution.congestion.T
        price = rho * ((solution.p_kw + solution.cut_kw).T - u_kw)
        self._lowest_price = np.minimum(price.min(axis=0), solution.price)
        return price

    def choose_taps(self) -> None:
        """Put each step's tap at the best whole position."""
        chosen = taps.choose(self.problem, self.solution, self._planned_taps, self._budget)
        self._x = np.column_stack([self._x[:, :-1], chosen])
        self.taps_are_whole = True

    def take_margins(self) -> bool:
        """Take the margins where the network is linearised. Returns whether one that binds has moved."""
        chance_constraints = self._chance_constraints
        if chance_constraints is None:
            return False
        point = self.network.point
        margin = np.zeros_like(self._margin)
        steps = np.flatnonzero(chance_constraints.uncertain)
        margin[steps] = chance_constraints.network(self._model, point.at(steps), steps).T
        binds = point.excess.T + np.maximum(margin, self._margin) > -CHECK_POINTS
        drift = np.abs(margin - self._margin) - MARGIN_DRIFT * margin
        self._margin = margin
        return bool((drift[binds] > CHECK_POINTS).any())

    def prices(self) -> NodalPrices:
        """A limit that cannot hold has the cap for its price, which is there to move the microgrids.

        Members meet it only once, however many such limits lie in a row. In such a step, those outside the
        microgrids meet no more than any microgrid does.
        """
        network, solution = self.problem.network, self.solution
        cap = priorities.NODAL_LIMIT * self.problem.price_scale
        congestion = np.clip(-network.cost_per_kw(solution.shadow_prices), -cap, cap)
        of_microgrids = congestion[: self._count]
        limited = np.clip(
            congestion, of_microgrids.min(axis=0, initial=0), of_microgrids.max(axis=0, initial=0)
        )
        is_broken = (solution.excess + self.problem.margin).max(axis=1) > CHECK_POINTS
        congestion = np.where(is_broken, limited, congestion)
        return NodalPrices(
            loss=-solution.price * network.loss_per_kw,
            congestion=congestion,
            is_capped=is_broken & (np.abs(congestion).max(axis=0) > _FELT_CAP * cap),
        )

    def points_per_kw(self, typical_kw: float) -> Floats:
        """For a current, of a kW through its branch. For a voltage, the most that any microgrid's kW does.

        The limits are soft, and such a kW beyond one costs a capped price. So no price can diverge.
        """
        model = self._model
        per_kw = self.network.most_voltage_per_kw()
        points_per_kw = np.full(len(model.bound), max(per_kw, 1 / typical_kw))
        rating = model.circuit.end_rating
        points_per_kw[model.is_current] = 100 / rating[np.isfinite(rating)]
        return points_per_kw

    def _cuttable_kw(self) -> Floats:
        """What the AGS may order to be curtailed, by step, tier and microgrid.

        A plant that is not `curtailable` does not answer to a price. The AGS cannot tell it from other down
        reserve, so the first tier is what a microgrid exports: that is the least likely to be a battery's.
        """
        reports = self._reports
        fall_kw = np.maximum(reports.p_kw - reports.p_low_kw, 0)
        exported_kw = np.clip(reports.p_kw, 0, fall_kw)
        return np.stack([exported_kw.T, (fall_kw - exported_kw).T], axis=1)

    def _cut_price(self, coupling: Coupling, down_price: Floats) -> Floats:
        """A cut loses down reserve. It gets no gain from a negative price, so only a limit is worth it."""
        delivered = 1 - self.network.loss_gradient[:, : self._count]
        forgone = np.maximum(-coupling.low[0][:, None] * delivered, 0)
        return (forgone + down_price[:, None])[:, None] + _CUT_SURCHARGES[:, None] * coupling.price_scale

    def _loss_price(self, coupling: Coupling) -> Floats:
        """The last price at the grid connection, lifted until a kW lost at any microgrid costs something."""
        least = _LEAST_LOSS_PRICE * coupling.price_scale
        if self._lowest_price is None:
            return np.maximum(coupling.high[0], least)
        return self.price + np.maximum(least - self._lowest_price, 0)
