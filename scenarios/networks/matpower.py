"""A MATPOWER case as a pandapower network with the same admittances, and its bus numbers as names."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, RATE_A, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BUS_I
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS
from scipy.io import loadmat

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.files.text import WESTERN, decode, unicode_encoding
from scenarios.networks.checks import MOST_BUSES, PLACEHOLDER
from scenarios.networks.matlab import read_variables

_WIDTHS = {"baseMVA": 1, "bus": 13, "gen": 10, "branch": 11}  # the least number of columns


def from_matpower(data: bytes, path: Path) -> pp.pandapowerNet:
    if path.suffix.lower() == ".m":
        fields = read_variables(decode(data, unicode_encoding(data) or WESTERN, path, "Is it a .mat file?"))
    else:
        fields = _mat_fields(data)
    base, bus, gen, branch = (_matrix(fields, name) for name in _WIDTHS)
    _check(fields, base, bus, gen, branch)
    kv = dict(zip(bus[:, BUS_I], bus[:, BASE_KV], strict=True))
    from_kv = np.array([kv[number] for number in branch[:, F_BUS]])
    to_kv = np.array([kv[number] for number in branch[:, T_BUS]])
    # pandapower's own export keeps the branches' shunt conductance in a field of its own.
    conductance = np.resize(np.asarray(fields.get("branch_g", 0.0), dtype=float), len(branch))
    is_line = (
        (from_kv == to_kv) & np.isin(branch[:, TAP], (0, 1)) & (branch[:, SHIFT] == 0) & (conductance == 0)
    )
    # The first generator at a bus gives the bus its role, so it must be one in service.
    case = {"baseMVA": base.item(), "bus": bus, "gen": gen[gen[:, GEN_STATUS] > 0], "branch": branch[is_line]}
    try:
        net = from_ppc(case)
        for k in np.flatnonzero(~is_line):
            _add_transformer(net, branch[k], conductance[k], from_kv[k], to_kv[k])
    except Exception as error:  # pandapower reports bad element data in many ways
        raise InputError(f"pandapower cannot convert this case: {error}") from None
    net.bus["name"] = net.bus.index.astype(str)
    _name_by_ends(net.line, "from_bus", "to_bus")
    _name_by_ends(net.trafo, "hv_bus", "lv_bus")
    return net


def _name_by_ends(branches: pd.DataFrame, one_end: str, other_end: str) -> None:
    """Name each branch like `4-7`, and a second one between the same buses `4-7 (2)`."""
    earlier = branches.groupby([one_end, other_end]).cumcount()
    branches["name"] = [
        f"{one}-{other} ({count + 1})" if count else f"{one}-{other}"
        for one, other, count in zip(branches[one_end], branches[other_end], earlier, strict=True)
    ]


def _mat_fields(data: bytes) -> dict[str, Any]:
    try:
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except NotImplementedError:
        raise InputError("this is a MATLAB 7.3 file. Save it with the option -v7, or as a .m file.") from None
    except Exception as error:  # scipy raises whatever it runs into
        raise InputError(f"this is not a MATLAB file: {error}") from None
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"the file holds several cases: {', '.join(cases)}. Save one of them as mpc.")
    return dict(cases.get("mpc") or next(iter(cases.values()), variables))


def _matrix(fields: dict[str, Any], name: str) -> Floats:
    try:
        matrix = np.array(np.real(fields[name]), dtype=float, ndmin=2)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"this is not a MATPOWER case: it has no numbers in mpc.{name}.") from None
    if matrix.ndim != 2 or matrix.shape[1] < _WIDTHS[name]:
        raise InputError(f"mpc.{name} has {matrix.shape[1]} columns, but needs at least {_WIDTHS[name]}.")
    return matrix


def _check(fields: dict[str, Any], base: Floats, bus: Floats, gen: Floats, branch: Floats) -> None:
    numbers = bus[:, BUS_I]
    if len(bus) > MOST_BUSES:
        raise InputError(f"the case has {len(bus):,} buses; the limit is {MOST_BUSES:,}.")
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError("mpc.baseMVA must be one positive number.")
    if len(set(numbers)) < len(numbers) or (numbers % 1 != 0).any():
        raise InputError("the numbers in mpc.bus must be whole, and each be used once.")
    unknown = ~(bus[:, BASE_KV] > 0)
    if unknown.any():
        raise InputError(
            f"bus {numbers[unknown][0]:g} has no baseKV, so its currents are unknown. Give it one."
        )
    for name, ends in ("gen", gen[:, [GEN_BUS]]), ("branch", branch[:, [F_BUS, T_BUS]]):
        dangling = np.argwhere(~np.isin(ends, numbers))
        if len(dangling):
            row, end = dangling[0]
            raise InputError(
                f"row {row + 1} of mpc.{name} is at bus {ends[row, end]:g}, which mpc.bus lacks."
            )
    for name, value in fields.items():
        if (name in ("dcline", "svc", "tcsc", "ssc", "vsc") or name.endswith("_asym")) and np.any(value):
            raise InputError(f"mpc.{name} is not modelled. Remove it.")


def _add_transformer(
    net: pp.pandapowerNet, row: Floats, conductance: float, from_kv: float, to_kv: float
) -> None:
    """MATPOWER's ratio is at the from end, whichever side that is, and its charging is at both ends.

    pandapower's own converter moves the ratio to the higher voltage, and leaves a branch unrated if it
    has no ratio.
    """
    ends = int(row[F_BUS]), int(row[T_BUS])
    ratio = row[TAP] or 1.0  # MATPOWER writes 0 for no ratio, and for no rating
    mva = row[RATE_A] or PLACEHOLDER
    percent = 100 * mva / net.sn_mva  # of the transformer's own base, for 1 pu of the case's
    live = bool(row[BR_STATUS])
    index = pp.create_transformer_from_parameters(
        net,
        *ends,
        sn_mva=mva,
        vn_hv_kv=ratio * from_kv,
        vn_lv_kv=to_kv,
        vkr_percent=0,
        vk_percent=1,
        pfe_kw=0,
        i0_percent=0,
        shift_degree=row[SHIFT],
        in_service=live,
    )
    impedance = np.copysign(np.hypot(row[BR_R], row[BR_X]), row[BR_X])
    net.trafo.loc[index, ["vkr_percent", "vk_percent"]] = percent * row[BR_R], percent * impedance
    if live and (row[BR_B] or conductance):
        for bus, share in zip(ends, (net.sn_mva / 2 / ratio**2, net.sn_mva / 2), strict=True):
            pp.create_shunt(net, bus, q_mvar=-share * row[BR_B], p_mw=share * conductance)
