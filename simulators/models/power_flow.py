"""pandapower's power flows of one network, solved side by side where they can wait."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandapower as pp

from scenarios.arrays import Complexes, Floats, Ints
from scenarios.networks.copies import multiply
from scenarios.networks.network import Network, quiet_pandapower

# `gen` must be on, or a recycled power flow keeps the old slack voltage.
_RECYCLE = {"bus_pq": True, "gen": True, "trafo": False}
_CURRENT_COLUMN = {"line": "i_ka", "trafo": "i_hv_ka", "trafo3w": "i_hv_ka"}
_ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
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
    currents: dict[str, Complexes] = field(default_factory=dict)  # as in `Measurement`; only from `solve`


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

    def solve(self, member_kva: Complexes, tap: int) -> Flow:
        """One step at once, with its currents' phases. What is booked goes on waiting."""
        key = member_kva.round(6).tobytes(), tap
        if key not in self._solved or not self._solved[key].currents:
            [flow] = self._run(member_kva[:, None], np.array([tap]))
            if not np.isnan(flow.exchange_kva):
                flow.currents.update(self._islands[1].currents())
            self._solved[key] = flow
            self._booked.pop(key, None)
        return self._solved[key]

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
        self._names = {table: list(names) for table, names in network.branches().items()}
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

    def currents(self) -> dict[str, Complexes]:
        """Of the first copy: the loading at each end of each branch, with the current's phase there."""
        currents: dict[str, Complexes] = {}
        for table, in_service in self._rated.items():
            ends = _ENDS[table]
            p_mw, q_mvar, size = (
                np.nan_to_num([self._column(f"res_{table}", name.format(end))[0] for end in ends])
                for name in ("p_{}_mw", "q_{}_mvar", "i_{}_ka")
            )
            # The ends of a transformer have ratings of their own.
            if table != "line":
                size *= [self._column(table, f"vn_{end}_kv")[0] for end in ends]
            if table == "trafo3w":
                size /= [self._column(table, f"sn_{end}_mva")[0] for end in ends]
            loading = np.nan_to_num(self._column(f"res_{table}", "loading_percent")[0])
            phasors = (
                loading * size / np.maximum(size.max(axis=0), 1e-12) * np.exp(-1j * np.arctan2(q_mvar, p_mw))
            )
            currents |= zip(self._names[table], phasors.T[in_service], strict=True)
        return currents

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
