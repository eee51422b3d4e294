"""The grid simulator: pandapower judges the day-ahead stages and every actual step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from controllers.signals import GridPlan, GridReading
from scenarios.arrays import Complexes
from scenarios.model.events import EventSchedule
from scenarios.model.limits import Limits
from scenarios.networks.network import Network
from simulators.base import Inputs, Simulator, in_order, single
from simulators.models.power_flow import Flow, Grid


class Grids:
    """The power flows of one day, on each network that it has."""

    def __init__(
        self,
        *,
        planned_on: Network,
        actual_in: Callable[[int], Network],
        buses: Sequence[str],
        limits: Limits,
    ) -> None:
        self._planned_on = planned_on
        self._actual_in = actual_in
        self._buses = buses
        self._limits = limits
        self._branch_names = planned_on.branch_names
        self._grids: dict[int, Grid] = {}

    @property
    def day_ahead(self) -> Grid:
        return self._grid(self._planned_on)

    def actual(self, step: int) -> Grid:
        return self._grid(self._actual_in(step))

    def reading(self, flow: Flow, tap: int, tap_moves: int) -> GridReading:
        """What the meters show of a power flow."""
        return GridReading(
            exchange_kw=flow.exchange_kva.real,
            violated=bool(self._limits.violated(flow.v_pu, flow.loading_percent)),
            tap=tap,
            tap_moves=tap_moves,
            v_pu=dict(zip(self._planned_on.buses, flow.v_pu.tolist(), strict=True)),
            loading_percent=dict(zip(self._branch_names, flow.loading_percent.tolist(), strict=True)),
        )

    def _grid(self, network: Network) -> Grid:
        # A pandapower network has no cheap value to key on. An equal copy would only get a Grid of its own.
        if id(network) not in self._grids:
            self._grids[id(network)] = Grid(network, self._buses)
        return self._grids[id(network)]


@dataclass(frozen=True)
class TapChanger:
    limits: Limits
    event_schedule: EventSchedule

    def moves_left(self, moves: int) -> int | None:
        """After so many since midnight. None is no limit."""
        return None if self.limits.max_moves is None else self.limits.max_moves - moves

    def position(self, step: int, last: int, moves: int, wanted: int) -> int:
        """It moves toward the position that is wanted, unless it is stuck or out of moves for the day."""
        if self.event_schedule.at(step, "tap_stuck"):
            return last
        left = self.moves_left(moves)
        return wanted if left is None else max(last - left, min(wanted, last + left))


class GridSimulator(Simulator):
    """The day-ahead stages are judged on the network that the AGS planned them on.

    A step's power flow is solved at once only if it is `watched` by a controller. Otherwise nothing depends
    on it, and the day's flows are solved together when they are read, which is several times as fast.
    """

    reads = ("at_bus", "tap", "corrected", "ags_record")
    writes = ("flows", "measured", "position")

    def prepare(self, grids: Grids, tap_changer: TapChanger, tap: int, watched: bool) -> None:
        self._grids = grids
        self._tap_changer = tap_changer
        self._watched = watched
        self._tap = tap
        self._moves = 0  # of the tap, since midnight

    def advance(self, step: int, inputs: Inputs) -> None:
        flows = self._book_plans(single(inputs, "0", "ags_record").plans)
        tap = self._tap_changer.position(step, self._tap, self._moves, single(inputs, "0", "tap"))
        self._moves += abs(tap - self._tap)
        self._tap = tap

        # The actual step, and the same step without its reserve activation.
        sites = in_order(inputs, "0", "at_bus")
        actual_kva = np.concatenate([site.power_kva for site in sites])
        activated_kva = np.concatenate([site.called_kva for site in sites])
        corrected_kva = single(inputs, "0", "corrected")
        if corrected_kva is not None:
            activated_kva = activated_kva + _undoing_kva(activated_kva, corrected_kva)
        both_kva = np.column_stack([actual_kva, actual_kva - activated_kva])
        actual, without_activation = self._grids.actual(step).book(both_kva, np.full(2, tap))
        flows["actual"] = [actual]
        flows["without_activation"] = [without_activation]

        reading = GridReading(exchange_kw=np.nan, violated=False, tap=tap, tap_moves=self._moves)
        if self._watched:
            reading = self._grids.reading(actual(), tap, self._moves)
        self.outputs["0"].update(flows=flows, measured=reading, position=tap)

    def _book_plans(self, plans: dict[str, GridPlan]) -> dict[str, list[Callable[[], Flow]]]:
        """The power flows of the day-ahead stages among these plans, by stage and step."""
        day_ahead = {stage: plan for stage, plan in plans.items() if stage != "replan"}
        if not day_ahead:
            return {}
        member_kva = np.hstack([plan.member_kva for plan in day_ahead.values()])
        taps = np.concatenate([plan.tap for plan in day_ahead.values()])
        booked = iter(self._grids.day_ahead.book(member_kva, taps))
        return {stage: list(islice(booked, len(plan.tap))) for stage, plan in day_ahead.items()}


def _undoing_kva(activated_kva: Complexes, corrected_kva: Complexes) -> Complexes:
    """The part of real-time control's corrections that takes back a reserve activation.

    Reserve that one member gives and another has to take back does not reach the grid connection.
    """
    activated_kw, corrected_kw = activated_kva.real.sum(), corrected_kva.real.sum()
    if activated_kw * corrected_kw >= 0:
        return np.zeros_like(corrected_kva)
    return min(-activated_kw / corrected_kw, 1.0) * corrected_kva.real + 0j
