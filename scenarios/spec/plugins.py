"""The keys that bring in other people's code and models. docs/reference/scenario.md describes them."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, JsonValue, model_validator

from scenarios.clock import STEP_S
from scenarios.spec.fields import Address, KeyFaultError, Name, Spec
from scenarios.spec.series import Series

FMU_STEP_S = 60.0
LEAST_STEP_S = 0.01
Checksum = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]


def _reference(text: str) -> str:
    if not re.fullmatch(r"<.*>|.+:[^\W\d]\w*", text):
        raise ValueError("must be FILE.py:CLASS or MODULE:CLASS")
    return text


def dividing_a_step(seconds: float) -> float:
    if abs(STEP_S / seconds - round(STEP_S / seconds)) > 1e-9:
        raise ValueError(f"must divide a step of {STEP_S} s, as 1, 10 and 60 do")
    return seconds


def require_one_way_to_start(spec: Spec, ways: tuple[str, ...]) -> str:
    """Returns the one that is given."""
    given = [key for key in ways if getattr(spec, key) is not None]
    if len(given) != 1:
        key = given[1] if given else ways[0]
        raise KeyFaultError(key, f"give exactly one of {', '.join(ways[:-1])} and {ways[-1]}")
    [way] = given
    if way == "cmd" and "%(addr)s" not in getattr(spec, way):
        raise KeyFaultError("cmd", "must hold %(addr)s, for the address that the simulator connects to")
    return way


Reference = Annotated[Name, AfterValidator(_reference)]
SubStep = Annotated[float, Field(ge=LEAST_STEP_S, le=STEP_S), AfterValidator(dividing_a_step)]


class Code(Spec):
    """A class, and the arguments to make it with."""

    python: Reference
    params: dict[str, JsonValue] = {}
    sha256: Checksum | None = None


class Plugins(Spec):
    policy: Code | None = None
    forecaster: Code | None = None
    realtime: Code | None = None


class SimulatorSpec(Spec):
    """The short form of a mosaik simulator whose attribute is a member's actual power."""

    python: Reference | None = None
    cmd: Name | None = None
    connect: Address | None = None
    params: dict[str, JsonValue] = {}
    model: Name | None = None
    model_params: dict[str, JsonValue] = {}
    attribute: Name
    unit: Literal["W", "kW", "MW"]
    scale: float = 1.0
    clip: bool = False
    time_resolution: SubStep = 1.0
    folder: Name | None = None
    sha256: Checksum | None = None

    @model_validator(mode="after")
    def _one_way_to_start(self) -> Self:
        require_one_way_to_start(self, ("python", "cmd", "connect"))
        return self


class Port(Spec):
    """A variable of an FMU. The quantity is its value, in the scenario's unit, times `scale`."""

    variable: Name
    unit: Name | None = None
    scale: float = 1.0

    @model_validator(mode="after")
    def _invertible(self) -> Self:
        if not self.scale:
            raise KeyFaultError("scale", "must not be 0")
        return self


class FmuInputs(Spec):
    p_kw: Port | None = None
    q_kvar: Port | None = None


class FmuOutputs(Spec):
    p_kw: Port
    q_kvar: Port | None = None
    soc_percent: Port | None = None
    p_max_kw: Port | None = None


class FmuSeries(Spec):
    variable: Name
    value: Series


class FmuSpec(Spec):
    """The short form of an FMU that stands for one unit, load or plant."""

    file: Name
    compile: bool = False
    step_s: SubStep = FMU_STEP_S
    substep_s: SubStep | None = None
    parameters: dict[str, JsonValue] = {}
    series: list[FmuSeries] = []
    inputs: FmuInputs = FmuInputs()
    outputs: FmuOutputs
    sha256: Checksum | None = None
