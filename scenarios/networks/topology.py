"""What is joined to what, and where it lies: all that a map needs of a network."""

import json
import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from scenarios.networks.checks import SWITCHED
from scenarios.networks.network import Network

_ENDS = {
    "line": ["from_bus", "to_bus"],
    "trafo": ["hv_bus", "lv_bus"],
    "trafo3w": ["hv_bus", "mv_bus", "lv_bus"],
    "impedance": ["from_bus", "to_bus"],
}


def nodes(network: Network) -> pd.DataFrame:
    """The buses with supply. `x` and `y` are the network's own, and NaN where it has none."""
    buses = network.net.bus.loc[list(network.buses.values())]
    table = pd.DataFrame(map(_point, buses.get("geo", [None] * len(buses))), columns=["x", "y"])
    slack = (buses.index == network.slack_bus).astype(int)
    return table.assign(bus=list(network.buses), slack=slack)[["bus", "slack", "x", "y"]]


def links(network: Network) -> pd.DataFrame:
    """The branches and switches between buses with supply.

    A transformer with three windings has a row for each lower side.
    """
    names = {index: name for name, index in network.buses.items()}
    rows = [
        (label, names[first], names[second], int(closed), kind)
        for label, first, second, closed, kind in _links(network)
        if first in names and second in names
    ]
    columns = ["branch", "from_bus", "to_bus", "closed", "kind"]
    return pd.DataFrame(rows, columns=columns).astype({"closed": int})


def _links(network: Network) -> Iterator[tuple[str, int, int, bool, str]]:
    """The label and the two buses of each link, whether it is closed, and its kind."""
    net = network.net
    switches = net.switch
    opened = {(SWITCHED[row.et], row.element, row.bus) for row in switches[~switches.closed].itertuples()}
    for table, ends in _ENDS.items():
        labels = network.labels(table)
        kinds = ["trafo3w_mv", "trafo3w_lv"] if table == "trafo3w" else [table]
        for index, first, *others in net[table].loc[net[table].in_service, ends].itertuples():
            for other, kind in zip(others, kinds, strict=True):
                is_open = (table, index, first) in opened or (table, index, other) in opened
                yield labels[index], first, other, not is_open, kind
    labels = network.labels("switch")
    for row in switches[switches.et == "b"].itertuples():
        yield labels[row.Index], row.bus, row.element, row.closed, "switch"


def _point(geo: Any) -> tuple[float, float]:
    """From a GeoJSON point. Coordinates have no bearing on any result, so a faulty one counts as none."""
    try:
        point = json.loads(geo) if isinstance(geo, str) else geo
        x, y, *_ = map(float, point["coordinates"])
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return math.nan, math.nan
    return (x, y) if math.isfinite(x) and math.isfinite(y) else (math.nan, math.nan)
