"""The keys of `network`. docs/reference/networks.md describes each."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from scenarios.spec.fields import Cost, KeyFaultError, Name, Positive, Spec, ordered
from scenarios.spec.members import PlantKind
from scenarios.spec.series import Series

_ONE = {"type": ["string", "integer"]}
Names = Annotated[
    list[Name],
    Field(min_length=1),
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),  # one needs no brackets
    WithJsonSchema({"anyOf": [_ONE, {"type": "array", "items": _ONE, "minItems": 1}]}),
]


class Oltc(Spec):
    """The on-load tap changer: on these transformers or, without any, on the slack's voltage."""

    transformer: Names | None = None
    step_percent: Annotated[float, Field(ge=0.1)] | None = None
    max_percent: Annotated[float, Field(ge=0, le=50)] | None = None
    move_cost: Annotated[Cost, Field(ge=0)] = 0.0
    max_moves_per_day: Annotated[int, Field(ge=0, le=1000)] | None = None

    @model_validator(mode="after")
    def _has_steps(self) -> Self:
        for key in "step_percent", "max_percent":
            if self.transformer is None and getattr(self, key) is None:
                raise KeyFaultError(key, "this key is required, unless a `transformer` has it in its data")
        return self


class NetworkSource(Spec):
    """The keys that say which network is meant."""

    source: Name
    max_current_a: Positive | None = None
    line_rating_factor: Annotated[float, Field(ge=0.01, le=100)] | None = None
    slack: Name | None = None
    generators: Literal["static"] | None = None
    ignore: Names | None = None


class NetworkSpec(NetworkSource):
    voltage_limits_pu: Annotated[list[Annotated[float, Field(gt=0, le=2)]], AfterValidator(ordered)]
    limits: Literal["own", "scenario"] | None = None  # None is `scenario`, with a warning where they differ
    oltc: Oltc | None = None
    curtail_plants: bool | None = None
    actual_impedance_factor: Annotated[float, Field(ge=0.1, le=10)] | None = None
    sgen_kind: PlantKind | None = None
    load_profile: Series = 1.0
    sgen_profile: Series = 1.0
    solar_profile: Series | None = None
    wind_profile: Series | None = None
    storage_profile: Series | None = None


PROFILE_KEYS = tuple(key for key in NetworkSpec.model_fields if key.endswith("_profile"))
