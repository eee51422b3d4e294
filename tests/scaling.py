"""A case at another size. With these factors the whole problem scales, and so should its answer."""

import copy

_BY_SIZE = "_kw", "_kwh", "_kva", "_kvar", "_kw_per_min", "start_cost", "move_cost"


def scaled_keys(value, s, key=""):
    """Powers, energies and fixed costs times s, `a` and `ramp_cost` over s, and `tap_weight` times s^2."""
    if isinstance(value, dict):
        return {name: scaled_keys(item, s, name) for name, item in value.items()}
    if isinstance(value, list):
        return [scaled_keys(item, s, key) for item in value]
    if key.endswith(_BY_SIZE) or key == "c":
        return value * s
    if key in ("a", "ramp_cost"):
        return value / s
    return value * s**2 if key == "tap_weight" else value


def scaled_network(net, s):
    """The same voltages and loadings at s times the power."""
    net = copy.deepcopy(net)
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] /= s
    net.line[["c_nf_per_km", "max_i_ka"]] *= s
    net.trafo[["sn_mva", "pfe_kw"]] *= s
    for table in "load", "sgen":
        net[table][["p_mw", "q_mvar"]] *= s
    return net
