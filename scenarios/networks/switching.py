"""A network with branches derated or switched, or with other impedances."""

import copy
from collections.abc import Iterable
from dataclasses import replace

import pandapower as pp
from pandapower.topology import unsupplied_buses

from scenarios.errors import InputError, suggestion
from scenarios.networks.checks import SWITCHED, bus_columns
from scenarios.networks.network import Network, quiet_pandapower
from scenarios.spec.events import EventSpec

_TABLES = {"derate": ("line", "trafo"), "switch": ("line", "trafo", "switch")}
_SWITCH_KIND = {table: kind for kind, table in SWITCHED.items()}


def find(network: Network, event: EventSpec) -> tuple[str, int]:
    """The table and index of an event's branch. It goes by its label, or by its name if that is clear."""
    name = str(event.branch)
    places = {
        label: (table, index)
        for table in _TABLES[event.kind]
        for index, label in network.labels(table).items()
    }
    found = [name] if name in places else [label for label in places if label.partition(" ")[2] == name]
    if len(found) > 1:
        raise InputError(f"that may be {' or '.join(map(repr, found))}. Give one of these.")
    if not found:
        raise InputError(
            f"the network has no such {' or '.join(_TABLES[event.kind])}. {suggestion(name, places)}"
        )
    return places[found[0]]


def on_standby(network: Network, event: EventSpec) -> Network:
    """A branch out of service that this event closes is put in service with open switches instead.

    So results have the same branches in every step.
    """
    table, index = find(network, event)
    if table == "switch" or network.net[table].in_service[index]:
        return network
    if not event.closed:
        raise InputError("it is out of service, and no event closes it.")
    net = copy.deepcopy(network.net)
    if not net.bus.in_service[_ends(net, table, index)].all():
        raise InputError("it ends at a bus that is out of service.")
    net[table].loc[index, "in_service"] = True
    _switch(net, table, index, closed=False)
    return replace(network, net=net)


def altered(network: Network, events: Iterable[EventSpec]) -> Network:
    """A copy of the network with these derate and switch events in force."""
    net = copy.deepcopy(network.net)
    for event in events:
        table, index = find(network, event)
        if event.kind == "derate":
            net[table].loc[index, "df"] *= event.factor
        else:
            _switch(net, table, index, bool(event.closed))
    with quiet_pandapower():
        dead = unsupplied_buses(net)
    cut_off = frozenset(name for name, index in network.buses.items() if index in dead)
    return replace(network, net=net, cut_off=cut_off)


def with_line_impedances(network: Network, factor: float) -> Network:
    """A copy of the network with each line's resistance and reactance times this factor."""
    net = copy.deepcopy(network.net)
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] *= factor
    return replace(network, net=net)


def _switch(net: pp.pandapowerNet, table: str, index: int, closed: bool) -> None:
    """A line or transformer is switched at both ends. To open an end that has no switch, one is added."""
    if table == "switch":
        net.switch.loc[index, "closed"] = closed
        return
    own = (net.switch.et == _SWITCH_KIND[table]) & (net.switch.element == index)
    net.switch.loc[own, "closed"] = closed
    if closed:
        return
    for bus in sorted(set(_ends(net, table, index)) - set(net.switch.bus[own])):
        with quiet_pandapower():
            name = f"{table} {index} at bus {bus}"
            pp.create_switch(net, bus, index, _SWITCH_KIND[table], closed=False, name=name)


def _ends(net: pp.pandapowerNet, table: str, index: int) -> list[int]:
    return [int(net[table].at[index, column]) for column in bus_columns(net[table])]
