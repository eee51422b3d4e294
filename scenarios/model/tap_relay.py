"""The tap relay of local control, with the defaults that depend on the network filled in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import splu

from scenarios.model.circuit import Circuit
from scenarios.model.limits import Limits
from scenarios.spec.realtime import TapRelaySpec


@dataclass(frozen=True, kw_only=True)
class TapRelay:
    """It moves the tap while its bus is further from the set-point than `dead_band_pu`."""

    bus: str
    set_point_pu: float
    dead_band_pu: float


def tap_relay(spec: TapRelaySpec, limits: Limits, circuit: Circuit, buses: Sequence[str]) -> TapRelay | None:
    """None if it is switched off, or there is no tap changer. `buses` has the bus of each microgrid."""
    if not spec.enabled or not limits.max_tap:
        return None
    return TapRelay(
        bus=spec.bus or _farthest(circuit, buses),
        set_point_pu=spec.set_point_pu or (limits.v_min_pu + limits.v_max_pu) / 2,
        dead_band_pu=spec.dead_band_pu or limits.tap_step,
    )


def _farthest(circuit: Circuit, buses: Sequence[str]) -> str:
    """The bus with the largest impedance to the slack."""
    nodes = circuit.node_admittance.shape[0]
    free = np.flatnonzero(np.arange(nodes) != circuit.slack_node)
    unit_currents = (free[:, None] == [circuit.node_of_bus[bus] for bus in buses]).astype(complex)
    voltages = splu(circuit.node_admittance[free][:, free].tocsc()).solve(unit_currents)
    return buses[int(np.abs((voltages * unit_currents).sum(axis=0)).argmax())]
