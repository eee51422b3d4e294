"""The network from step to step, as events derate and switch it or jam its tap."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from controllers.signals import NetworkState
from scenarios.arrays import Bools
from scenarios.errors import InputError
from scenarios.model.circuit import Circuit
from scenarios.model.events import EventSchedule
from scenarios.networks.admittance import build_circuit
from scenarios.networks.network import Network
from scenarios.networks.switching import altered, with_line_impedances
from simulators.base import Inputs, Simulator, single


@dataclass(frozen=True)
class _Condition:
    """The network under one set of derating and switching events."""

    network: Network
    circuit: Circuit
    supplied: Bools  # each member


class Feeder:
    """Steps are counted from the start of a day, so that -1 is the last of the day before."""

    def __init__(
        self,
        network: Network,
        circuit: Circuit,
        buses: Sequence[str],
        event_schedule: EventSchedule,
        impedance_factor: float | None = None,
    ) -> None:
        """`buses` has the bus of each member. The real lines have `impedance_factor` times R and X."""
        self.buses = buses
        self._event_schedule = event_schedule
        self._intact = _Condition(network, circuit, self._supplied(network))
        # By the events in force, as JSON. Altering a network is slow, so each condition is built once.
        self._conditions: dict[tuple[str, ...], _Condition] = {(): self._intact}
        self._actual = self
        if impedance_factor is not None and impedance_factor != 1:
            actual = with_line_impedances(network, impedance_factor)
            self._actual = Feeder(actual, build_circuit(actual), buses, event_schedule)

    def network(self, step: int) -> Network:
        return self._condition(step).network

    def actual_network(self, step: int) -> Network:
        """The network as it really is in the step, which the AGS's model need not match."""
        return self._actual.network(step)

    def actual_circuit(self, step: int) -> Circuit:
        return self._actual._condition(step).circuit

    def supplied(self, step: int) -> Bools:
        return self._condition(step).supplied

    def state(self, step: int, tap: int) -> NetworkState:
        """The network as the AGS learns it after the step, in which the tap was at `tap`."""
        condition = self._condition(step)
        stuck_tap = tap if self._event_schedule.at(step, "tap_stuck") else None
        return NetworkState(circuit=condition.circuit, supplied=condition.supplied, stuck_tap=stuck_tap)

    def _condition(self, step: int) -> _Condition:
        events = self._event_schedule.at(step, "derate", "switch")
        key = tuple(event.model_dump_json() for event in events)
        if key not in self._conditions:
            network = altered(self._intact.network, events)
            circuit = self._intact.circuit
            with suppress(InputError):  # no branch has supply, so the circuit carries nothing
                circuit = build_circuit(network)
            self._conditions[key] = _Condition(network, circuit, self._supplied(network))
        return self._conditions[key]

    def _supplied(self, network: Network) -> Bools:
        return np.array([bus not in network.cut_off for bus in self.buses])


class FeederSimulator(Simulator):
    """The control room's view of the switches, the ratings and the tap."""

    reads = ("position",)
    writes = ("network",)

    def prepare(self, feeder: Feeder) -> None:
        self._feeder = feeder

    def advance(self, step: int, inputs: Inputs) -> None:
        self.outputs["0"]["network"] = self._feeder.state(step, single(inputs, "0", "position"))
