"""The components of a scenario, and the links between them and the testbed's ports."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from scenarios.clock import STEP_S
from scenarios.components.ports import AVAILABLE, Port, Stage
from scenarios.files.document import Key
from scenarios.spec.components import ComponentSpec


@dataclass(frozen=True)
class Variable:
    """Of a component. `entity` may hold `*`. Without it, the variable is that of the only entity with it."""

    component: str
    name: str
    entity: str | None = None

    @property
    def path(self) -> str:
        """Within its component."""
        return self.name if self.entity is None else f"{self.entity}.{self.name}"

    def __str__(self) -> str:
        return f"{self.component}.{self.path}"


@dataclass(frozen=True)
class SeriesEnd:
    key: Key  # among the scenario's series
    text: str  # its column or its value

    def __str__(self) -> str:
        return f"the series {self.text}"


@dataclass(frozen=True, kw_only=True, eq=False)
class Link:
    """One connection. At least one of its ends is a component's variable."""

    key: Key
    source: Variable | Port | SeriesEnd
    target: Variable | Port
    unit: str | None = None
    scale: float = 1.0
    clip: bool = False
    as_list: bool = False
    delay_s: int = 0
    initial: Any = None  # in the source's unit

    @property
    def is_a_step_late(self) -> bool:
        return self.delay_s == STEP_S

    def __str__(self) -> str:
        return f"{self.source} -> {self.target}"


@dataclass(frozen=True, kw_only=True)
class Component:
    name: str
    label: str  # how messages name it
    key: Key
    spec: ComponentSpec
    recorded: tuple[Variable, ...] = ()
    is_short_form: bool = False  # a member's `simulator` or `fmu`

    @property
    def kind(self) -> Literal["simulator", "fmu", "modelica"]:
        if self.spec.modelica is not None:
            return "modelica"
        return "fmu" if self.spec.is_fmu else "simulator"


@dataclass(frozen=True)
class Wiring:
    components: Mapping[str, Component] = field(default_factory=dict)
    links: tuple[Link, ...] = ()

    def links_into(self, component: str) -> list[Link]:
        return self._by_end.get(("target", component), [])

    def links_from(self, component: str) -> list[Link]:
        return self._by_end.get(("source", component), [])

    @cached_property
    def _by_end(self) -> dict[tuple[str, str | None], list[Link]]:
        found: dict[tuple[str, str | None], list[Link]] = {}
        for link in self.links:
            found.setdefault(("source", component_of(link.source)), []).append(link)
            found.setdefault(("target", component_of(link.target)), []).append(link)
        return found

    @cached_property
    def driven(self) -> dict[Port, list[Link]]:
        """The ports that components drive, each with the links whose values add up there."""
        driven: dict[Port, list[Link]] = {}
        for link in self.links:
            if isinstance(link.target, Port):
                driven.setdefault(link.target, []).append(link)
        return driven

    @cached_property
    def driven_profiles(self) -> dict[tuple[str, str], Port]:
        """The loads and plants whose actual power a component gives."""
        return {port.member: port for port in self.driven if port.name == AVAILABLE}

    @cached_property
    def real_units(self) -> dict[tuple[str, str], dict[str, Port]]:
        """The units that a component stands for, each with its driven ports by name."""
        units: dict[tuple[str, str], dict[str, Port]] = {}
        for port in self.driven:
            if port.name != AVAILABLE:
                units.setdefault(port.member, {})[port.name] = port
        return units

    def known(self, link: Link) -> Stage:
        """When a link from the testbed, or from a series, has its value."""
        port = link.source
        if not isinstance(port, Port) or port.known == Stage.AHEAD:
            return Stage.AHEAD
        if link.is_a_step_late:
            return Stage.START
        assert port.known is not None
        is_real_output = port.name in ("p_kw", "q_kvar") and port.member in self.real_units
        return Stage.END if is_real_output else port.known

    def feeding(self, links: Iterable[Link], within_step: bool = False) -> dict[Link, Link | None]:
        """These links, and all that lead to them through components, each with the next link on the way."""
        found: dict[Link, Link | None] = {}
        waiting: list[tuple[Link, Link | None]] = [(link, None) for link in links]
        for link, following in waiting:
            if link in found:
                continue
            found[link] = following
            if isinstance(link.source, Variable) and not (within_step and link.is_a_step_late):
                waiting += [(earlier, link) for earlier in self.links_into(link.source.component)]
        return found

    def unforeseen(self, links: Iterable[Link]) -> list[Link]:
        """The links from the testbed that keep the values on these links from being known ahead."""
        from_outside = [link for link in self.feeding(links) if not isinstance(link.source, Variable)]
        return [link for link in from_outside if self.known(link) > Stage.AHEAD]

    def is_told_set_point(self, port: Port) -> bool:
        """Whether what drives a unit's port depends on that unit's active set-point."""
        sources = (link.source for link in self.feeding(self.driven[port]) if isinstance(link.source, Port))
        return any(source.member == port.member and source.name == "set_p_kw" for source in sources)

    def stage(self, component: str) -> Stage:
        """When all its inputs of a step are known, so that it can take that step."""
        links = self.links_into(component)
        if not self.unforeseen(links):
            return Stage.AHEAD
        in_step = self.feeding(links, within_step=True)
        return max([Stage.START, *(self.known(link) for link in in_step if isinstance(link.source, Port))])

    def for_plans(self) -> "Wiring":
        """Only what a plan can depend on: the components that give a load or a plant, and can run ahead."""
        wanted = [self.driven[port] for port in self.driven_profiles.values()]
        kept = self.feeding(link for links in wanted if not self.unforeseen(links) for link in links)
        names = {component_of(link.source) for link in kept}
        return Wiring(
            {name: component for name, component in self.components.items() if name in names},
            tuple(link for link in self.links if link in kept),
        )


def component_of(end: Variable | Port | SeriesEnd) -> str | None:
    return end.component if isinstance(end, Variable) else None
