"""The grid simulator: pandapower judges the day-ahead stages and every actual step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandapower as pp

from controllers.signals import GridReading
from scenarios.arrays import Complexes, Floats
from scenarios.limits import Limits
from scenarios.networks.checks import RATED_TABLES
from scenarios.networks.network import Network, quiet_pandapower
from simulators.base import Inputs, Simulator, in_order, single

# `gen` must be on, or a recycled power flow keeps the old slack voltage.
_RECYCLE = {"bus_pq": True, "gen": True, "trafo": False}
_CURRENT_COLUMN = {"line": "i_ka", "trafo": "i_hv_ka", "trafo3w": "i_hv_ka"}


@dataclass(frozen=True)
class Flow:
    """One power flow. Every figure is NaN if it has no solution."""

    exchange_kva: complex  # export is positive
    v_pu: Floats  # of each bus with supply
    current_a: Floats  # of each branch in service; of a transformer, on its high-voltage side
    loading_percent: Floats


class Grid:
    """Members are static generators here: delivered power is positive, as everywhere in the testbed."""

    def __init__(self, network: Network, buses: Sequence[str], tap_step: float) -> None:
        self._net, self._buses, self._tap_step = network.passive(), list(network.buses.values()), tap_step
        with quiet_pandapower():
            pp.create_sgens(self._net, [network.buses[bus] for bus in buses], 0.0)
        self._nominal_pu = self._net.ext_grid.vm_pu.copy()
        self._branches = network.branches()
        self._recycle = False
        self._solved: dict[tuple[bytes, int], Flow] = {}

    def solve(self, member_kva: Complexes, tap: int) -> Flow:
        """Stages often agree in a step. Injections that are equal to the milliwatt are solved once."""
        key = member_kva.round(6).tobytes(), tap
        if key not in self._solved:
            self._solved[key] = self._run(member_kva, tap)
        return self._solved[key]

    def _run(self, member_kva: Complexes, tap: int) -> Flow:
        net = self._net
        net.sgen["p_mw"], net.sgen["q_mvar"] = member_kva.real / 1e3, member_kva.imag / 1e3
        net.ext_grid["vm_pu"] = self._nominal_pu * (1 + tap * self._tap_step)
        if not (self._recycle and self._converges(recycle=_RECYCLE)) and not self._converges():
            unknown = np.full(sum(map(len, self._branches.values())), np.nan)
            return Flow(complex(np.nan, np.nan), np.full(len(self._buses), np.nan), unknown, unknown)
        results = [(net[f"res_{table}"], self._branches[table].index) for table in RATED_TABLES]
        current_ka = [
            rows[_CURRENT_COLUMN[t]][at]
            for t, (rows, at) in zip(RATED_TABLES, results, strict=True)
            if len(at)
        ]
        loading = [rows.loading_percent[at] for rows, at in results if len(at)]
        return Flow(
            exchange_kva=-1e3 * complex(net.res_ext_grid.p_mw.sum(), net.res_ext_grid.q_mvar.sum()),
            v_pu=net.res_bus.vm_pu[self._buses].to_numpy(),
            # pandapower gives NaN for a branch that is switched off at both ends.
            current_a=1e3 * np.nan_to_num(np.concatenate([[], *current_ka])),
            loading_percent=np.nan_to_num(np.concatenate([[], *loading])),
        )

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
    reads = ("injections", "tap", "minutes")
    writes = ("flows", "measured")

    def prepare(self, network: Network, buses: Sequence[str], limits: Limits) -> None:
        self._grid, self._limits = Grid(network, buses, limits.tap_step), limits

    def advance(self, step: int, inputs: Inputs) -> None:
        flows: dict[str, list[Flow]] = {}
        for stage, plan in single(inputs, "0", "minutes").plans.items():
            if stage != "replan":
                flows[stage] = [
                    self._grid.solve(kva, tap) for kva, tap in zip(plan.member_kva.T, plan.tap, strict=True)
                ]
        actual_kva = np.concatenate(in_order(inputs, "0", "injections"))
        [flow] = flows["actual"] = [self._grid.solve(actual_kva, single(inputs, "0", "tap"))]
        violated = self._limits.violated(flow.v_pu.min(), flow.v_pu.max(), flow.loading_percent.max())
        self.outputs["0"].update(flows=flows, measured=GridReading(flow.exchange_kva.real, bool(violated)))
