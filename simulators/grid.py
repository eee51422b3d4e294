"""The grid simulator: pandapower judges the day-ahead stages and every actual step."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
import pandapower as pp

from controllers.signals import GridPlan, GridReading
from scenarios.arrays import Complexes, Floats, Ints
from scenarios.model.events import EventSchedule
from scenarios.model.limits import Limits
from scenarios.networks.copies import multiply
from scenarios.networks.network import Network, quiet_pandapower
from simulators.base import Inputs, Simulator, in_order, single

# `gen` must be on, or a recycled power flow keeps the old slack voltage.
_RECYCLE = {"bus_pq": True, "gen": True, "trafo": False}
_CURRENT_COLUMN = {"line": "i_ka", "trafo": "i_hv_ka", "trafo3w": "i_hv_ka"}
_MOST_BUSES = 2500  # in all copies together
_Key = tuple[bytes, int]  # the injections and the tap
_FEW = 8  # steps, which are solved sooner one by one than a network is copied


@dataclass(frozen=True)
class Flow:
    """One power flow. Every figure is NaN if it has no solution."""

    exchange_kva: complex  # export is positive
    v_pu: Floats  # of each bus; 0 while an event cuts it off
    current_a: Floats  # of each branch in service; of a transformer, on its high-voltage side
    loading_percent: Floats


class Grid:
    """Stages often agree in a step. Injections that are equal to the milliwatt are solved once."""

    def __init__(self, network: Network, buses: Sequence[str], tap_step: float) -> None:
        self._network = network
        self._buses = buses
        self._tap_step = tap_step
        self._islands: dict[int, _Islands] = {}  # by the number of copies
        self._solved: dict[_Key, Flow] = {}
        self._booked: dict[_Key, Complexes] = {}

    def book(self, member_kva: Complexes, taps: Ints) -> list[Callable[[], Flow]]:
        """For each step, a function that returns its power flow. The first call solves all booked steps."""
        keys = [(kva.tobytes(), int(tap)) for kva, tap in zip(member_kva.round(6).T, taps, strict=True)]
        for key, kva in zip(keys, member_kva.T, strict=True):
            if key not in self._solved:
                self._booked[key] = kva
        return [partial(self._flow, key) for key in keys]

    def _flow(self, key: _Key) -> Flow:
        if key not in self._solved:
            self._solve_booked()
        return self._solved[key]

    def _solve_booked(self) -> None:
        """Most of a power flow's time does not depend on its size, so steps are solved side by side."""
        booked = list(self._booked)
        size = self._batch_size(len(booked))
        for first in range(0, len(booked), size):
            batch = booked[first : first + size]
            keys = [batch[k % len(batch)] for k in range(size)]  # the last batch is filled up with repeats
            member_kva = np.array([self._booked[key] for key in keys]).T
            taps = np.array([tap for _, tap in keys])
            self._solved |= dict(zip(keys, self._run(member_kva, taps), strict=True))
        self._booked.clear()

    def _batch_size(self, steps: int) -> int:
        """The least size that needs no more batches than the largest size allowed."""
        if steps <= _FEW:
            return 1
        most_copies = max(_MOST_BUSES // len(self._network.net.bus), 1)
        batches = math.ceil(steps / most_copies)
        return math.ceil(steps / batches)

    def _run(self, member_kva: Complexes, taps: Ints) -> list[Flow]:
        copies = len(taps)
        if copies not in self._islands:
            self._islands[copies] = _Islands(self._network, self._buses, copies)
        flows = self._islands[copies].run(member_kva, 1 + taps * self._tap_step)
        if flows is not None:
            return flows
        if copies > 1:  # one step without a solution fails them all
            return [self._run(member_kva[:, [t]], taps[[t]])[0] for t in range(copies)]
        by_branch = np.full(len(self._network.branch_names), np.nan)
        unsolved = Flow(
            exchange_kva=complex(np.nan, np.nan),
            v_pu=np.full(len(self._network.buses), np.nan),
            current_a=by_branch,
            loading_percent=by_branch,
        )
        return [unsolved]


class _Islands:
    """Copies of the network. Members are static generators here, so delivered power is positive."""

    def __init__(self, network: Network, buses: Sequence[str], copies: int) -> None:
        net = network.passive()
        self._net = net
        self._copies = copies
        self._recycle = False
        self._live = net.bus.index.get_indexer(list(network.buses.values()))
        self._rated = {
            table: net[table].in_service.to_numpy()
            for table, names in network.branches().items()
            if len(names)
        }
        with quiet_pandapower():
            pp.create_sgens(net, [network.buses[bus] for bus in buses], 0.0)
        multiply(net, copies)
        self._nominal_pu = self._column("ext_grid", "vm_pu").copy()

    def run(self, member_kva: Complexes, slack_factor: Floats) -> list[Flow] | None:
        """Each copy's power flow, or None if any has no solution. `member_kva` has a column for each."""
        net = self._net
        mva = member_kva.T.ravel() / 1e3
        net.sgen["p_mw"] = mva.real
        net.sgen["q_mvar"] = mva.imag
        net.ext_grid["vm_pu"] = (self._nominal_pu * slack_factor[:, None]).ravel()
        converged = self._recycle and self._converges(recycle=_RECYCLE)
        if not converged:
            converged = self._converges()
        return self._flows() if converged else None

    def _flows(self) -> list[Flow]:
        p_mw = np.nansum(self._column("res_ext_grid", "p_mw"), axis=1)
        q_mvar = np.nansum(self._column("res_ext_grid", "q_mvar"), axis=1)
        exchange_kva = (-1e3 * (p_mw + 1j * q_mvar)).tolist()
        v_pu = np.nan_to_num(self._column("res_bus", "vm_pu")[:, self._live])
        currents_ka = []
        loadings = []
        for table, in_service in self._rated.items():
            currents_ka.append(self._column(f"res_{table}", _CURRENT_COLUMN[table])[:, in_service])
            loadings.append(self._column(f"res_{table}", "loading_percent")[:, in_service])
        # pandapower gives NaN for a branch that is switched off at both ends.
        current_a = 1e3 * np.nan_to_num(np.hstack(currents_ka))
        loading = np.nan_to_num(np.hstack(loadings))
        return [
            Flow(
                exchange_kva=exchange_kva[k], v_pu=v_pu[k], current_a=current_a[k], loading_percent=loading[k]
            )
            for k in range(self._copies)
        ]

    def _column(self, table: str, name: str) -> Floats:
        """A column of one of pandapower's tables, with a row for each copy."""
        return np.asarray(self._net[table][name], dtype=float).reshape(self._copies, -1)

    def _converges(self, **options: object) -> bool:
        """A power flow that diverged is never recycled, so it cannot spoil the next."""
        try:
            with quiet_pandapower():
                pp.runpp(self._net, numba=False, **options)
            self._recycle = True
        except pp.LoadflowNotConverged:
            self._recycle = False
        return self._recycle


class GridSimulator(Simulator):
    """The day-ahead stages are judged on the network that the AGS planned them on.

    A step's power flow is solved at once only if it is `watched` by a controller. Otherwise nothing depends
    on it, and the day's flows are solved together when they are read, which is several times as fast.
    """

    reads = ("at_bus", "tap", "ags_record")
    writes = ("flows", "measured", "position")

    def prepare(
        self,
        network_in: Callable[[int], Network],
        buses: Sequence[str],
        limits: Limits,
        event_schedule: EventSchedule,
        tap: int,
        watched: bool,
    ) -> None:
        self._network_in = network_in
        self._buses = buses
        self._limits = limits
        self._event_schedule = event_schedule
        self._watched = watched
        self._tap = tap
        self._moves = 0  # of the tap, since midnight
        self._grids: dict[int, Grid] = {}

    def advance(self, step: int, inputs: Inputs) -> None:
        flows = self._book_plans(step, single(inputs, "0", "ags_record").plans)
        if not self._event_schedule.at(step, "tap_stuck"):
            self._move_tap(single(inputs, "0", "tap"))

        # The actual step, and the same step without its reserve activation.
        sites = in_order(inputs, "0", "at_bus")
        actual_kva = np.concatenate([site.power_kva for site in sites])
        activated_kva = np.concatenate([site.called_kva for site in sites])
        both_kva = np.column_stack([actual_kva, actual_kva - activated_kva])
        actual, without_activation = self._grid(step).book(both_kva, np.full(2, self._tap))
        flows["actual"] = [actual]
        flows["without_activation"] = [without_activation]

        reading = GridReading(exchange_kw=np.nan, violated=False, tap=self._tap, tap_moves=self._moves)
        if self._watched:
            flow = actual()
            violated = self._limits.violated(flow.v_pu.min(), flow.v_pu.max(), flow.loading_percent.max())
            reading = replace(reading, exchange_kw=flow.exchange_kva.real, violated=bool(violated))
        self.outputs["0"].update(flows=flows, measured=reading, position=self._tap)

    def _book_plans(self, step: int, plans: dict[str, GridPlan]) -> dict[str, list[Callable[[], Flow]]]:
        """The power flows of the day-ahead stages among these plans, by stage and step."""
        day_ahead = {stage: plan for stage, plan in plans.items() if stage != "replan"}
        if not day_ahead:
            return {}
        member_kva = np.hstack([plan.member_kva for plan in day_ahead.values()])
        taps = np.concatenate([plan.tap for plan in day_ahead.values()])
        booked = iter(self._grid(step - 1).book(member_kva, taps))
        return {stage: list(islice(booked, len(plan.tap))) for stage, plan in day_ahead.items()}

    def _move_tap(self, wanted: int) -> None:
        """Move toward this position, as far as the day's limit on moves allows."""
        move = wanted - self._tap
        if self._limits.max_moves is not None:
            left = self._limits.max_moves - self._moves
            move = max(-left, min(move, left))
        self._tap += move
        self._moves += abs(move)

    def _grid(self, step: int) -> Grid:
        # A pandapower network has no cheap value to key on. An equal copy would only get a Grid of its own.
        network = self._network_in(step)
        if id(network) not in self._grids:
            self._grids[id(network)] = Grid(network, self._buses, self._limits.tap_step)
        return self._grids[id(network)]
