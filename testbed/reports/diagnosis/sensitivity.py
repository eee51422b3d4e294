"""How a branch's loading or a bus's voltage moves with each member's power, and with the tap.

A radial branch carries the sum of the members behind it. The voltage drop along a link is about
(r P + x Q) / V, whose r and x are fitted to the stored power flows, since the tables have no impedances.
"""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats
from testbed.reports.diagnosis.record import Disturbance, Record
from testbed.reports.diagnosis.topology import Topology
from testbed.reports.run_data import RunData

_LEAST_SINGULAR = 1e-3  # of the largest singular value: the fit ignores what the flows barely show


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensitivity:
    """In points of loading or in pu, and positive towards the broken limit."""

    per_kva: Complexes  # by member: the real part for a kW, and the imaginary part for a kvar
    per_tap: float

    def effect(self, member: int, kva: complex) -> float:
        return float((self.per_kva[member].conjugate() * kva).real)

    def total(self, member_kva: Complexes, tap: float) -> float:
        return float((self.per_kva.conj() * member_kva).real.sum() + self.per_tap * tap)


class Network:
    def __init__(self, run: RunData, record: Record) -> None:
        self._run = run
        self._record = record
        self._topologies: dict[tuple[Disturbance, ...], Topology] = {}
        self._drops: dict[tuple[Topology, int], Floats] = {}
        self._flows: dict[Topology, tuple[Floats, Complexes, Floats]] = {}

    def topology(self, switched: list[Disturbance]) -> Topology:
        """With these switch events in force."""
        key = tuple(switched)
        if key not in self._topologies:
            feeder = self._run.map.feeder
            closed = feeder.closed.copy()
            for event in switched:
                closed[self._run.results.links.branch.map(event.is_on).to_numpy(bool)] = event.spec.closed
            self._topologies[key] = Topology(feeder, closed)
        return self._topologies[key]

    def at(self, step: int) -> Topology:
        return self.topology(self._record.at(step, "switch"))

    def of_voltage(self, bus: int, step: int, sign: int, stage: str) -> Sensitivity | None:
        """None if a loop lies between the bus and the slack."""
        topology = self.at(step)
        path = topology.path(bus)
        if any(map(topology.loop, path)):
            return None
        v_pu = self._run.map.states[stage].v_pu[:, step]
        per_kva = np.zeros(topology.behind.shape[1], complex)
        per_tap = self._run.taps.slack_step if self._run.taps else 0.0
        for each in path:
            r, x, tap = self._drop(topology, each, step)
            per_kva += topology.behind[each] * complex(r, x) / v_pu[each]
            per_tap += tap
        return Sensitivity(per_kva=sign * per_kva, per_tap=sign * per_tap)

    def of_loading(
        self, branch: int, step: int, actual_kva: Complexes, planned_kva: Complexes, stage: str
    ) -> Sensitivity | None:
        """A secant between the two states, so the members' effects add up. None for a branch in a loop."""
        topology = self.at(step)
        ends = topology.far_ends(branch)
        if len(ends) != 1 or topology.loop(ends[0]):
            return None
        [bus] = ends
        state = self._run.map.states[stage]
        percent = state.loading_percent[branch, step]
        behind = topology.behind[bus]
        actual, planned = actual_kva[behind].sum(), planned_kva[behind].sum()
        if actual == 0:
            return Sensitivity(per_kva=np.zeros(len(behind), complex), per_tap=0.0)
        direction = (actual + planned) / (abs(actual) + abs(planned))
        voltage = self.of_voltage(bus, step, 1, stage) if self._run.taps else None
        per_tap = -percent * voltage.per_tap / state.v_pu[bus, step] if voltage else 0.0
        return Sensitivity(per_kva=behind * direction * percent / abs(actual), per_tap=per_tap)

    def _drop(self, topology: Topology, bus: int, step: int) -> Floats:
        """The rise in voltage over the link that feeds a bus: for a kW, a kvar and a position of the tap."""
        if (topology, bus) not in self._drops:
            v_pu, member_kva, tap = self._flows_like(topology, step)
            kva = member_kva[topology.behind[bus]].sum(axis=0) / v_pu[bus]
            columns = np.array([kva.real, kva.imag, tap * self._has_tap(topology, bus)])
            self._drops[topology, bus] = _fit(columns, v_pu[bus] - v_pu[topology.parent(bus)])
        return self._drops[topology, bus]

    def _has_tap(self, topology: Topology, bus: int) -> bool:
        feeder, taps = self._run.map.feeder, self._run.taps
        rows = feeder.branch_of[topology.feeding(bus)]
        return taps is not None and any(feeder.branches[row] in taps.transformers for row in rows[rows >= 0])

    def _flows_like(self, topology: Topology, step: int) -> tuple[Floats, Complexes, Floats]:
        """The voltages, powers and tap of every stored power flow with the switches as in this step."""
        if topology not in self._flows:
            run = self._run
            steps = np.arange(len(run.results.prices))
            midnight = np.repeat(run.timeline.starts[:-1], np.diff(run.timeline.starts))
            parts = []
            for stage, state in run.map.states.items():
                known = steps if stage == "actual" else midnight - 1
                alike: Bools = ~np.isnan(state.export_kw)
                for event in self._record.of("switch"):
                    alike &= (event.steps[known] & (known >= 0)) == event.at(step)
                member_kva = state.member_kw + 1j * run.rows("injections", stage, "q_kvar")
                parts.append((state.v_pu[:, alike], member_kva[:, alike], state.tap[alike]))
            v_pu, member_kva, tap = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
            self._flows[topology] = v_pu, member_kva, tap
        return self._flows[topology]


def _fit(columns: Floats, rise_pu: Floats) -> Floats:
    """Least squares with a constant. The first two factors are a resistance and a reactance: not negative."""
    centred = columns - columns.mean(axis=1, keepdims=True)
    spread = np.array([np.abs(centred[:2]).max()] * 2 + [np.abs(centred[2]).max()])
    spread[spread < _LEAST_SINGULAR] = np.inf
    scaled = centred / spread[:, None]
    while True:
        factors = np.linalg.lstsq(scaled.T, rise_pu - rise_pu.mean(), rcond=_LEAST_SINGULAR)[0]
        factors[~scaled.any(axis=1)] = 0
        if factors[:2].min() >= 0:
            return factors / spread
        scaled[factors[:2].argmin()] = 0
