"""Putting the components' mosaik world together from the scenario's wiring."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from mosaik.proxies import LocalProxy
from mosaik.starters import Starter

from controllers.errors import SimulatorError, printable
from scenarios.arrays import Floats
from scenarios.components.conversions import LinkUnits, stated_unit
from scenarios.components.ports import Port, Stage
from scenarios.components.units import Conversion
from scenarios.components.wiring import Link, Variable, Wiring
from scenarios.errors import InputError
from scenarios.files.document import Document, Key
from scenarios.plugins.fmu_description import REALS, Fmu
from scenarios.spec.components import EntitySpec
from simulators.components.boundary import END, GATE, MEAN, MODEL, VALUE, Gate, Sink, Source, Watched
from simulators.components.entities import Entities, create_entities
from simulators.components.proxy import Supervised
from simulators.components.ticks import Ticks


@dataclass(frozen=True, kw_only=True)
class ComponentParts:
    """What the world is made of. The mappings are by the component's name."""

    document: Document
    wiring: Wiring
    ticks: Ticks
    proxies: Mapping[str, Supervised]
    entities: Mapping[str, Mapping[str, EntitySpec]]
    fmus: Mapping[str, Fmu]
    units: Mapping[Link, LinkUnits]


@dataclass
class StageParts:
    gate: Gate
    sources: dict[Link, str] = field(default_factory=dict)  # the source's entity for each link
    watched: dict[Variable, Watched] = field(default_factory=dict)  # in the order of the sink's columns


@dataclass
class Assembled:
    stages: dict[Stage, StageParts] = field(default_factory=dict)  # those that are in use
    # Of each link into the testbed: the variables that it adds up and, of an FMU, their values at the start.
    variables: dict[Link, list[Variable]] = field(default_factory=dict)
    at_start: dict[Link, float] = field(default_factory=dict)


class _Given(Starter):
    """Starts nothing, and hands mosaik what was started for it."""

    api_version = None

    def __init__(self, simulator: Any) -> None:
        self._simulator = simulator

    async def start(self, sim_id: str, mosaik_remote: Any, mosaik_config: object) -> Any:
        if not isinstance(self._simulator, Supervised):
            return LocalProxy(self._simulator, mosaik_remote)
        self._simulator.calls.mosaik = mosaik_remote
        return self._simulator

    @classmethod
    def from_starter_config(cls, starter_config: object) -> None:
        return None


class Assembler:
    def __init__(self, world: Any, parts: ComponentParts, on_step: Callable[[Floats], None]) -> None:
        self._world = world
        self._parts = parts
        self._wiring = parts.wiring
        self._on_step = on_step
        self._assembled = Assembled()
        self._entities: dict[str, Entities] = {}
        self._hidden: dict[str, Any] = {}  # each component's entity for the gate

    async def assemble(self) -> Assembled:
        wiring = self._wiring
        for name in wiring.components:
            await self._start(name)
        stages = {name: wiring.stage(name) for name in wiring.components}
        from_testbed = [link for link in wiring.links if not isinstance(link.source, Variable)]
        for stage in sorted({*stages.values(), *map(wiring.known, from_testbed)}):
            names = [name for name in stages if stages[name] == stage]
            await self._add_stage(
                stage, names, [link for link in from_testbed if wiring.known(link) == stage]
            )
        for link in wiring.links:
            if isinstance(link.source, Variable) and isinstance(link.target, Variable):
                self._connect_components(link, link.source)
        # A recorder may ask mosaik for all entities, and store them.
        graph = self._world.entity_graph
        graph.remove_nodes_from(
            [node for node in graph if node.endswith(GATE) or node.startswith("testbed-sink")]
        )
        return self._assembled

    async def _start(self, name: str) -> None:
        component = self._wiring.components[name]
        try:
            factory = await self._world.start(_Given(self._parts.proxies[name]), sim_id=name)
        except (SimulatorError, InputError):
            raise
        except Exception as error:  # mosaik's checks of the description raise several kinds
            raise SimulatorError(f"{component.label} is refused by mosaik: {printable(error)}") from None
        self._entities[name] = await create_entities(component, factory, self._parts.entities[name])
        [self._hidden[name]] = await factory.models[GATE].create(1)

    async def _add_stage(self, stage: Stage, names: list[str], links: list[Link]) -> None:
        world, ticks = self._world, self._parts.ticks
        suffix = stage.name.lower()
        parts = self._assembled.stages[stage] = StageParts(Gate(ticks))
        senders = await self._watch(parts, names)
        gates = await world.start(_Given(parts.gate), sim_id=f"testbed-gate-{suffix}")
        sources = await world.start(_Given(Source(ticks)), sim_id=f"testbed-{suffix}")
        sinks = await world.start(
            _Given(Sink(ticks, list(parts.watched.values()), self._on_step)), sim_id=f"testbed-sink-{suffix}"
        )
        gate, source, sink = [await each.models[MODEL](name=GATE) for each in (gates, sources, sinks)]
        world.connect(gate, source, VALUE)
        world.connect(source, sink, GATE)
        for name in names:
            world.connect(gate, self._hidden[name], GATE)
            world.connect(self._hidden[name], sink, GATE)
        for number, variable in enumerate(parts.watched):
            world.connect(
                senders[variable], await sinks.models[MODEL](name=str(number)), (variable.name, VALUE)
            )
        taken = {GATE}
        for link in links:
            name = str(link.source) if isinstance(link.source, Port) else f"series-{len(taken)}"
            while name in taken:
                name += "'"
            taken.add(name)
            parts.sources[link] = name
            self._connect(link, await sources.models[MODEL](name=name), VALUE)

    async def _watch(self, stage: StageParts, names: list[str]) -> dict[Variable, Any]:
        """Note what the testbed reads of these components. Returns the entity of each variable."""
        fmus = self._parts.fmus
        senders = {}
        counted: dict[tuple[Variable, Port, int], Link] = {}

        def watch(key: Key, given: Variable) -> list[Variable]:
            found = self._find(key, given, is_input=False)
            senders.update(found)
            for variable in (each for each in found if each not in stage.watched):
                stage.watched[variable] = Watched(
                    variable=variable,
                    label=self._wiring.components[given.component].label,
                    unit=stated_unit(given, self._wiring, fmus),
                    has_statistics=given.component in fmus,
                    drives=False,
                )
            return list(found)

        for name in names:
            component = self._wiring.components[name]
            for link in self._wiring.links_from(name):
                assert isinstance(link.source, Variable)
                if not isinstance(link.target, Port):
                    continue
                variables = self._assembled.variables[link] = watch(link.key, link.source)
                for variable in variables:
                    if counted.setdefault((variable, link.target, link.delay_s), link) is not link:
                        raise self._parts.document.error(
                            link.key, f"{variable} would count twice at {link.target}."
                        )
                    known = stage.watched[variable]
                    initial = known.initial if link.initial is None else link.initial
                    unit = self._parts.units[link].source
                    stage.watched[variable] = replace(known, drives=True, initial=initial, unit=unit)
                if name in fmus:
                    entity = senders[variables[0]]
                    data = await self._world.get_data([entity], link.source.name)
                    self._assembled.at_start[link] = data[entity][link.source.name][END]
            for k, variable in enumerate(component.recorded):
                watch((*component.key, "record", k), variable)
        return senders

    def _connect_components(self, link: Link, source: Variable) -> None:
        convert = _checked(link, self._parts.units[link].convert)
        transform = convert
        if source.component in self._parts.fmus:
            is_real = self._parts.fmus[source.component].variables[source.name].type in REALS

            def transform(statistics: list[float]) -> Any:
                return convert(statistics[MEAN if is_real else END])

        options: dict[str, Any] = {"transform": transform, "time_shifted": self._parts.ticks.of(link.delay_s)}
        if link.delay_s or link.initial is not None:
            options["initial_data"] = None if link.initial is None else convert(link.initial)
        for variable, sender in self._find(link.key, source, is_input=False).items():
            self._connect(link, sender, variable.name, **options)

    def _connect(self, link: Link, sender: Any, attribute: str, **options: Any) -> None:
        assert isinstance(link.target, Variable)
        proxy = self._parts.proxies[link.target.component]
        for target, receiver in self._find(link.key, link.target, is_input=True).items():
            self._world.connect_one(sender, receiver, attribute, target.name, **options)
            key = receiver.eid, target.name, sender.full_id
            proxy.is_triggered |= receiver.triggered_by(target.name)
            if key in proxy.connected:
                raise self._parts.document.error(link.key, f"{target} has an input from this entity already.")
            proxy.connected.add(key)
            if not sender.is_persistent(attribute):
                proxy.events.add(key)
            if link.as_list:
                proxy.lists.add(key)

    def _find(self, key: Key, variable: Variable, is_input: bool) -> dict[Variable, Any]:
        try:
            return self._entities[variable.component].find(variable, is_input)
        except InputError as error:
            raise self._parts.document.error(key, str(error)) from None


def _checked(link: Link, conversion: Conversion) -> Callable[[Any], Any]:
    """Without a conversion, any value passes as it is."""

    def convert(value: Any) -> Any:
        if conversion.changes_nothing:
            return value
        if not isinstance(value, Real):
            raise SimulatorError(
                f"{link.source} is {value!r:.40}, which cannot be converted for {link.target}"
            )
        return conversion(value)

    return convert
