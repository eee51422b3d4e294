"""The grid simulator: pandapower judges the day-ahead stages and every actual step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
import pandapower as pp

from controllers.signals import GridReading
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
        self._network, self._buses, self._tap_step = network, buses, tap_step
        self._islands: dict[int, _Islands] = {}
        self._solved: dict[_Key, Flow] = {}
        self._booked: dict[_Key, Complexes] = {}

    def book(self, member_kva: Complexes, taps: Ints) -> list[Callable[[], Flow]]:
        """Each step's power flow, to be had on calling. Until one is called for, they wait for each other."""
        keys = [(kva.tobytes(), int(tap)) for kva, tap in zip(member_kva.round(6).T, taps, strict=True)]
        self._booked |= {
            key: kva for key, kva in zip(keys, member_kva.T, strict=True) if key not in self._solved
        }
        return [partial(self._flow, key) for key in keys]

    def _flow(self, key: _Key) -> Flow:
        """Most of a power flow's time does not depend on its size, so steps are solved side by side."""
        if key not in self._solved:
            new = list(self._booked)
            batches = -(-len(new) // max(_MOST_BUSES // len(self._network.net.bus), 1))
            size = -(-len(new) // batches) if len(new) > _FEW else 1
            for first in range(0, len(new), size):
                # The last batch is filled up with repeats.
                keys = [new[k] for k in np.resize(np.arange(first, min(first + size, len(new))), size)]
                member_kva, taps = np.array([self._booked[k] for k in keys]).T, np.array([k[1] for k in keys])
                self._solved |= dict(zip(keys, self._run(member_kva, taps), strict=True))
            self._booked.clear()
        return self._solved[key]

    def _run(self, member_kva: Complexes, taps: Ints) -> list[Flow]:
        if (copies := len(taps)) not in self._islands:
            self._islands[copies] = _Islands(self._network, self._buses, copies)
        if flows := self._islands[copies].run(member_kva, 1 + taps * self._tap_step):
            return flows
        if copies > 1:  # one step without a solution fails them all
            return [flow for t in range(copies) for flow in self._run(member_kva[:, [t]], taps[[t]])]
        unknown = np.full(len(self._network.branch_names), np.nan)
        return [Flow(complex(np.nan, np.nan), np.full(len(self._network.buses), np.nan), unknown, unknown)]


class _Islands:
    """Copies of the network. Members are static generators here, so delivered power is positive."""

    def __init__(self, network: Network, buses: Sequence[str], copies: int) -> None:
        self._net = net = network.passive()
        self._copies, self._recycle = copies, False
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
        net, mva = self._net, member_kva.T.ravel() / 1e3
        net.sgen["p_mw"], net.sgen["q_mvar"] = mva.real, mva.imag
        net.ext_grid["vm_pu"] = (self._nominal_pu * slack_factor[:, None]).ravel()
        if not (self._recycle and self._converges(recycle=_RECYCLE)) and not self._converges():
            return None
        p_mw, q_mvar = (np.nansum(self._column("res_ext_grid", name), axis=1) for name in ("p_mw", "q_mvar"))
        current_ka = [
            self._column(f"res_{t}", _CURRENT_COLUMN[t])[:, rows] for t, rows in self._rated.items()
        ]
        loading = [self._column(f"res_{t}", "loading_percent")[:, rows] for t, rows in self._rated.items()]
        columns = (
            (-1e3 * (p_mw + 1j * q_mvar)).tolist(),
            np.nan_to_num(self._column("res_bus", "vm_pu")[:, self._live]),
            # pandapower gives NaN for a branch that is switched off at both ends.
            1e3 * np.nan_to_num(np.hstack(current_ka)),
            np.nan_to_num(np.hstack(loading)),
        )
        return [Flow(*row) for row in zip(*columns, strict=True)]

    def _column(self, table: str, name: str) -> Floats:
        """With a row for each copy."""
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
        self._watched = watched
        self._network_in, self._buses, self._limits = network_in, buses, limits
        self._event_schedule, self._tap, self._moves = event_schedule, tap, 0
        self._grids: dict[int, Grid] = {}

    def advance(self, step: int, inputs: Inputs) -> None:
        flows: dict[str, list[Callable[[], Flow]]] = {}
        plans = {
            stage: plan
            for stage, plan in single(inputs, "0", "ags_record").plans.items()
            if stage != "replan"
        }
        if plans:
            member_kva = np.hstack([plan.member_kva for plan in plans.values()])
            taps = np.concatenate([plan.tap for plan in plans.values()])
            solved = iter(self._grid(step - 1).book(member_kva, taps))
            flows = {stage: list(islice(solved, len(plan.tap))) for stage, plan in plans.items()}
        if not self._event_schedule.at(step, "tap_stuck"):
            self._move(single(inputs, "0", "tap"))
        sites = in_order(inputs, "0", "at_bus")
        actual_kva, called_kva = (
            np.concatenate([vars(s)[key] for s in sites]) for key in ("power_kva", "called_kva")
        )
        both_kva = np.column_stack([actual_kva, actual_kva - called_kva])
        actual, uncalled = self._grid(step).book(both_kva, np.full(2, self._tap))
        reading = GridReading(np.nan, False, self._tap, self._moves)
        if self._watched:
            flow = actual()
            violated = self._limits.violated(flow.v_pu.min(), flow.v_pu.max(), flow.loading_percent.max())
            reading = replace(reading, exchange_kw=flow.exchange_kva.real, violated=bool(violated))
        flows |= {"actual": [actual], "uncalled": [uncalled]}
        self.outputs["0"].update(flows=flows, measured=reading, position=self._tap)

    def _move(self, tap: int) -> None:
        """As far as the day's moves last."""
        left = (
            abs(tap - self._tap) if self._limits.max_moves is None else self._limits.max_moves - self._moves
        )
        move = max(-left, min(tap - self._tap, left))
        self._tap, self._moves = self._tap + move, self._moves + abs(move)

    def _grid(self, step: int) -> Grid:
        if id(network := self._network_in(step)) not in self._grids:
            self._grids[id(network)] = Grid(network, self._buses, self._limits.tap_step)
        return self._grids[id(network)]
