"""The on-load tap changer that a scenario plans: on the slack's voltage, or on transformers."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scenarios.arrays import Ints
from scenarios.errors import InputError, suggestion
from scenarios.model.taps import Taps
from scenarios.networks.checks import TRANSFORMER_TABLES
from scenarios.networks.network import Network
from scenarios.networks.stored_taps import RATIO_TYPES, SIDES, neutral_position
from scenarios.networks.topology import links
from scenarios.spec.network import Oltc

_MOST_POSITIONS = 201


def with_tap_changer(network: Network, oltc: Oltc) -> Network:
    if oltc.transformer is None:
        assert oltc.step_percent is not None and oltc.max_percent is not None
        return replace(network, taps=Taps.about(0, oltc.step_percent, oltc.max_percent))
    net = copy.deepcopy(network.net)
    places = dict(_find(network, given) for given in oltc.transformer)
    own = [_prepare(net, table, index, label, oltc) for label, (table, index) in places.items()]
    first = own[0]
    ways = {
        (net[table].tap_side[index], net[table].tap_step_percent[index] > 0)
        for table, index in places.values()
    }
    if len(ways) > 1 or any(each.neutral != first.neutral for each in own):
        raise InputError(
            "these differ in tap_neutral or tap_side, or in the sign of their step, so one position cannot "
            "move them together."
        )
    lowest, highest = max(each.lowest for each in own), min(each.highest for each in own)
    if highest - lowest >= _MOST_POSITIONS:
        raise InputError(f"that makes {highest - lowest + 1} positions; the limit is {_MOST_POSITIONS}.")
    initial = int(np.clip(first.initial, lowest, highest))
    taps = replace(first, lowest=lowest, highest=highest, initial=initial, transformers=tuple(places))
    tapped = replace(network, net=net, taps=taps)
    set_taps(net, tapped, np.array([initial]))
    return tapped


def set_taps(net: pp.pandapowerNet, network: Network, taps: Ints) -> None:
    """Move the planned transformers in `net`, which holds a copy of the network for each of the taps."""
    for table in TRANSFORMER_TABLES:
        is_planned = network.labels(table).isin(network.taps.transformers).to_numpy()
        if is_planned.any():
            positions = net[table].tap_pos.to_numpy(float).reshape(len(taps), -1)
            net[table]["tap_pos"] = np.where(is_planned, taps[:, None], positions).ravel()


def tap_changer_warnings(stored: Network, network: Network) -> Iterator[str]:
    """Where the tap changer of `network` may not be the one that is meant. `stored` is as it was read."""
    taps = network.taps
    if not taps.transformers and taps.can_move:
        yield from _slack_feeds_only_transformers(network)
    if taps.transformers and taps.can_move:
        yield from _bypassed_transformers(network)
    for table in TRANSFORMER_TABLES:
        labels = network.labels(table)
        for index in labels.index[labels.isin(taps.transformers)]:
            row = stored.net[table].loc[index]
            if pd.notna(row.tap_pos) and row.tap_pos != taps.initial:
                yield f"{labels[index]} is stored at tap_pos {row.tap_pos:g}, but starts at {taps.initial}."
            keeps_step = row.tap_step_percent == network.net[table].tap_step_percent[index]
            if keeps_step and (taps.lowest < row.tap_min or taps.highest > row.tap_max):
                yield (
                    f"max_percent takes {labels[index]} beyond its own positions, {row.tap_min:g} to "
                    f"{row.tap_max:g}. Leave it out to keep to those."
                )


def _bypassed_transformers(network: Network) -> Iterator[str]:
    closed = links(network).query("closed == 1")
    is_planned = closed.branch.isin(network.taps.transformers)
    part = _parts(network, closed[~is_planned])
    is_bypassed = is_planned & (closed.from_bus.map(part) == closed.to_bus.map(part))
    if bypassed := list(dict.fromkeys(closed.branch[is_bypassed])):
        yield (
            f"another path runs beside {', '.join(bypassed)}, so a move of the tap drives a circulating "
            "current. If the transformers on that path move with it, list them too."
        )


def _slack_feeds_only_transformers(network: Network) -> Iterator[str]:
    closed = links(network).query("closed == 1")
    is_transformer = closed.branch.str.startswith("trafo")
    # The slack reaches through busbar switches, and the impedance of the grid upstream.
    part = _parts(network, closed[closed.branch.str.startswith(("switch", "impedance"))])
    at_slack = part.index[part == part[network.bus_name(network.slack_bus)]]
    touching = closed.from_bus.isin(at_slack) | closed.to_bus.isin(at_slack)
    if closed.branch[touching].str.startswith("line").any():
        return
    names = list(dict.fromkeys(label.partition(" ")[2] for label in closed.branch[touching & is_transformer]))
    yield (
        "this scales the slack's own voltage, which the band then caps, but the slack feeds only "
        f"transformers. To plan their tap, add `transformer: {names}`."
    )


def _parts(network: Network, joining: pd.DataFrame) -> pd.Series:
    """A number for each bus, which is the same for those that these links join."""
    buses = pd.Index(list(network.buses))
    ends = buses.get_indexer(joining.from_bus), buses.get_indexer(joining.to_bus)
    graph = sparse.coo_array((np.ones(len(joining)), ends), shape=(len(buses), len(buses)))
    return pd.Series(connected_components(graph, directed=False)[1], buses)


def _find(network: Network, given: str) -> tuple[str, tuple[str, int]]:
    """A transformer's label, table and index. It goes by its label, its name or its index."""
    places = {
        label: (table, index)
        for table in TRANSFORMER_TABLES
        for index, label in network.labels(table).items()
    }
    if not places:
        raise InputError(
            "the network has no transformer. Without this key, the tap scales the slack's voltage."
        )
    indexed = "trafo" if len(network.net.trafo) else "trafo3w"
    found = [
        label
        for label, (table, index) in places.items()
        if given in (label, label.partition(" ")[2]) or (table == indexed and given == str(index))
    ]
    if len(found) > 1:
        raise InputError(f"{given!r} may be {' or '.join(map(repr, found))}. Give one of these.")
    if not found:
        names = [label.partition(" ")[2] for label in places]
        raise InputError(f"the network has no transformer {given!r}. {suggestion(given, names)}")
    return found[0], places[found[0]]


def _prepare(net: pp.pandapowerNet, table: str, index: int, label: str, oltc: Oltc) -> Taps:
    """Give a transformer all the data that pandapower needs to apply its tap, and return its positions."""
    rows = net[table]
    row = rows.loc[index]
    if not row.in_service:
        raise InputError(f"{label} is out of service.")
    if pd.notna(row.tap_side) and row.tap_side not in SIDES[table]:
        raise InputError(
            f"the tap_side of {label} is {row.tap_side!r}, but must be {' or '.join(SIDES[table])}."
        )
    has_table = pd.notna(row.tap_dependency_table) and row.tap_dependency_table
    if has_table or (pd.notna(row.tap_changer_type) and row.tap_changer_type not in RATIO_TYPES):
        raise InputError(
            f"{label} shifts only the phase, or has a table for its tap. Neither can be planned."
        )
    step_percent = oltc.step_percent or row.tap_step_percent
    if pd.isna(step_percent) or not step_percent:
        raise InputError(f"{label} has no tap_step_percent, so give network.oltc.step_percent.")
    neutral = round(neutral_position(row, "tap"))
    taps = Taps.about(neutral, abs(step_percent), oltc.max_percent or 0)
    if oltc.max_percent is None:
        if not row.tap_min <= neutral <= row.tap_max:
            raise InputError(f"{label} has no tap_min and tap_max around its neutral, so give max_percent.")
        taps = replace(taps, lowest=int(np.ceil(row.tap_min)), highest=int(np.floor(row.tap_max)))
    if taps.step_pu * max(neutral - taps.lowest, taps.highest - neutral) > 0.5:
        raise InputError(f"the tap of {label} would move its voltage by over 50 %. Give max_percent.")
    filled = {
        "tap_changer_type": row.tap_changer_type if pd.notna(row.tap_changer_type) else "Ratio",
        "tap_side": row.tap_side if pd.notna(row.tap_side) else "hv",
        "tap_neutral": neutral_position(row, "tap"),
        "tap_step_percent": step_percent,
    }
    for column, value in filled.items():
        rows[column] = rows[column].astype(object if isinstance(value, str) else float)
        rows.loc[index, column] = value
    return taps if pd.isna(row.tap_pos) else replace(taps, initial=round(row.tap_pos))
