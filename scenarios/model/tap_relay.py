"""The tap relay of local control, with the defaults that depend on the network filled in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import splu

from scenarios.errors import InputError
from scenarios.model.circuit import Circuit
from scenarios.model.limits import Limits
from scenarios.spec.realtime import TapRelaySpec

_FELT = 0.1  # of a step of the tap: a bus whose voltage moves by less is not behind the tap changer


@dataclass(frozen=True, kw_only=True)
class TapRelay:
    """It moves the tap while its bus is further from the set-point than `dead_band_pu`."""

    bus: str
    set_point_pu: float
    dead_band_pu: float
    raising: int  # the move, 1 or -1, that raises the voltage there


def tap_relay(spec: TapRelaySpec, limits: Limits, circuit: Circuit, buses: Sequence[str]) -> TapRelay | None:
    """None if it is switched off, or there is no tap changer. `buses` has the bus of each microgrid."""
    taps = circuit.taps
    if not spec.enabled or not taps.can_move:
        return None
    per_tap_pu = circuit.unloaded_pu(taps.lowest + 1) - circuit.unloaded_pu(taps.lowest)
    behind = [
        bus for bus, node in circuit.node_of_bus.items() if abs(per_tap_pu[node]) > _FELT * taps.step_pu
    ]
    if not behind or (spec.bus is not None and spec.bus not in behind):
        raise InputError("the tap does not move the voltage there. Name a bus behind the transformer.")
    bus = spec.bus or _farthest(circuit, [bus for bus in buses if bus in behind] or behind)
    return TapRelay(
        bus=bus,
        set_point_pu=spec.set_point_pu or (limits.v_min_pu[bus] + limits.v_max_pu[bus]) / 2,
        dead_band_pu=spec.dead_band_pu or taps.step_pu,
        raising=int(np.sign(per_tap_pu[circuit.node_of_bus[bus]])),
    )


def _farthest(circuit: Circuit, buses: Sequence[str]) -> str:
    """The bus with the largest impedance to the slack."""
    free = circuit.free_nodes
    unit_currents = (free[:, None] == [circuit.node_of_bus[bus] for bus in buses]).astype(complex)
    voltages = splu(circuit.node_admittance[free][:, free].tocsc()).solve(unit_currents)
    return buses[int(np.abs((voltages * unit_currents).sum(axis=0)).argmax())]
