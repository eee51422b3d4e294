"""The scenario file, format 1, as typed models. docs/scenario.md describes each key."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    WithJsonSchema,
    model_validator,
)

from scenarios.clock import STEP_MIN
from scenarios.spec.events import EventSpec
from scenarios.spec.fields import (
    Address,
    Fraction,
    KeyFaultError,
    Minutes,
    Name,
    NonNegative,
    Positive,
    Rating,
    Spec,
    iso_date,
    known_zone,
    only,
    ordered,
)
from scenarios.spec.microgrid import Battery, Generator, Price, Shedding, ShiftableLoad
from scenarios.spec.network import NetworkSource
from scenarios.spec.plugins import Code, FmuSpec, Plugins, SimulatorSpec
from scenarios.spec.series import DataSource, FileColumn, Series

FORMAT = 1
Kind = Literal["load", "solar", "wind"]
Policy = Literal["open_loop", "replan", "reschedule", "robust", "selfish", "perfect", "custom"]


class TimeSpec(Spec):
    start: Annotated[date, BeforeValidator(iso_date)]
    timezone: Annotated[str, AfterValidator(known_zone)]
    days: Annotated[int, Field(ge=1, le=366)] = 1


class Oltc(Spec):
    step_percent: Annotated[float, Field(ge=0.1)]
    max_percent: Annotated[float, Field(ge=0, le=50)]
    move_cost: Price = 0.0
    max_moves_per_day: Annotated[int, Field(ge=0, le=1000)] | None = None

    @property
    def max_tap(self) -> int:
        return int(self.max_percent / self.step_percent + 1e-9)


class NetworkSpec(NetworkSource):
    voltage_limits_pu: Annotated[list[Annotated[float, Field(gt=0, le=2)]], AfterValidator(ordered)]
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
    activation_kw: Series | None = None
    activation_up_price: Series | None = None
    activation_down_price: Series | None = None
    reserve_duration_min: Annotated[float, Field(ge=STEP_MIN, le=1440)] = float(STEP_MIN)


class Follower(Spec):
    """A load or a plant: its forecast, and where its actual power comes from."""

    forecast_kw: Series
    actual_kw: Series | None = None
    intraday_kw: FileColumn | None = None
    simulator: SimulatorSpec | None = None
    fmu: FmuSpec | None = None

    @model_validator(mode="after")
    def _one_reality(self) -> Self:
        model = "simulator" if self.simulator else "fmu" if self.fmu and not self.fmu.inputs.p_kw else None
        if self.simulator and self.fmu:
            raise KeyFaultError("fmu", "the simulator gives the actual power, so leave one of them out")
        if model and self.actual_kw is not None:
            raise KeyFaultError("actual_kw", f"the {model} gives the actual power, so leave this out")
        return self


class LoadSpec(Follower):
    power_factor: Annotated[float, Field(gt=0, le=1)]


class PlantSpec(Follower):
    name: Name
    kind: Literal["solar", "wind"] = "solar"
    rated_kw: NonNegative


class RenewableSpec(PlantSpec):
    q_max_kvar: Rating
    curtailable: bool = False


class OwnLoadSpec(LoadSpec):
    shed: Shedding | None = None


class MemberLoadSpec(LoadSpec):
    name: Name
    bus: Name


class MemberPlantSpec(PlantSpec):
    bus: Name


class MicrogridSpec(Spec):
    name: Name
    bus: Name
    output_limits_kw: Annotated[list[float], AfterValidator(ordered)] | None = None
    load: OwnLoadSpec | None = None
    generators: list[Generator] = []
    batteries: list[Battery] = []
    renewables: list[RenewableSpec] = []
    shiftable_loads: list[ShiftableLoad] = []
    mgcc: Code | None = None
    address: Address | None = None

    @model_validator(mode="after")
    def _secrets_stay_with_the_owner(self) -> Self:
        for key, value in self if self.address else ():
            if value and key not in ("name", "bus", "address"):
                raise KeyFaultError(key, "a microgrid with an address keeps this in its owner's file")
        return self


class Process(Spec):
    """Reality is forecast (1 + bias + std x), with x of unit variance and this correlation a step."""

    std: Annotated[float, Field(ge=0, le=2)]
    correlation: Fraction = 0.95
    bias: Annotated[float, Field(ge=-1, le=2)] = 0.0


class Resample(DataSource):
    forecast_column: Name
    measured_column: Name
    capacity_column: Name | None = None
    season_days: Annotated[int, Field(ge=0)] | None = None


class ErrorModel(Process):
    """The forecast error of one kind of member. With `resample`, real errors replace the process."""

    std: Annotated[float, Field(ge=0, le=2)] = 0.0
    site_correlation: Fraction = 0.0
    skill: Annotated[float, Field(ge=0, lt=1)] = 0.0
    skill_half_life_min: Positive = 120.0
    resample: Resample | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [key for key in Process.model_fields if key in self.model_fields_set]
        if self.resample is not None and given:
            raise KeyFaultError(given[0], "with resample the errors come from the file, so leave this out")
        if self.resample is None and "std" not in given:
            raise KeyFaultError("std", "this key is required, unless resample is given")
        if self.resample is None and self.skill and not self.std:
            raise KeyFaultError("skill", "needs a std above 0, which sets the size of the error that remains")
        return self


class ForecastErrorSpec(Spec):
    load: ErrorModel | None = None
    renewable: ErrorModel | None = None
    solar: ErrorModel | None = None
    wind: ErrorModel | None = None
    imbalance_price: Process | None = None

    @model_validator(mode="after")
    def _all_in_use(self) -> Self:
        if self.renewable and self.solar and self.wind:
            raise KeyFaultError("renewable", "would have no effect, because solar and wind both replace it")
        return self

    def key_for(self, kind: Kind) -> str:
        return kind if kind == "load" or getattr(self, kind) else "renewable"


class Phase1Settings(Spec):
    method: Literal["sharing", "paper", "central"] = "sharing"
    max_rounds: Annotated[int, Field(ge=1, le=5000)] = 500
    paper_step_size: Positive = 1e-5  # EUR/kW^2; the paper's value for four microgrids
    gap: bool = True  # whether to compare with the central solve, where ADMM is a heuristic
    time_limit_s: Annotated[float, Field(gt=0, le=86400)] = 15.0  # of SCIP in the central solve


class Phase2Settings(Spec):
    curtailment_weight: Positive = 1e6
    tap_weight: NonNegative = 100.0
    solver: Literal["sqp", "scip"] = "sqp"
    time_limit_s: Annotated[float, Field(gt=0, le=86400)] = 2.0  # of SCIP, for each step


class Triggers(Spec):
    error_kw: Positive | None = None
    violation: bool = False


class Control(Spec):
    policy: Policy = "replan"
    replan_every_min: Minutes = 60
    replan_on: Triggers = Triggers()
    look_ahead_min: Minutes | None = None
    risk: Annotated[float, Field(ge=1e-6, le=0.5)] = 0.05
    min_reserve: Literal["nominal", "deliverable"] = "nominal"
    mgcc: Literal["in_process", "subprocess"] = "in_process"
    timeout_s: Annotated[float, Field(gt=0, le=86400)] = 30.0  # for each answer of a remote simulator
    tries: Annotated[int, Field(ge=1, le=100)] = 20  # of a request, before the AGS goes on without its MGCC
    resend_after_s: Annotated[float, Field(ge=1e-3, le=900)] = 2.0  # in simulated time
    phase1: Phase1Settings = Phase1Settings()
    phase2: Phase2Settings = Phase2Settings()

    @property
    def look_ahead_steps(self) -> int | None:
        return self.look_ahead_min and self.look_ahead_min // STEP_MIN

    @property
    def replans(self) -> bool:
        return self.policy in ("replan", "reschedule", "robust", "custom")


class EstateSpec(Spec):
    """An owner's file: the keys that need neither a network nor a market."""

    format: Annotated[
        int, only(FORMAT, f"this version reads format {FORMAT}"), WithJsonSchema({"const": FORMAT})
    ]
    name: Name
    description: str = ""
    time: TimeSpec
    microgrids: Annotated[list[MicrogridSpec], Field(min_length=1, max_length=1000)]
    forecast_error: ForecastErrorSpec = ForecastErrorSpec()
    events: Annotated[list[EventSpec], Field(max_length=1000)] = []
    plugins: Plugins = Plugins()


class ScenarioSpec(EstateSpec):
    seed: Annotated[int, Field(ge=0)] = 0
    network: NetworkSpec
    market: MarketSpec
    loads: Annotated[list[MemberLoadSpec], Field(max_length=10_000)] = []
    renewables: Annotated[list[MemberPlantSpec], Field(max_length=10_000)] = []
    control: Control = Control()
