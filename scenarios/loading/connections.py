"""From the keys `components` and `connections`, and their short forms, to the scenario's wiring."""

from collections.abc import Sequence

from scenarios.clock import STEP_S
from scenarios.components import short_forms
from scenarios.components.loops import loops
from scenarios.components.ports import RESERVED, Port, aggregation_ports, member_ports
from scenarios.components.wiring import Component, Link, SeriesEnd, Variable, Wiring
from scenarios.errors import InputError, suggestion
from scenarios.files.document import Key
from scenarios.loading.diagnostics import Diagnostics
from scenarios.plugins.references import parts
from scenarios.scenario import Portfolio, Scenario
from scenarios.spec.components import ComponentSpec, ConnectionSpec


def all_ports(portfolio: Portfolio) -> list[Port]:
    ports = list(member_ports(portfolio.microgrids, portfolio.profiles))
    if isinstance(portfolio, Scenario):
        names = [microgrid.name for microgrid in portfolio.microgrids]
        ports += aggregation_ports(names, list(portfolio.network.buses), portfolio.network.branch_names)
    return ports


def read_wiring(portfolio: Portfolio, diagnostics: Diagnostics) -> Wiring:
    """A connection that is wrong is left out, and its cause is in `diagnostics`."""
    spec = portfolio.spec
    has_short_forms = any(part.fmu or getattr(part, "simulator", None) for *_, part in parts(spec))
    if not (spec.components or spec.connections or has_short_forms):
        return Wiring()
    reader = _Reader(portfolio, diagnostics)
    reader.add_components()
    reader.add_connections()
    reader.add_short_forms()
    wiring = Wiring(reader.components, tuple(reader.links))
    for link, problem in loops(wiring):
        diagnostics.add(link.key, problem)
    return wiring


class _Reader:
    def __init__(self, portfolio: Portfolio, diagnostics: Diagnostics) -> None:
        self._portfolio = portfolio
        self._spec = portfolio.spec
        self._diagnostics = diagnostics
        self._ports = all_ports(portfolio)
        self._by_text: dict[str, list[Port]] = {}
        for port in self._ports:
            self._by_text.setdefault(str(port), []).append(port)
        self._heads = {*RESERVED, *(port.names[0] for port in self._ports)}
        self.components: dict[str, Component] = {}
        self.links: list[Link] = []

    def add_components(self) -> None:
        for name, spec in (self._spec.components or {}).items():
            key = "components", name
            if name in self._heads or name.startswith("testbed-"):
                self._diagnostics.add(key, "the testbed has ports under this name. Choose another.")
            recorded = tuple(_variable(name, spec, _names(end)) for end in spec.record)
            self.components[name] = Component(
                name=name, label=f"the component {name}", key=key, spec=spec, recorded=recorded
            )

    def add_connections(self) -> None:
        for k, spec in enumerate(self._spec.connections or ()):
            key = "connections", k
            source: Variable | Port | SeriesEnd | None = None
            target = None
            with self._diagnostics.at((*key, "from")):
                source = self._source((*key, "from"), spec)
            with self._diagnostics.at((*key, "to")):
                target = self._end(spec.target, is_input=True)
            if source is None or target is None:
                continue
            link = Link(
                key=key,
                source=source,
                target=target,
                unit=spec.unit,
                scale=spec.scale,
                clip=spec.clip,
                as_list=spec.as_list,
                delay_s=(spec.delay_s or STEP_S) if spec.delayed else 0,
                initial=spec.initial,
            )
            self.links.append(link)

    def add_short_forms(self) -> None:
        for key, member, part in parts(self._spec):
            simulator = getattr(part, "simulator", None)
            if simulator is None and part.fmu is None:
                continue
            ports = {
                port.name: port for port in self._ports if port.owner == "unit" and port.member == member
            }
            name = " ".join(member).strip()
            while name in self.components:
                name += "'"
            key = (*key, "fmu" if simulator is None else "simulator")
            with self._diagnostics.at(key):
                if simulator is not None:
                    component, links = short_forms.from_simulator(name, key, simulator, ports)
                else:
                    assert part.fmu is not None
                    component, links = short_forms.from_fmu(name, key, part.fmu, ports, part)
                self.components[name] = component
                self.links += links

    def _source(self, key: Key, spec: ConnectionSpec) -> Variable | Port | SeriesEnd:
        given = spec.source
        if isinstance(given, str):
            return self._end(given, is_input=False)
        if isinstance(given, list) and not spec.is_from_series:
            return self._end([str(name) for name in given], is_input=False)
        return short_forms.series_end(key, given)  # type: ignore[arg-type]

    def _end(self, given: str | list[str], is_input: bool) -> Variable | Port:
        head, *rest = names = _names(given)
        if head in self.components and head not in self._heads:
            if not rest:
                raise InputError(f"name one of its variables, as in {head}.P.")
            return _variable(head, self.components[head].spec, rest)
        found = self._by_text.get(".".join(names), [])
        if isinstance(given, list) and len(found) > 1:
            found = [port for port in found if list(port.names) == names]
        if not found:
            raise InputError(self._unknown(names, is_input))
        if len(found) > 1:
            raise InputError("several ports are written so. Rename the member or the unit.")
        [port] = found
        if not _serves(port, is_input):
            siblings = [
                each.name
                for each in self._ports
                if each.names[:-1] == port.names[:-1] and _serves(each, is_input)
            ]
            way = "input" if is_input else "output"
            others = f" The {way}s here are {', '.join(siblings)}." if siblings else ""
            raise InputError(f"this port is no {way} of the testbed.{others}")
        return port

    def _unknown(self, names: Sequence[str], is_input: bool) -> str:
        head, text = names[0], ".".join(names)
        is_of_aggregation = head in RESERVED or names[-1] == "energy_price"
        if is_of_aggregation and not isinstance(self._portfolio, Scenario):
            return "an owner's file has only the ports of its own microgrid's units."
        if any(each.name == head and each.is_served for each in self._portfolio.microgrids):
            return f"{head} is served by its owner, so its units are connected in the owner's file."
        if head not in self._heads:
            hint = suggestion(head, sorted({*self.components, *self._heads}))
            return f"{head!r} is neither a component nor a part of the testbed. {hint}"
        near = [str(port) for port in self._ports if port.names[0] == head and _serves(port, is_input)]
        return f"the testbed has no such port. {suggestion(text, near)}"


def _names(end: str | list[str]) -> list[str]:
    return end.split(".") if isinstance(end, str) else end


def _variable(component: str, spec: ComponentSpec, names: Sequence[str]) -> Variable:
    """An FMU has no entities, and its variables' names may hold dots."""
    if spec.is_fmu or len(names) == 1:
        return Variable(component, ".".join(names))
    return Variable(component, names[-1], entity=".".join(names[:-1]))


def _serves(port: Port, is_input: bool) -> bool:
    return (port.needed if is_input else port.known) is not None
