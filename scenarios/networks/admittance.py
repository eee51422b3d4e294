"""From a pandapower network to the planner's circuit.

pandapower's own conversion supplies the branch models, so tap positions, phase shifts, switches and
shunts mean here what they mean there. This is the only module that reads its internal case, `net._ppc`.
"""

import numpy as np
import pandapower as pp
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV
from scipy import sparse

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.model.circuit import Circuit
from scenarios.networks.network import Network, quiet_pandapower


def build_circuit(network: Network) -> Circuit:
    net = network.passive()
    try:
        with quiet_pandapower():
            pp.runpp(net, numba=False)
    except Exception as error:  # pandapower reports bad element data in many ways
        raise InputError(f"pandapower cannot solve this network even with no load on it: {error}") from None
    case = net._ppc["internal"]
    node = net._pd2ppc_lookups["bus"]
    if not network.branch_names or "Yf" not in case or not case["Yf"].shape[0]:
        raise InputError("the network needs at least one line or transformer in service.")
    live = case["branch_is"]
    rating_ka, names = _ratings(network, net._pd2ppc_lookups["branch"], len(live))
    end_node = case["branch"][:, [F_BUS, T_BUS]].real.astype(int).T.ravel()
    slack = net.ext_grid[net.ext_grid.in_service].iloc[0]
    base_kva = 1e3 * case["baseMVA"]
    supplied = {
        name: int(node[index]) for name, index in network.buses.items() if name not in network.cut_off
    }
    live_names = tuple(name for name, used in zip(names, live, strict=True) if used)
    return Circuit(
        # Whatever is cut off has no power, so it may as well stand at the slack.
        node_of_bus=supplied | dict.fromkeys(sorted(network.cut_off), int(node[slack.bus])),
        slack_node=int(node[slack.bus]),
        slack_pu=float(slack.vm_pu),
        node_admittance=sparse.csr_array(case["Ybus"] * base_kva),
        end_admittance=sparse.csr_array(sparse.vstack([case["Yf"], case["Yt"]]) * base_kva),
        end_node=end_node,
        end_rating=1e3 * np.sqrt(3) * rating_ka[:, live].ravel() * case["bus"][end_node, BASE_KV].real,
        end_name=live_names + live_names,
    )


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
