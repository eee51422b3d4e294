"""The limits in use at each bus and branch: the scenario's, and the network's own where it asks for them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from scenarios.errors import InputError
from scenarios.model.limits import Limits
from scenarios.networks.checks import RATED_TABLES, naming
from scenarios.networks.network import Network
from scenarios.spec.network import NetworkSpec

_RATING_PERCENT = 100.0
_ADVICE = "To apply it, set `network.limits: own`; to go without, `network.limits: scenario`"


def limits_in_use(network: Network, spec: NetworkSpec) -> Limits:
    low_pu, high_pu = spec.voltage_limits_pu
    limits = Limits(
        v_min_pu=dict.fromkeys(network.buses, low_pu),
        v_max_pu=dict.fromkeys(network.buses, high_pu),
        max_loading_percent=dict.fromkeys(network.branch_names, _RATING_PERCENT),
    )
    if spec.oltc is not None:
        limits = replace(limits, move_eur=spec.oltc.move_cost, max_moves=spec.oltc.max_moves_per_day)
    if spec.limits != "own":
        return limits
    own_low_pu = np.fmax(_own(network, "bus", "min_vm_pu"), low_pu)
    own_high_pu = np.fmin(_own(network, "bus", "max_vm_pu"), high_pu)
    is_empty = (own_low_pu > own_high_pu) & _is_supplied(network)
    for problem in naming(network.net, "bus", is_empty, "its own band lies outside voltage_limits_pu"):
        raise InputError(problem)
    loading_percent: dict[str, float] = {}
    for table, names in network.branches().items():
        own_percent = np.fmin(_own(network, table, "max_loading_percent"), _RATING_PERCENT)
        loading_percent |= {name: float(own_percent[index]) for index, name in names.items()}
    return replace(
        limits,
        v_min_pu={name: float(own_low_pu[index]) for name, index in network.buses.items()},
        v_max_pu={name: float(own_high_pu[index]) for name, index in network.buses.items()},
        max_loading_percent=loading_percent,
    )


def unused_limits(network: Network, spec: NetworkSpec) -> Iterator[str]:
    """Warnings of the network's own limits, where they are tighter than those in use."""
    if spec.limits is not None:
        return
    net = network.net
    for table in RATED_TABLES:
        is_tighter = net[table].in_service & (_own(network, table, "max_loading_percent") < _RATING_PERCENT)
        problem = f"its max_loading_percent is below the {_RATING_PERCENT:g} % in use. {_ADVICE}"
        yield from naming(net, table, is_tighter, problem)

    low_pu = pd.Series(spec.voltage_limits_pu[0], net.bus.index)
    high_pu = pd.Series(spec.voltage_limits_pu[1], net.bus.index)
    # The slack can only have the voltages that it is given.
    taps = network.taps
    slack_pu = network.slack.vm_pu * taps.slack_factor(np.array(taps.positions))
    low_pu[network.slack_bus] = max(slack_pu.min(), spec.voltage_limits_pu[0])
    high_pu[network.slack_bus] = min(slack_pu.max(), spec.voltage_limits_pu[1])
    is_tighter = (_own(network, "bus", "min_vm_pu") > low_pu) | (_own(network, "bus", "max_vm_pu") < high_pu)
    problem = f"its min_vm_pu or max_vm_pu is tighter than voltage_limits_pu. {_ADVICE}"
    yield from naming(net, "bus", is_tighter & _is_supplied(network), problem)


def _is_supplied(network: Network) -> np.ndarray:
    return np.asarray(network.net.bus.index.isin(list(network.buses.values())))


def _own(network: Network, table: str, column: str) -> pd.Series:
    """NaN where there is no limit, which 0 stands for too."""
    rows = network.net[table]
    values = pd.to_numeric(rows.get(column, pd.Series(np.nan, rows.index))).astype(float)
    return values.where(values > 0)
