"""From a pandapower network to the planner's circuit.

pandapower's own conversion supplies the branch models, so tap positions, phase shifts, switches and
shunts mean here what they mean there. They are read from its internal case, `net._ppc`.
"""

from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV
from scipy import sparse

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.model.circuit import Circuit, TapChanges
from scenarios.networks.network import Network, quiet_pandapower
from scenarios.networks.tap_changer import set_taps

_NO_BRANCH = "the network needs at least one line or transformer in service."


def build_circuit(network: Network) -> Circuit:
    if not network.branch_names:
        raise InputError(_NO_BRANCH)
    net = network.passive()
    tap_changes = _tap_changes(net, network)
    case = _case(net)
    node = net._pd2ppc_lookups["bus"]
    live = case["branch_is"]
    rating_ka, names = _ratings(network, net._pd2ppc_lookups["branch"], len(live))
    end_node = case["branch"][:, [F_BUS, T_BUS]].real.astype(int).T.ravel()
    slack = network.slack
    supplied = {
        name: int(node[index]) for name, index in network.buses.items() if name not in network.cut_off
    }
    live_names = tuple(name for name, used in zip(names, live, strict=True) if used)
    return Circuit(
        node_of_bus=supplied | dict.fromkeys(sorted(network.cut_off), int(node[slack.bus])),
        slack_node=int(node[slack.bus]),
        slack_pu=float(slack.vm_pu),
        node_admittance=sparse.csr_array(case["Ybus"] * _base_kva(case)),
        end_admittance=_end_admittance(case),
        end_node=end_node,
        end_rating=1e3 * np.sqrt(3) * rating_ka[:, live].ravel() * case["bus"][end_node, BASE_KV].real,
        end_name=live_names + live_names,
        cut_off=network.cut_off,
        taps=network.taps,
        tap_changes=tap_changes,
    )


def _case(net: pp.pandapowerNet) -> dict[str, Any]:
    try:
        with quiet_pandapower():
            pp.runpp(net, numba=False)
    except Exception as error:  # pandapower reports bad element data in many ways
        raise InputError(f"pandapower cannot solve this network even with no load on it: {error}") from None
    case: dict[str, Any] = net._ppc["internal"]
    if "Yf" not in case or not case["Yf"].shape[0]:
        raise InputError(_NO_BRANCH)
    return case


def _base_kva(case: dict[str, Any]) -> float:
    return float(1e3 * case["baseMVA"])


def _end_admittance(case: dict[str, Any]) -> sparse.csr_array:
    return sparse.csr_array(sparse.vstack([case["Yf"], case["Yt"]]) * _base_kva(case))


def _tap_changes(net: pp.pandapowerNet, network: Network) -> TapChanges | None:
    """From the admittances at each position of a transformer's tap. It is left at the initial one."""
    taps = network.taps
    if not (taps.transformers and taps.can_move):
        return None
    admittances = {}
    for tap in taps.positions:
        set_taps(net, network, np.array([tap]))
        admittances[tap] = _end_admittance(_case(net))
    set_taps(net, network, np.array([taps.initial]))
    changes = [admittance - admittances[taps.initial] for admittance in admittances.values()]
    ends, nodes = sum(map(abs, changes), 0 * abs(changes[0])).nonzero()
    if not len(ends):  # the transformers are switched off
        return None
    return TapChanges(ends=ends, nodes=nodes, values=np.array([change[ends, nodes] for change in changes]))


def _ratings(network: Network, spans: dict[str, tuple[int, int]], count: int) -> tuple[Floats, list[str]]:
    """The rated currents of pandapower's branches in kA, as [end, branch], and the branches' names.

    `spans` has the range of branches that comes from each table.
    """
    rating_ka = np.full((2, count), np.inf)
    names = [""] * count
    for table, (first, end) in spans.items():
        rows = network.net[table]
        span = slice(first, end)
        if table == "line":
            rating_ka[:, span] = rows.max_i_ka * rows.df * rows.parallel
        elif table == "trafo":
            mva = rows.sn_mva * rows.df * rows.parallel
            rating_ka[:, span] = np.array([mva / rows.vn_hv_kv, mva / rows.vn_lv_kv]) / np.sqrt(3)
        elif table == "trafo3w":
            # Three branches each: from the hv bus to the star point, and from there to mv and to lv.
            for k, (side, outer_end) in enumerate([("hv", 0), ("mv", 1), ("lv", 1)]):
                winding = slice(first + k * len(rows), first + (k + 1) * len(rows))
                rating_ka[outer_end, winding] = rows[f"sn_{side}_mva"] / rows[f"vn_{side}_kv"] / np.sqrt(3)
        else:
            continue
        names[span] = list(network.labels(table)) * ((end - first) // len(rows))
    return rating_ka, names
