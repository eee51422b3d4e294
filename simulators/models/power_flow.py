"""pandapower's power flows of one network, solved side by side where they can wait.

Every one starts from the voltages that its network has with no load, so it does not depend on any other. The
start of a recycled power flow is set in pandapower's internal case, `net._ppc`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandapower as pp
from pandapower.pypower.idx_bus import VA, VM

from scenarios.arrays import Complexes, Floats, Ints
from scenarios.networks.copies import multiply
from scenarios.networks.network import Network, quiet_pandapower
from scenarios.networks.tap_changer import set_taps

# `gen` must be on, or a recycled power flow keeps the old slack voltage.
_RECYCLE = {"bus_pq": True, "gen": True, "trafo": False}
_CURRENT_COLUMN = {"line": "i_ka", "trafo": "i_hv_ka", "trafo3w": "i_hv_ka"}
_ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_MOST_BUSES = 2500  # in all copies together
_Key = tuple[bytes, int]  # the injections and the tap
# The voltage has moved from its value with no load by this share of what it is. At 1, a load is at the nose
# of its P-V curve, and beyond lies the low-voltage solution.
_SAFE_DROP = 0.4
_RAMP = 0.6, 0.9, 1.0  # shares of the power
_TOLERANCE_MVA = 1e-8
_FEW = 8  # steps, which are solved sooner one by one than a network is copied
_MOST_REPEATS = 1.6  # power flows for each step: more take longer than it takes to copy the network again


@dataclass(frozen=True)
class Flow:
    """One power flow. Every figure is NaN if it has no solution."""

    exchange_kva: complex  # export is positive
    v_pu: Floats  # of each bus; 0 while an event cuts it off
    current_a: Floats  # of each branch in service; of a transformer, on its high-voltage side
    loading_percent: Floats
    p_kw: Floats  # into each branch at its first end: a line's `from_bus`, a transformer's high-voltage side
    winding_kw: Floats  # out of each three-winding transformer, with a row for its medium and its low side
    currents: dict[str, Complexes] = field(default_factory=dict)  # as in `Measurement`; only from `solve`


class Grid:
    """Stages often agree in a step. Injections that are equal to the milliwatt are solved once."""

    def __init__(self, network: Network, buses: Sequence[str]) -> None:
        self._network = network
        self._buses = buses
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
        """The least size that needs no more batches than the largest size allowed.

        Copies that exist already serve too, if that adds few power flows.
        """
        if steps <= _FEW:
            return 1
        for copies in self._islands:
            if copies > _FEW and copies * math.ceil(steps / copies) <= _MOST_REPEATS * steps:
                return copies
        most_copies = max(_MOST_BUSES // len(self._network.net.bus), 1)
        batches = math.ceil(steps / most_copies)
        return math.ceil(steps / batches)

    def _run(self, member_kva: Complexes, taps: Ints) -> list[Flow]:
        copies = len(taps)
        if copies not in self._islands:
            self._islands[copies] = _Islands(self._network, self._buses, copies)
        flows = self._islands[copies].run(member_kva, taps)
        if flows is not None:
            return flows
        if copies > 1:  # one step in doubt fails them all
            return [self._run(member_kva[:, [t]], taps[[t]])[0] for t in range(copies)]
        by_branch = np.full(len(self._network.branch_names), np.nan)
        unsolved = Flow(
            exchange_kva=complex(np.nan, np.nan),
            v_pu=np.full(len(self._network.buses), np.nan),
            current_a=by_branch,
            loading_percent=by_branch,
            p_kw=by_branch,
            winding_kw=np.full((2, len(self._network.branches()["trafo3w"])), np.nan),
        )
        return [unsolved]


class _Islands:
    """Copies of the network. Members are static generators here, so delivered power is positive."""

    def __init__(self, network: Network, buses: Sequence[str], copies: int) -> None:
        net = network.passive()
        self._net = net
        self._copies = copies
        self._network = network
        self._unloaded: _Unloaded | None = None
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

    def run(self, member_kva: Complexes, taps: Ints) -> list[Flow] | None:
        """Each copy's power flow, or None if any is in doubt. `member_kva` has a column for each.

        An answer far from the start may be the low-voltage solution. A single copy's power is then ramped up
        from none, which follows the high-voltage one. If that fails too, there is no solution.
        """
        start = self._start(taps)
        if self._converges(member_kva):
            solved = _voltages(self._net._ppc["bus"])
            if not (np.abs(solved - start) > _SAFE_DROP * np.abs(solved)).any():
                return self._flows()
        if self._copies > 1:
            return None
        self._start(taps)
        return self._flows() if all(self._converges(share * member_kva) for share in _RAMP) else None

    def _start(self, taps: Ints) -> Complexes:
        """Set the taps, and make the voltages with no load the next first guess. Returns those."""
        net = self._net
        tapped = taps if self._network.taps.transformers else 0 * taps
        if self._unloaded is None or not np.array_equal(self._unloaded.taps, tapped):
            set_taps(net, self._network, taps)
            net.sgen[["p_mw", "q_mvar"]] = 0.0
            net.ext_grid["vm_pu"] = self._nominal_pu.ravel()
            with quiet_pandapower():
                pp.runpp(net, numba=False)
            net._options["tolerance_mva"] = _tolerance_pu(net)
            self._unloaded = _Unloaded(taps=tapped, buses=net._ppc["bus"].copy())
        slack_factor = self._network.taps.slack_factor(taps)
        net.ext_grid["vm_pu"] = (self._nominal_pu * slack_factor[:, None]).ravel()
        buses = net._ppc["bus"] = self._unloaded.buses.copy()
        nodes = net._pd2ppc_lookups["bus"][net.bus.index].reshape(self._copies, -1)
        buses[nodes, VM] = self._unloaded.buses[nodes, VM] * slack_factor[:, None]
        return _voltages(buses)

    def _flows(self) -> list[Flow]:
        p_mw = np.nansum(self._column("res_ext_grid", "p_mw"), axis=1)
        q_mvar = np.nansum(self._column("res_ext_grid", "q_mvar"), axis=1)
        exchange_kva = (-1e3 * (p_mw + 1j * q_mvar)).tolist()
        v_pu = np.nan_to_num(self._column("res_bus", "vm_pu")[:, self._live])
        currents_ka = []
        loadings = []
        powers_mw = []
        for table, in_service in self._rated.items():
            currents_ka.append(self._column(f"res_{table}", _CURRENT_COLUMN[table])[:, in_service])
            loadings.append(self._column(f"res_{table}", "loading_percent")[:, in_service])
            powers_mw.append(self._column(f"res_{table}", f"p_{_ENDS[table][0]}_mw")[:, in_service])
        # pandapower gives NaN for a branch that is switched off at both ends.
        current_a = 1e3 * np.nan_to_num(np.hstack(currents_ka))
        loading = np.nan_to_num(np.hstack(loadings))
        p_kw = 1e3 * np.nan_to_num(np.hstack(powers_mw))
        winding_kw = self._winding_kw()
        return [
            Flow(
                exchange_kva=exchange_kva[k],
                v_pu=v_pu[k],
                current_a=current_a[k],
                loading_percent=loading[k],
                p_kw=p_kw[k],
                winding_kw=winding_kw[k],
            )
            for k in range(self._copies)
        ]

    def _winding_kw(self) -> Floats:
        """As in `Flow`, for each copy."""
        if "trafo3w" not in self._rated:
            return np.zeros((self._copies, 2, 0))
        into_mw = np.stack([self._column("res_trafo3w", name) for name in ("p_mv_mw", "p_lv_mw")], axis=1)
        return -1e3 * np.nan_to_num(into_mw[..., self._rated["trafo3w"]])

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

    def _converges(self, member_kva: Complexes) -> bool:
        """From the voltages that the internal case holds."""
        mva = member_kva.T.ravel() / 1e3
        self._net.sgen["p_mw"] = mva.real
        self._net.sgen["q_mvar"] = mva.imag
        try:
            with quiet_pandapower():
                pp.runpp(self._net, numba=False, recycle=_RECYCLE)
        except pp.LoadflowNotConverged:
            return False
        return True


@dataclass(frozen=True, kw_only=True)
class _Unloaded:
    """pandapower's table of nodes with no load, at the slack's own voltage and these transformer taps."""

    taps: Ints
    buses: Floats


def _tolerance_pu(net: pp.pandapowerNet) -> float:
    """pandapower takes `tolerance_mva` in pu, which on a base of 100 MVA is too coarse for a household.

    So it is converted, as far as the rounding in the largest admittance allows.
    """
    rounding_pu = 10 * np.finfo(float).eps * np.abs(net._ppc["internal"]["Ybus"].data).max(initial=0)
    return float(min(max(_TOLERANCE_MVA / net.sn_mva, rounding_pu), _TOLERANCE_MVA))


def _voltages(buses: Floats) -> Complexes:
    return np.asarray(buses[:, VM] * np.exp(1j * np.deg2rad(buses[:, VA])))
