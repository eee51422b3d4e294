"""A user's own real-time controller: what it is shown, and the checks on what it returns.

docs/how-to/plugins.md is the interface. Everything handed over is a copy, so a plug-in cannot alter
the run by it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from numbers import Real
from typing import Any

from controllers.ags.policy_plugin import checked_tap
from controllers.ags.realtime.loop import MAX_ITERATIONS, Action, ControlLoop, ControlTurns, Expected
from controllers.ags.records import Aggregation
from controllers.errors import SimulatorError, blamed
from controllers.steady_state import Settled
from scenarios.errors import suggestion

_LARGEST = 1e12
_EXAMPLE = '{"tap": 1, "microgrids": {NAME: {"p_kw": -10, "q_kvar": 5}}}'


@dataclass(frozen=True, kw_only=True)
class RealtimeView:
    """Measurements are of the present step, with the corrections so far."""

    step: int
    time: datetime
    iteration: int
    v_pu: dict[str, float]
    loading_percent: dict[str, float]
    violated: bool
    tap: int
    microgrids: dict[str, dict[str, Any]]  # of those that answer: the bus, the correction, and its range


class OwnRealtime:
    METHODS = ("correct",)

    def __init__(self, plugin: Any, aggregation: Aggregation) -> None:
        self._plugin = plugin
        self._aggregation = aggregation
        self._names = list(aggregation.microgrid_buses)
        self._who = f"the real-time controller {type(plugin).__name__}"

    def control(self, loop: ControlLoop, expected: Expected) -> ControlTurns[Settled]:
        yield from loop.poll()
        while True:
            view = self._view(loop)
            with blamed(self._who):
                answer = self._plugin.correct(view)
            before = loop.in_force
            action = before if answer is None else self._checked(answer, before)
            if action == before:
                break
            if loop.iterations == MAX_ITERATIONS:
                loop.note_hunting(f"{self._who} has not settled in {MAX_ITERATIONS} iterations")
                break
            yield from loop.apply(action)
            if loop.in_force == before:  # neither the units nor the tap can go any further
                break
        return loop.settled(self._aggregation.limits, f"{self._who} has left it")

    def _view(self, loop: ControlLoop) -> RealtimeView:
        reading = loop.measurement.reading
        microgrids = {}
        for k, reply in loop.flexibility.items():
            name = self._names[k]
            microgrids[name] = {
                "bus": self._aggregation.microgrid_buses[name],
                "p_kw": reply.p_kw,
                "q_kvar": reply.q_kvar,
                "p_low_kw": -float(reply.fall_tiers_kw.sum()),
                "p_high_kw": float(reply.rise_tiers_kw.sum()),
                "q_low_kvar": reply.q_low_kvar,
                "q_high_kvar": reply.q_high_kvar,
            }
        return RealtimeView(
            step=loop.step,
            time=self._aggregation.clock.times[loop.step],
            iteration=loop.iterations,
            v_pu=dict(reading.v_pu),
            loading_percent=dict(reading.loading_percent),
            violated=reading.violated,
            tap=reading.tap,
            microgrids=microgrids,
        )

    def _checked(self, answer: object, in_force: Action) -> Action:
        """What the answer leaves out stays as it is. So does a microgrid that does not answer."""
        wrong_form = SimulatorError(f"{self._who} must return None or {_EXAMPLE}, not {answer!r:.60}")
        if not isinstance(answer, Mapping) or not set(answer) <= {"tap", "microgrids"}:
            raise wrong_form
        asked = answer.get("microgrids", {})
        if not isinstance(asked, Mapping) or not all(isinstance(own, Mapping) for own in asked.values()):
            raise wrong_form
        corrections = dict(in_force.corrections)
        for name, own in asked.items():
            self._require_change(name, own)
            k = self._names.index(name)
            if k in corrections:
                corrections[k] = replace(corrections[k], **{key: float(value) for key, value in own.items()})
        tap = checked_tap(self._who, answer.get("tap", in_force.tap), self._aggregation.taps)
        return Action(tap=tap, corrections=corrections)

    def _require_change(self, name: object, change: Mapping[object, object]) -> None:
        if name not in self._names:
            hint = suggestion(str(name), self._names)
            raise SimulatorError(f"{self._who} corrected {name!r:.40}, which is no microgrid. {hint}")
        for key, value in change.items():
            is_number = (
                isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < _LARGEST
            )
            if key not in ("p_kw", "q_kvar") or not is_number:
                raise SimulatorError(
                    f"{self._who} set {key!r:.40} of {name} to {value!r:.40}. "
                    "Set p_kw or q_kvar to a finite number"
                )
