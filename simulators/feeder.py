"""The network from step to step, as events derate and switch it or jam its tap."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from controllers.signals import NetworkState
from scenarios.arrays import Bools
from scenarios.errors import InputError
from scenarios.model.circuit import Circuit
from scenarios.model.events import EventSchedule
from scenarios.networks.admittance import build_circuit
from scenarios.networks.network import Network
from scenarios.networks.switching import altered
from simulators.base import Inputs, Simulator, single


class Feeder:
    """Steps are counted from the start of a day, so that -1 is the last of the day before."""

    def __init__(
        self, network: Network, circuit: Circuit, buses: Sequence[str], event_schedule: EventSchedule
    ) -> None:
        """`buses` has the bus of each member."""
        self.buses, self._event_schedule = buses, event_schedule
        self._networks: dict[tuple[int, ...], tuple[Network, Circuit]] = {(): (network, circuit)}
        self._states: dict[tuple[int, int | None], NetworkState] = {}

    def network(self, step: int) -> Network:
        return self._condition(step)[0]

    def supplied(self, step: int) -> Bools:
        return self.state(step, 0).supplied

    def state(self, step: int, tap: int) -> NetworkState:
        """As the AGS learns it after the step. It is the same object while nothing changes."""
        (network, circuit), stuck = (
            self._condition(step),
            tap if self._event_schedule.at(step, "tap_stuck") else None,
        )
        if (key := (id(network), stuck)) not in self._states:
            supplied = np.array([bus not in network.cut_off for bus in self.buses])
            self._states[key] = NetworkState(circuit, supplied, stuck)
        return self._states[key]

    def _condition(self, step: int) -> tuple[Network, Circuit]:
        events = self._event_schedule.at(step, "derate", "switch")
        if (key := tuple(map(id, events))) not in self._networks:
            whole, circuit = self._networks[()]
            network = altered(whole, events)
            with suppress(InputError):  # no branch has supply, so the circuit carries nothing
                circuit = build_circuit(network)
            self._networks[key] = network, circuit
        return self._networks[key]


class FeederSimulator(Simulator):
    """The control room's view of the switches, the ratings and the tap."""

    reads = ("position",)
    writes = ("network",)

    def prepare(self, feeder: Feeder) -> None:
        self._feeder = feeder

    def advance(self, step: int, inputs: Inputs) -> None:
        self.outputs["0"]["network"] = self._feeder.state(step, single(inputs, "0", "position"))
