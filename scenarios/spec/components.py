"""The keys of components and their connections. docs/reference/components.md describes them."""

from typing import Annotated, Self

from pydantic import AfterValidator, ConfigDict, Discriminator, Field, JsonValue, Tag, model_validator

from scenarios.clock import STEP_S
from scenarios.spec.fields import Address, KeyFaultError, Name, Spec
from scenarios.spec.plugins import (
    FMU_STEP_S,
    LEAST_STEP_S,
    Checksum,
    Reference,
    SubStep,
    dividing_a_step,
    require_one_way_to_start,
)
from scenarios.spec.series import FileSeries, Series

_WAYS = "python", "cmd", "connect", "fmu", "modelica"
_SIMULATOR = "python", "cmd", "connect"
_FMI = "fmu", "modelica"
# The ways to start a component with which each of these keys has a meaning.
_MEANT_FOR = {
    **dict.fromkeys(("params", "model_params", "count", "entities", "time_resolution", "folder"), _SIMULATOR),
    **dict.fromkeys(("parameters", "step_s", "substep_s"), _FMI),
    "model": (*_SIMULATOR, "modelica"),
    "compile": ("fmu",),
}


def _tick(seconds: float) -> float:
    return seconds if seconds.is_integer() else dividing_a_step(seconds)


def _end_form(value: object) -> str:
    return "<names>" if isinstance(value, list) else "<name>"


def _source_form(value: object) -> str:
    is_end = isinstance(value, str) or (isinstance(value, list) and any(isinstance(v, str) for v in value))
    return "<end>" if is_end else "<series>"


End = Annotated[
    Annotated[Name, Tag("<name>")] | Annotated[list[Name], Field(min_length=1), Tag("<names>")],
    Discriminator(_end_form),
]
Source = Annotated[
    Annotated[End, Tag("<end>")] | Annotated[Series, Tag("<series>")], Discriminator(_source_form)
]


class EntitySpec(Spec):
    """One of the entities that a mosaik simulator creates."""

    model: Name | None = None
    model_params: dict[str, JsonValue] = {}


class ComponentSpec(Spec):
    """A mosaik simulator, an FMU or a Modelica source."""

    python: Reference | None = None
    cmd: Name | None = None
    connect: Address | None = None
    fmu: Name | None = None
    modelica: Name | None = None
    params: dict[str, JsonValue] = {}
    model: Name | None = None
    model_params: dict[str, JsonValue] = {}
    count: Annotated[int, Field(ge=1, le=10_000)] = 1
    entities: dict[Name, EntitySpec] = {}
    time_resolution: Annotated[float, Field(ge=LEAST_STEP_S, le=86400), AfterValidator(_tick)] = 1.0
    folder: Name | None = None
    compile: bool = False
    parameters: dict[str, JsonValue] = {}
    step_s: SubStep = FMU_STEP_S
    substep_s: SubStep | None = None
    record: list[End] = []
    sha256: Checksum | None = None

    @property
    def is_fmu(self) -> bool:
        """A Modelica source runs as an FMU too."""
        return self.fmu is not None or self.modelica is not None

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        way = require_one_way_to_start(self, _WAYS)
        for key, ways in _MEANT_FOR.items():
            if way not in ways and getattr(self, key) != ComponentSpec.model_fields[key].default:
                advice = ". Set its variables in `parameters`" if key.endswith("params") else ""
                raise KeyFaultError(key, f"has no meaning with `{way}`{advice}")
        if self.entities and self.count > 1:
            raise KeyFaultError("count", "give either count or entities")
        if self.substep_s is not None and self.substep_s > self.step_s:
            raise KeyFaultError("substep_s", f"must not exceed step_s = {self.step_s:g}")
        return self


class ConnectionSpec(Spec):
    """What arrives is the source's value, converted to the target's unit, times `scale`."""

    model_config = ConfigDict(serialize_by_alias=True)

    source: Source = Field(alias="from")
    target: End = Field(alias="to")
    unit: Name | None = None
    scale: float = 1.0
    clip: bool = False
    as_list: bool = False
    delayed: bool = False
    delay_s: Annotated[int, Field(ge=1, le=STEP_S)] | None = None
    initial: JsonValue = None

    @property
    def is_from_series(self) -> bool:
        return isinstance(self.source, float | FileSeries) or _source_form(self.source) == "<series>"

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if not self.scale:
            raise KeyFaultError("scale", "must not be 0")
        if self.delay_s is not None and not self.delayed:
            raise KeyFaultError("delay_s", "needs `delayed: true`")
        return self
