"""Local real-time control: Volt/VAr and Volt/Watt at the inverters, and a tap relay. It sends no message.

Each device reads only the voltage of its own bus. Inverters are faster than a tap changer, so they settle
before each move of the tap. docs/explanation/real-time-control.md describes the model.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from controllers.events import Event
from controllers.steady_state import Measurement, Settled, Trial, unresolved_events
from scenarios.arrays import Floats
from scenarios.model.droop import Droop
from scenarios.model.limits import VOLTAGE_TOLERANCE_PU, Limits
from scenarios.model.tap_relay import TapRelay
from scenarios.spec.realtime import LocalControl

MAX_ITERATIONS = 60  # of the inverters, at one position of the tap
_SETTLED_PU = VOLTAGE_TOLERANCE_PU / 10
_FIRST_RELAXATION = 0.5
_LEAST_RELAXATION = 1e-4

Trials: TypeAlias = Generator[Trial, Measurement, None]


class LocalController:
    def __init__(
        self, curves: LocalControl, relay: TapRelay | None, limits: Limits, buses: Sequence[str]
    ) -> None:
        """`buses` has the bus of each microgrid."""
        self._curves = curves
        self._relay = relay
        self._limits = limits
        self._buses = buses

    def settle(self, step: int, planned: Trial) -> Generator[Trial, Measurement, Settled]:
        """The first trial is the plan's. A relay then starts from where the step before left the tap."""
        self._step = step
        self._iterations = 0
        self._events: list[Event] = []
        self._trial = planned
        self._measurement: Measurement = yield planned
        uncontrolled = self._measurement.reading
        if self._relay is not None:
            yield from self._try(replace(planned, tap=self._measurement.last_tap))
        self._sensed_pu = self._voltages_pu()
        yield from self._settle_inverters()
        if self._relay is not None:
            yield from self._settle_tap(self._relay)
        why = "local control follows its curves, and sees only voltages"
        self._events += unresolved_events(step, self._measurement.reading, self._limits, why)
        has_acted = self._measurement.reading != uncontrolled
        return Settled(iterations=self._iterations if has_acted else 0, events=tuple(self._events))

    def _settle_inverters(self) -> Trials:
        """Find the voltages that the inverters' response to them brings about.

        The voltage that they act on follows the measured one: sensed += relaxation (measured - sensed).
        The relaxation is Aitken's, and its ceiling is halved whenever the mismatch grows.
        """
        relaxation, ceiling = _FIRST_RELAXATION, 1.0
        last_miss_pu = None
        for _ in range(MAX_ITERATIONS):
            if not self._measurement.reading.is_solved:
                return
            yield from self._try(replace(self._trial, droops=tuple(map(self._droop, self._sensed_pu))))
            measured_pu = self._voltages_pu()
            miss_pu = measured_pu - self._sensed_pu
            if tuple(map(self._droop, measured_pu)) == self._trial.droops:
                return
            if np.abs(miss_pu).max() < _SETTLED_PU:
                return
            if last_miss_pu is not None:
                if np.linalg.norm(miss_pu) > np.linalg.norm(last_miss_pu):
                    ceiling = min(ceiling, relaxation) / 2
                else:
                    ceiling = min(1.25 * ceiling, 1.0)
                change_pu = miss_pu - last_miss_pu
                relaxation *= -float(last_miss_pu @ change_pu) / max(float(change_pu @ change_pu), 1e-30)
                relaxation = float(np.clip(relaxation, _LEAST_RELAXATION, max(ceiling, _LEAST_RELAXATION)))
            last_miss_pu = miss_pu
            self._sensed_pu = self._sensed_pu + relaxation * miss_pu
        worst = int(np.abs(miss_pu).argmax())
        detail = f"the inverters have not settled in {MAX_ITERATIONS} iterations. Make the curves less steep"
        self._note_hunting(f"bus {self._buses[worst]}", abs(miss_pu[worst]), detail)

    def _settle_tap(self, relay: TapRelay) -> Trials:
        """One position at a time, until the voltage is within the dead band or the tap can go no further."""
        last_error_pu = 0.0
        while True:
            reading = self._measurement.reading
            v_pu = reading.v_pu[relay.bus]
            error_pu = v_pu - relay.set_point_pu
            if not v_pu > 0 or abs(error_pu) <= relay.dead_band_pu:  # a relay without a voltage is blocked
                return
            wanted = reading.tap - relay.raising * int(np.sign(error_pu))
            if error_pu * last_error_pu < 0:
                detail = "one move of the tap crosses the whole dead band, so it stays on the nearer side"
                self._note_hunting("tap changer", min(abs(error_pu), abs(last_error_pu)), detail)
                if abs(last_error_pu) <= abs(error_pu):
                    yield from self._move_tap(wanted)
                return
            if wanted not in self._measurement.network.circuit.taps.positions:
                return
            yield from self._move_tap(wanted)
            if self._measurement.reading.tap != wanted:  # it is stuck, or out of moves
                return
            last_error_pu = error_pu

    def _move_tap(self, tap: int) -> Trials:
        yield from self._try(replace(self._trial, tap=tap))
        yield from self._settle_inverters()

    def _try(self, trial: Trial) -> Trials:
        if (trial.tap, trial.droops) != (self._trial.tap, self._trial.droops):
            before = self._measurement.reading
            self._trial = trial
            self._measurement = yield trial
            if self._measurement.reading != before:
                self._iterations += 1

    def _voltages_pu(self) -> Floats:
        return np.array([self._measurement.reading.v_pu[bus] for bus in self._buses])

    def _droop(self, v_pu: float) -> Droop:
        """Each curve is linear between its points, and level beyond them."""
        volt_var, volt_watt = self._curves.volt_var, self._curves.volt_watt
        return Droop(
            q_pu=float(np.interp(v_pu, volt_var.v_pu, volt_var.q_pu)) if volt_var.enabled else None,
            p_pu=float(np.interp(v_pu, volt_watt.v_pu, volt_watt.p_pu)) if volt_watt.enabled else None,
        )

    def _note_hunting(self, element: str, amount_pu: float, detail: str) -> None:
        event = Event("realtime_hunting", element, self._step, float(amount_pu), "pu", detail=detail)
        self._events = [*(each for each in self._events if each.element != element), event]
