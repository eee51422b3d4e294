"""Real-time control in the MGCC: how far the microgrid can move in this step, and by which units."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.mgcc.flexibility import share_reactive_power
from controllers.mgcc.meters import Meters
from controllers.protocol.messages import TIERS, Correct, Flexibility
from scenarios.arrays import Floats
from scenarios.model.microgrid import Microgrid
from scenarios.model.set_points import SetPoints, apply_set_points, run_set_points
from scenarios.model.trajectory import MicrogridState

# The merit order: each resource's tier when the output rises, and when it falls. The lowest goes first.
# A generator that the plan has between its limits costs about the going price. One that it keeps at a limit
# is off the margin: too dear to raise, or too cheap to turn down.
_RISE_TIER = {"renewable": 0, "fuel": 1, "storage": 2, "fuel off the margin": 3, "demand": 4}
_FALL_TIER = {"demand": 0, "fuel": 1, "storage": 2, "fuel off the margin": 3, "renewable": 4}
_UNSERVED = TIERS  # beyond them all: comfort and charging. The AGS sees it as a part of the last tier
_AT_LIMIT = 0.01  # of a generator's range
_TIE = 1e-9  # EUR/kWh over a unit's whole room: units with equal costs move in proportion to their room


class Corrector:
    """The units under this step's set-points. Every correction counts from there."""

    def __init__(
        self,
        microgrid: Microgrid,
        state: MicrogridState,
        set_points: SetPoints,
        meters: Meters,
        *,
        will_replan: bool,
    ) -> None:
        """Only a re-plan wins back stored energy. Unless one is to come, all fuel goes before storage."""
        self._will_replan = will_replan
        self._microgrid = microgrid = microgrid.under(meters.conditions).in_service(meters.running)
        self._state = state
        self._set_points = set_points
        self._available_kw = meters.available_kw * meters.running[microgrid.forecast_rows]
        self._baseline, self._operation = run_set_points(microgrid, state, set_points, self._available_kw)
        self._p_kw = self._operation.trajectory.p_kw[:, 0]
        resources = self._resources()
        low_kw, high_kw = self._range_kw()
        least_output_kw, most_output_kw = microgrid.output_range_kw
        self._needed_kw = self._operation.trajectory.needed_kw[:, 0]
        serving_kw = high_kw.copy()  # the most that misses no unit's demand
        units = microgrid.dispatchable_rows
        serving_kw[units] = np.minimum(high_kw[units], np.maximum(self._needed_kw, self._p_kw[units]))
        rise_kw = _by_tier(np.maximum(serving_kw - self._p_kw, 0), [_RISE_TIER[each] for each in resources])
        rise_kw[_UNSERVED] = high_kw - serving_kw
        fall_kw = _by_tier(np.maximum(self._p_kw - low_kw, 0), [_FALL_TIER[each] for each in resources])
        self._rise = _Room(rows_kw=rise_kw, most_kw=most_output_kw - self._p_kw.sum())
        self._fall = _Room(rows_kw=fall_kw, most_kw=self._p_kw.sum() - least_output_kw)

    def correct(self, request: Correct) -> tuple[SetPoints, Flexibility]:
        """The set-points that make this change, or as much of it as the units can, and the reply."""
        microgrid, trajectory = self._microgrid, self._operation.trajectory
        moves_kw = self._least_cost_moves_kw(request)
        p_kw = (self._p_kw + moves_kw)[:, None]
        before_kvar = self._operation.q_kvar.sum()
        load_kvar = microgrid.load_kvar(p_kw)[:, 0]
        capability_kvar = microgrid.q_capability_kvar(p_kw, trajectory.on).sum()
        q_kvar = share_reactive_power(
            microgrid, p_kw, trajectory.on, np.array([before_kvar + request.q_kvar])
        )
        up_kw, down_kw = self._baseline.trajectory.reserve_kw.sum(axis=(1, 2)).tolist()
        reply = Flexibility(
            p_kw=float(moves_kw.sum()),
            q_kvar=float(q_kvar.sum() - before_kvar),
            rise_tiers_kw=self._rise.reported_kw,
            fall_tiers_kw=self._fall.reported_kw,
            q_low_kvar=float(load_kvar.sum() - capability_kvar - before_kvar),
            q_high_kvar=float(load_kvar.sum() + capability_kvar - before_kvar),
            up_kw=up_kw,
            down_kw=down_kw,
        )
        if not request.p_kw and not request.q_kvar:
            return self._set_points, replace(reply, q_kvar=0.0)
        return self._moved(moves_kw, q_kvar[:, 0] - load_kvar), reply

    def _resources(self) -> list[str]:
        """What each row is in the merit order."""
        resources: list[str] = []
        for operation in self._operation.trajectory.operations:
            unit = operation.unit
            least_kw, most_kw = unit.extremes_kw(operation)
            room_kw = np.minimum(operation.p_kw - least_kw, most_kw - operation.p_kw)
            is_at_limit = np.all(room_kw <= _AT_LIMIT * (most_kw - least_kw))
            is_off_margin = unit.resource == "fuel" and is_at_limit and self._will_replan
            resources.append("fuel off the margin" if is_off_margin else unit.resource)
        resources += ["renewable"] * len(self._microgrid.renewables)
        if self._microgrid.has_load:
            resources.append("demand")
        return resources

    def _range_kw(self) -> tuple[Floats, Floats]:
        """Each row's least and most power. A generator on its way to a stop is not held up."""
        microgrid, trajectory = self._microgrid, self._operation.trajectory
        low_kw, high_kw = np.zeros((2, len(self._p_kw)))
        units = microgrid.dispatchable_rows
        low_kw[units], high_kw[units] = (ends_kw[:, 0] for ends_kw in trajectory.range_kw)
        stopping = np.array([unit.has_status for unit in microgrid.units], dtype=bool) & ~self._set_points.on
        high_kw[units] = np.where(stopping, self._p_kw[units], high_kw[units])
        high_kw[microgrid.renewable_rows] = microgrid.renewable_kw(self._available_kw)
        low_kw[microgrid.load_rows] = microgrid.load_kw(self._available_kw)
        high_kw[microgrid.load_rows] = low_kw[microgrid.load_rows] + microgrid.sheddable_kw(
            self._available_kw
        )
        return low_kw, high_kw

    def _least_cost_moves_kw(self, request: Correct) -> Floats:
        """Tier after tier, and within a tier at equal marginal cost."""
        microgrid = self._microgrid
        sign = np.sign(request.p_kw)
        room = self._rise if sign > 0 else self._fall
        cost, slope = np.zeros((2, len(self._p_kw)))  # EUR/kWh of a row's first kW, and its growth per kW
        for row, unit in enumerate(microgrid.units):
            cost[row] = unit.marginal_cost(self._p_kw[row])
            slope[row] = unit.marginal_cost(self._p_kw[row] + 1) - cost[row]
        if microgrid.shedding is not None:
            cost[microgrid.load_rows] = microgrid.shedding.price
        moves_kw = np.zeros_like(self._p_kw)
        for tier, taken_kw in enumerate(
            room.taken_kw(abs(request.p_kw), request.from_demand_kw if sign > 0 else 0)
        ):
            if taken_kw > 0:
                rows = np.flatnonzero(room.rows_kw[tier] > 0)
                room_kw = room.rows_kw[tier, rows]
                moves_kw[rows] += sign * _dispatch_kw(taken_kw, room_kw, sign * cost[rows], slope[rows])
        return moves_kw

    def _moved(self, moves_kw: Floats, units_kvar: Floats) -> SetPoints:
        """A move against a unit's activated reserve takes that back first, so it is not counted as given."""
        microgrid, set_points = self._microgrid, self._set_points
        wanted_kw = self._p_kw + moves_kw
        baseline_kw = self._baseline.trajectory.p_kw[:, 0]
        activated_kw = self._p_kw - baseline_kw
        kept_kw = np.clip(activated_kw + moves_kw, np.minimum(activated_kw, 0), np.maximum(activated_kw, 0))
        p_kw = wanted_kw - kept_kw
        p_kw[microgrid.load_rows] -= microgrid.load_kw(self._available_kw)  # its set-point is what to shed
        moved = replace(
            set_points,
            p_kw=np.where(moves_kw == 0, set_points.p_kw, p_kw),
            relaxed_kw=np.maximum(wanted_kw[microgrid.dispatchable_rows] - self._needed_kw, 0),
        )
        if set_points.activation_kva is None:
            return replace(moved, q_kvar=units_kvar)
        moved = replace(moved, q_kvar=set_points.q_kvar + units_kvar - set_points.activation_kva.imag)
        baseline, _ = apply_set_points(microgrid, self._state.without_activation, moved, self._available_kw)
        return replace(moved, activation_kva=wanted_kw - baseline.p_kw[:, 0] + 1j * units_kvar)


@dataclass(frozen=True, kw_only=True)
class _Room:
    """How far the output can move in one direction."""

    rows_kw: Floats  # by tier and row
    most_kw: float  # in all, within the output limits

    @property
    def tiers_kw(self) -> Floats:
        reach_kw = self.rows_kw.sum(axis=1).cumsum()
        return np.diff(np.minimum(reach_kw, max(self.most_kw, 0)), prepend=0)

    @property
    def reported_kw(self) -> Floats:
        return np.add.reduceat(self.tiers_kw, np.arange(TIERS))

    def taken_kw(self, total_kw: float, demand_kw: float) -> Floats:
        """Each tier's part of a total: so much from that of demand, and the rest in their order."""
        tiers_kw = self.tiers_kw
        demand = _RISE_TIER["demand"]
        first_kw = np.zeros_like(tiers_kw)
        first_kw[demand] = np.clip(demand_kw, 0, min(total_kw, tiers_kw[demand]))
        reach_kw = np.minimum((tiers_kw - first_kw).cumsum(), total_kw - first_kw[demand])
        return first_kw + np.diff(reach_kw, prepend=0)


def _by_tier(rows_kw: Floats, tiers: list[int]) -> Floats:
    """Each row's amount in the row of its tier."""
    return rows_kw * np.equal.outer(np.arange(_UNSERVED + 1), tiers)


def _dispatch_kw(total_kw: float, room_kw: Floats, cost: Floats, slope: Floats) -> Floats:
    """Economic dispatch: move = clip((price - cost) / slope, 0, room), at the price that gives the total."""
    cost = cost - cost.min()
    rise = np.maximum(slope * room_kw, _TIE)
    prices = np.unique([cost, cost + rise])
    moves_kw = room_kw * np.clip((prices[:, None] - cost) / rise, 0, 1)  # by price and row
    totals_kw = moves_kw.sum(axis=1)
    return np.array([np.interp(total_kw, totals_kw, row_kw) for row_kw in moves_kw.T])
