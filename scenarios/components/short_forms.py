"""A member's keys `simulator` and `fmu`, written out as a component and its links."""

from collections.abc import Iterator, Mapping

from scenarios.components.ports import AVAILABLE, Port
from scenarios.components.wiring import Component, Link, SeriesEnd, Variable
from scenarios.errors import InputError
from scenarios.files.document import Key
from scenarios.plugins.references import Part
from scenarios.spec.components import ComponentSpec
from scenarios.spec.members import Follower
from scenarios.spec.microgrid import Battery, Generator
from scenarios.spec.plugins import FmuSpec, SimulatorSpec
from scenarios.spec.series import FileSeries, Series


def from_simulator(
    name: str, key: Key, spec: SimulatorSpec, ports: Mapping[str, Port]
) -> tuple[Component, list[Link]]:
    """`ports` are the member's own, by name."""
    keys = spec.model_dump(exclude={"attribute", "unit", "scale", "clip"})
    component = Component(
        name=name, label=f"the simulator of {name}", key=key, spec=ComponentSpec(**keys), is_short_form=True
    )
    link = Link(
        key=key,
        source=Variable(name, spec.attribute),
        target=ports[AVAILABLE],
        unit=spec.unit,
        scale=spec.scale,
        clip=spec.clip,
    )
    return component, [link]


def from_fmu(
    name: str, key: Key, spec: FmuSpec, ports: Mapping[str, Port], part: Part
) -> tuple[Component, list[Link]]:
    if problems := _mapping_problems(spec, part):
        raise InputError("\n".join(problems))
    keys = spec.model_dump(include={"compile", "step_s", "substep_s", "parameters", "sha256"})
    component = Component(
        name=name,
        label=f"the FMU of {name}",
        key=key,
        spec=ComponentSpec(fmu=spec.file, **keys),
        is_short_form=True,
    )
    return component, list(_fmu_links(name, key, spec, ports, isinstance(part, Follower)))


def series_end(key: Key, series: Series) -> SeriesEnd:
    if isinstance(series, FileSeries):
        return SeriesEnd(key, series.column or series.file)
    return SeriesEnd(key, f"{series:g}" if isinstance(series, float) else f"of {len(series)} values")


def _fmu_links(
    name: str, key: Key, spec: FmuSpec, ports: Mapping[str, Port], follows: bool
) -> Iterator[Link]:
    """A load's or plant's FMU is told the power that the member would have without it."""
    for quantity, mapped in spec.inputs:
        if mapped is not None:
            yield Link(
                key=(*key, "inputs", quantity),
                source=ports["profile_kw" if follows else f"set_{quantity}"],
                target=Variable(name, mapped.variable),
                unit=mapped.unit,
                scale=1 / mapped.scale,
            )
    for k, item in enumerate(spec.series):
        source = series_end((*key, "series", k, "value"), item.value)
        yield Link(key=(*key, "series", k), source=source, target=Variable(name, item.variable))
    for quantity, mapped in spec.outputs:
        if mapped is not None:
            yield Link(
                key=(*key, "outputs", quantity),
                source=Variable(name, mapped.variable),
                target=ports[AVAILABLE if follows else quantity],
                unit=mapped.unit,
                scale=mapped.scale,
            )


def _mapping_problems(spec: FmuSpec, part: Part) -> list[str]:
    """The quantities that a unit of this kind must map and does not, and those that it has no use for."""
    mapped = {f"inputs.{name}" for name, port in spec.inputs if port}
    mapped |= {f"outputs.{name}" for name, port in spec.outputs if port}
    kind = "a load or plant"
    needed = set()
    allowed = {"inputs.p_kw", "outputs.p_kw"}
    if isinstance(part, Generator | Battery):
        kind = "a generator"
        needed.add("inputs.p_kw")
        allowed.add("outputs.p_max_kw")
        if any("q_kvar" in each for each in mapped):
            needed |= {"inputs.q_kvar", "outputs.q_kvar"}
    if isinstance(part, Battery):
        kind = "a battery"
        needed.add("outputs.soc_percent")
    allowed |= needed
    problems = [f"{each} is required for {kind}." for each in sorted(needed - mapped)]
    return problems + [f"{each} has no meaning for {kind}." for each in sorted(mapped - allowed)]
