"""Online feedback optimisation: measure, ask for the least change that clears the limits, and repeat.

The AGS's model gives only slopes, so an error in it costs iterations, and not the limits.
docs/explanation/real-time-control.md describes the method.
"""

from dataclasses import astuple, dataclass, replace

import numpy as np

from controllers.ags.realtime.least_change import (
    ACTIVE_COST_CEILING,
    Change,
    LeastChange,
    excess_cost,
    range_kw,
)
from controllers.ags.realtime.loop import MAX_ITERATIONS, STALLED, Action, ControlLoop, ControlTurns, Expected
from controllers.ags.realtime.plant_cuts import cut_plants
from controllers.ags.realtime.sensitivities import linearise, measured_excess
from controllers.ags.records import Aggregation
from controllers.network.model import NetworkModel
from controllers.priorities import ROUNDING
from controllers.protocol.messages import Correct
from controllers.steady_state import Settled
from scenarios.arrays import Bools, Floats
from scenarios.clock import STEP_H
from scenarios.model.limits import LOADING_TOLERANCE_PERCENT

_CLEARED = LOADING_TOLERANCE_PERCENT / 2  # points beyond a limit
_OVERDONE = LOADING_TOLERANCE_PERCENT  # points within the limits that were broken: p is then given back
_LEAST_TAP_GAIN = 1e-4  # for each position: the cost, as `LeastChange` counts it, that a move must save
_HOLD_STEPS = 4  # for which a corrected tap stays, although the planned one would do again


@dataclass(frozen=True, kw_only=True)
class _Hold:
    """A corrected tap. It does not go back and forth with every change in the weather."""

    tap: int
    planned: int
    until: int  # the last step


class Feedback:
    """The controller of one day."""

    def __init__(self, aggregation: Aggregation) -> None:
        self._limits = aggregation.limits
        self._taps = aggregation.taps
        self._buses = [*aggregation.microgrid_buses.values(), *aggregation.outside_buses]
        self._model: NetworkModel | None = None
        self._hold: _Hold | None = None

    def control(self, loop: ControlLoop, expected: Expected) -> ControlTurns[Settled]:
        planned = loop.measurement.reading
        yield from self._hold_tap(loop)
        start_tap = loop.measurement.reading.tap
        why = "the microgrids and the tap can do no more"
        if loop.measurement.reading.violated and loop.measurement.reading.is_solved:
            yield from loop.poll()
            has_settled = yield from self._iterate(loop, expected)
            if not has_settled:
                why = f"feedback control has not settled in {MAX_ITERATIONS} iterations"
                loop.note_hunting(f"{why}, and keeps the best of them")
            if loop.measurement.reading.violated and expected.plant_peak_kw.any():
                yield from cut_plants(self._model_of(loop), loop, expected)
        tap = loop.measurement.reading.tap
        if tap == planned.tap:
            self._hold = None
        elif planned.violated or tap != start_tap:
            self._hold = _Hold(tap=tap, planned=planned.tap, until=loop.step + _HOLD_STEPS)
        return loop.settled(self._limits, why)

    def _hold_tap(self, loop: ControlLoop) -> ControlTurns[None]:
        """Keep a corrected tap, unless the plan has moved on, or its own tap does better."""
        hold, planned = self._hold, loop.measurement.reading
        if hold is None or hold.planned != planned.tap or loop.step > hold.until:
            return
        yield from loop.apply(Action(tap=hold.tap, corrections={}))
        held = loop.measurement.reading
        if (held.violated and not planned.violated) or (planned.is_solved and not held.is_solved):
            yield from loop.apply(Action(tap=planned.tap, corrections={}))

    def _iterate(self, loop: ControlLoop, expected: Expected) -> ControlTurns[bool]:
        """Returns whether it has settled. It ends on the iteration that came nearest to the limits."""
        model = self._model_of(loop)
        excess = measured_excess(model, loop.measurement)
        held = excess <= LOADING_TOLERANCE_PERCENT
        start_tap = loop.measurement.reading.tap
        best, best_cost = loop.in_force, excess_cost(excess - _CLEARED, held)
        gain = 1.0  # the share of each computed move that is made
        last_shift = np.zeros_like(excess)
        has_settled = False
        for _ in range(MAX_ITERATIONS):
            before = loop.in_force
            action = self._least_change(loop, expected, held, start_tap)
            if _is_same(action, before, loop):
                has_settled = True
                break
            yield from loop.apply(_part_way(before, action, gain))
            if not loop.measurement.reading.is_solved:
                yield from loop.apply(before)
                if action.tap != before.tap or not loop.measurement.reading.is_solved:
                    has_settled = True
                    break
                gain /= 2
                continue
            last_excess, excess = excess, measured_excess(model, loop.measurement)
            cost = excess_cost(excess - _CLEARED, held)
            if cost <= best_cost:
                best, best_cost = loop.in_force, cost
            shift = excess - last_excess
            uses_power = any(reply.p_kw for reply in loop.flexibility.values())
            is_overdone = uses_power and (excess[~held] < -_OVERDONE).all()
            is_cleared = cost == 0 and not is_overdone
            if is_cleared or np.abs(shift).max() < STALLED * gain:
                has_settled = True
                break
            if shift @ last_shift < -0.5 * (last_shift @ last_shift):  # it swings back by more than half
                gain /= 2
            last_shift = shift if action.tap == before.tap else 0 * shift
        if excess_cost(measured_excess(model, loop.measurement) - _CLEARED - STALLED, held) > best_cost:
            yield from loop.apply(best)
        return has_settled

    def _least_change(self, loop: ControlLoop, expected: Expected, held: Bools, start_tap: int) -> Action:
        """Reactive power comes first. The tap moves only to save active power or to clear a limit."""
        model = self._model_of(loop)
        microgrids = np.array(list(loop.flexibility), dtype=int)
        replies = list(loop.flexibility.values())
        member_kva = expected.member_kva.copy()
        member_kva[microgrids] += [complex(reply.p_kw, reply.q_kvar) for reply in replies]
        limits = linearise(model, loop.measurement, member_kva, microgrids)
        problem = LeastChange(limits, replies, _spare_reserve_kw(loop, expected), held, expected.base_kw)

        present = loop.measurement.reading.tap
        tap, change = present, problem.solve(0)
        cost = change.cost + self._tap_cost(loop, expected, present, problem.scale_kw)
        ways = [1, -1]
        if present != start_tap:  # within a step, the tap never turns back
            ways = [int(np.sign(present - start_tap))]
        for way in ways:
            last: Change = change
            for other in self._taps_beyond(loop, way):
                if last.cost < _LEAST_TAP_GAIN:
                    break
                moved = problem.solve(other - present)
                if moved.cost > last.cost - _LEAST_TAP_GAIN:
                    break
                last = moved
                other_cost = moved.cost + self._tap_cost(loop, expected, other, problem.scale_kw)
                if other_cost < cost:
                    tap, change, cost = other, moved, other_cost
        return Action(tap=tap, corrections=dict(zip(loop.flexibility, change.requests, strict=True)))

    def _taps_beyond(self, loop: ControlLoop, way: int) -> list[int]:
        """The positions that the tap can still reach in this direction, the nearest first."""
        measurement = loop.measurement
        if measurement.network.stuck_tap is not None:
            return []
        last = self._taps.highest if way > 0 else self._taps.lowest
        taps = range(measurement.reading.tap + way, last + way, way)
        moves = measurement.moves_left
        return [tap for tap in taps if moves is None or abs(tap - measurement.last_tap) <= moves]

    def _tap_cost(self, loop: ControlLoop, expected: Expected, tap: int, scale_kw: float) -> float:
        """That of the day's moves from here on. Those that the plan needs later are the last to be spent."""
        measurement = loop.measurement
        moves = int(np.abs(np.diff([measurement.last_tap, tap, *expected.later_taps])).sum())
        cost = moves * self._limits.move_eur / (expected.price_scale * STEP_H * scale_kw)
        if measurement.moves_left is not None:
            cost += ACTIVE_COST_CEILING * max(moves - measurement.moves_left, 0)
        return cost

    def _model_of(self, loop: ControlLoop) -> NetworkModel:
        circuit = loop.measurement.network.circuit
        if self._model is None or self._model.circuit is not circuit:
            self._model = NetworkModel(circuit, self._limits, self._buses)
        return self._model


def _spare_reserve_kw(loop: ControlLoop, expected: Expected) -> Floats:
    """The up and down reserve beyond the minimums. A microgrid that does not answer counts for none."""
    reserve_kw = np.array([0.0, expected.outside_down_kw])
    for reply in loop.flexibility.values():
        reserve_kw += reply.up_kw, reply.down_kw
    return reserve_kw - expected.min_reserve_kw


def _is_same(action: Action, other: Action, loop: ControlLoop) -> bool:
    """Whether the change is too small, beside each microgrid's own range, to be worth a message."""
    moves_kw = np.abs(_numbers(action) - _numbers(other))
    least_kw = [[ROUNDING * range_kw(reply)] for reply in loop.flexibility.values()]
    return action.tap == other.tap and bool(np.all(moves_kw <= least_kw))


def _part_way(start: Action, end: Action, share: float) -> Action:
    rows = (1 - share) * _numbers(start) + share * _numbers(end)
    return replace(
        end, corrections={k: Correct(*row) for k, row in zip(end.corrections, rows.tolist(), strict=True)}
    )


def _numbers(action: Action) -> Floats:
    """A row for each microgrid, with the fields of its correction."""
    return np.array([astuple(correction) for correction in action.corrections.values()])
