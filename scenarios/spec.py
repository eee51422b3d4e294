"""The scenario file, format 1, as typed models. docs/scenario.md describes each key."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal, Self
from unicodedata import category
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from scenarios.clock import STEP_MIN
from scenarios.errors import suggestion

FORMAT = 1


def _text(value: object) -> object:
    return str(value) if type(value) is int else value


def _name(value: str) -> str:
    if not value.strip() or any(category(character) in ("Cc", "Cs", "Zl", "Zp") for character in value):
        raise ValueError("must not be blank or hold control characters")
    return value


def _date(value: object) -> object:
    try:
        return date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError("must be a date, written as 2024-06-12") from None


def _zone(name: str) -> str:
    if name not in (zones := available_timezones()):
        raise ValueError(f"unknown time zone. {suggestion(name, sorted(zones))}")
    return name


def _ordered(pair: list[float]) -> list[float]:
    if len(pair) != 2 or pair[0] > pair[1]:
        raise ValueError("must be [low, high], with low no greater than high")
    return pair


def _only(default: object, reason: str) -> AfterValidator:
    """For a key of the format whose other values are not modelled: refusing beats ignoring."""

    def check(value: object) -> object:
        if value != default:
            raise ValueError(f"not supported: {reason}")
        return value

    return AfterValidator(check)


Name = Annotated[str, BeforeValidator(_text), AfterValidator(_name)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Rating = Annotated[float, Field(ge=0, le=1e6)]  # a gigawatt: the solvers need real ratings, not "no limit"
Percent = Annotated[float, Field(ge=0, le=100)]
Cost = Annotated[float, Field(gt=-1e9, lt=1e9)]
Lossless = Annotated[float, _only(1, "batteries are lossless, so the efficiency must be 1")]


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise KeyFaultError(str(key), f"unknown key. {suggestion(str(key), cls.model_fields)}")
        return data

    def _require_order(self, *keys: str) -> Self:
        for low, high in pairwise(keys):
            if getattr(self, low) > getattr(self, high):
                raise KeyFaultError(low, f"must not exceed {high} = {getattr(self, high):g}")
        return self


class KeyFaultError(ValueError):
    """A fault that a model finds in one of its keys."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class FileSeries(Spec):
    file: Name
    column: Name
    scale: float = 1.0
    offset: float = 0.0


def _series_form(value: object) -> str:
    return (
        "<file>"
        if isinstance(value, dict | FileSeries)
        else "<list>"
        if isinstance(value, list)
        else "<number>"
    )


Series = Annotated[
    Annotated[float, Tag("<number>")]
    | Annotated[list[float], Tag("<list>")]
    | Annotated[FileSeries, Tag("<file>")],
    Discriminator(_series_form),
]


class TimeSpec(Spec):
    start: Annotated[date, BeforeValidator(_date), Field(ge=date(1970, 1, 1), le=date(2200, 1, 1))]
    timezone: Annotated[str, AfterValidator(_zone)]
    days: Annotated[int, _only(1, "a run covers one day")] = 1


class Oltc(Spec):
    step_percent: Annotated[float, Field(ge=0.1)]
    max_percent: Annotated[float, Field(ge=0, le=50)]


class NetworkSpec(Spec):
    source: Name
    voltage_limits_pu: Annotated[list[Annotated[float, Field(gt=0, le=2)]], AfterValidator(_ordered)]
    max_current_a: Positive | None = None
    oltc: Oltc | None = None
    load_profile: Series = 1.0
    sgen_profile: Series = 1.0


class MarketSpec(Spec):
    buy_price: Series
    sell_price: Series
    reserve_up_price: Series
    reserve_down_price: Series
    min_reserve_up_kw: Series
    min_reserve_down_kw: Series
    shortage_price: Series | None = None
    surplus_price: Series | None = None
    reserve_shortfall_price: Series | None = None


class FuelCost(Spec):
    """EUR a step: a E^2 + b E + c, with E the step's energy in kWh."""

    a: Annotated[Cost, Field(ge=0)]
    b: Cost
    c: Cost


class Generator(Spec):
    name: Name
    p_min_kw: Rating
    p_max_kw: Rating
    s_max_kva: Rating
    cost: FuelCost

    @model_validator(mode="after")
    def _ratings(self) -> Self:
        return self._require_order("p_min_kw", "p_max_kw", "s_max_kva")


class Battery(Spec):
    name: Name
    p_max_kw: Rating
    q_max_kvar: Rating
    capacity_kwh: Annotated[float, Field(gt=0, le=1e7)]
    soc_initial_percent: Percent
    soc_min_percent: Percent
    soc_max_percent: Percent
    ramp_cost: Annotated[Cost, Field(ge=0)]
    charge_efficiency: Lossless = 1.0
    discharge_efficiency: Lossless = 1.0

    @model_validator(mode="after")
    def _charge_levels(self) -> Self:
        return self._require_order("soc_min_percent", "soc_initial_percent", "soc_max_percent")

    @property
    def initial_kwh(self) -> float:
        return self.capacity_kwh * self.soc_initial_percent / 100

    @property
    def min_kwh(self) -> float:
        return self.capacity_kwh * self.soc_min_percent / 100

    @property
    def max_kwh(self) -> float:
        return self.capacity_kwh * self.soc_max_percent / 100


class LoadSpec(Spec):
    forecast_kw: Series
    actual_kw: Series | None = None
    power_factor: Annotated[float, Field(gt=0, le=1)]


class PlantSpec(Spec):
    name: Name
    kind: Literal["solar", "wind"] = "solar"
    rated_kw: NonNegative
    forecast_kw: Series
    actual_kw: Series | None = None


class RenewableSpec(PlantSpec):
    q_max_kvar: Rating
    curtailable: Annotated[bool, _only(False, "Phase 1 takes all renewable output")] = False


class MemberLoadSpec(LoadSpec):
    name: Name
    bus: Name


class MemberPlantSpec(PlantSpec):
    bus: Name


class MicrogridSpec(Spec):
    name: Name
    bus: Name
    output_limits_kw: Annotated[list[float], AfterValidator(_ordered)] | None = None
    load: LoadSpec | None = None
    generators: list[Generator] = []
    batteries: list[Battery] = []
    renewables: list[RenewableSpec] = []


class ErrorModel(Spec):
    """Forecast error as a fraction of the day-ahead forecast; `correlation` is from step to step."""

    std: Annotated[float, Field(ge=0, le=2)]
    correlation: Annotated[float, Field(ge=0, le=1)] = 0.95
    bias: Annotated[float, Field(ge=-1, le=2)] = 0.0


class ForecastErrorSpec(Spec):
    load: ErrorModel = ErrorModel(std=0)
    renewable: ErrorModel = ErrorModel(std=0)


class Phase1Settings(Spec):
    method: Literal["sharing", "paper", "central"] = "sharing"
    max_rounds: Annotated[int, Field(ge=1, le=5000)] = 500
    paper_step_size: Positive = 1e-5  # EUR/kW^2; the paper's value for four microgrids


class Phase2Settings(Spec):
    curtailment_weight: Positive = 1e6
    tap_weight: NonNegative = 100.0


class Control(Spec):
    policy: Literal["open_loop", "replan"] = "replan"
    replan_every_min: Annotated[int, Field(gt=0, multiple_of=STEP_MIN)] = 60
    mgcc: Literal["in_process"] = "in_process"
    phase1: Phase1Settings = Phase1Settings()
    phase2: Phase2Settings = Phase2Settings()


class ScenarioSpec(Spec):
    format: Annotated[int, _only(FORMAT, f"this version reads format {FORMAT}")]
    name: Name
    description: str = ""
    seed: Annotated[int, Field(ge=0)] = 0
    time: TimeSpec
    network: NetworkSpec
    market: MarketSpec
    microgrids: Annotated[list[MicrogridSpec], Field(min_length=1)]
    loads: list[MemberLoadSpec] = []
    renewables: list[MemberPlantSpec] = []
    forecast_error: ForecastErrorSpec = ForecastErrorSpec()
    control: Control = Control()
