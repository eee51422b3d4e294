"""Which members lie behind which link, in one state of the switches."""

from collections import defaultdict

import numpy as np

from scenarios.arrays import Bools
from testbed.charts.feeder import Feeder


class Topology:
    """A tree from the slack bus. A bus stands for the link that feeds it, and parallel links count as one."""

    def __init__(self, feeder: Feeder, closed: Bools) -> None:
        self._feeder = feeder
        self.closed = closed
        count = len(feeder.buses)
        self._links: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for link, (first, second) in enumerate(feeder.ends.tolist()):
            if closed[link]:
                self._links[first][second].append(link)
                self._links[second][first].append(link)
        self._parent = {feeder.slack: -1}
        order = [feeder.slack]
        for bus in order:
            for other in self._links[bus]:
                if other not in self._parent:
                    self._parent[other] = bus
                    order.append(other)
        self.behind = np.zeros((count, len(feeder.members)), bool)  # by bus and member
        self.behind[feeder.member_bus, np.arange(len(feeder.members))] = True
        for bus in reversed(order[1:]):
            self.behind[self._parent[bus]] |= self.behind[bus]
        self._loops: list[set[int]] = []  # loops that share a link are one
        for bus in order:
            for other in self._links[bus]:
                if bus < other and self._parent[bus] != other and self._parent[other] != bus:
                    self._add_loop(set(self.path(bus)) ^ set(self.path(other)))

    def _add_loop(self, loop: set[int]) -> None:
        joined = loop.union(*(other for other in self._loops if other & loop))
        self._loops = [*(other for other in self._loops if not other & loop), joined]

    def supplies(self, bus: int) -> bool:
        return bus in self._parent

    def parent(self, bus: int) -> int:
        return self._parent[bus]

    def path(self, bus: int) -> list[int]:
        """From this bus towards the slack, and without the slack."""
        buses = []
        while self._parent.get(bus, -1) >= 0:
            buses.append(bus)
            bus = self._parent[bus]
        return buses

    def feeding(self, bus: int) -> list[int]:
        """The links between a bus and its parent."""
        return self._links[bus][self._parent[bus]]

    def loop(self, bus: int) -> set[int]:
        """The buses of the loop in which the link that feeds this bus lies, if it lies in one."""
        return next((loop for loop in self._loops if bus in loop), set())

    def far_ends(self, branch: int) -> list[int]:
        """The buses that a branch feeds: one, two for three windings, or both ends if it closes a loop."""
        ends = []
        for first, second in self._feeder.ends[(self._feeder.branch_of == branch) & self.closed].tolist():
            if self._parent.get(second) == first:
                ends.append(second)
            elif self._parent.get(first) == second:
                ends.append(first)
            else:
                ends += [bus for bus in (first, second) if self._parent.get(bus, -1) >= 0]
        return ends

    def bearing_on(self, buses: list[int]) -> Bools:
        """The members whose power can pass the links that feed these buses."""
        return np.asarray(self.behind[list(set(buses).union(*map(self.loop, buses)))].any(axis=0))

    def shape(self, buses: list[int]) -> list[object]:
        """Equal in two topologies if the links that feed these buses carry the same members' power alike."""
        shapes: list[object] = []
        for bus in sorted(set(buses).union(*map(self.loop, buses))):
            shapes.append((self.feeding(bus), self.behind[bus].tobytes(), sorted(self.loop(bus))))
        return shapes
