"""The keys of `forecast_error`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scenarios.spec.fields import Fraction, KeyFaultError, Name, Positive, Spec
from scenarios.spec.series import DataSource

Kind = Literal["load", "solar", "wind"]  # the kinds of member that have forecast errors
MemberKind = Kind | Literal["other"]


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


class TemperatureError(Spec):
    """Reality is forecast + bias_k + std_k x, with x of unit variance and this correlation a step."""

    std_k: Annotated[float, Field(ge=0, le=10)]
    correlation: Fraction = 0.95
    bias_k: Annotated[float, Field(ge=-20, le=20)] = 0.0


class ForecastErrorSpec(Spec):
    load: ErrorModel | None = None
    renewable: ErrorModel | None = None
    solar: ErrorModel | None = None
    wind: ErrorModel | None = None
    temperature: TemperatureError | None = None
    imbalance_price: Process | None = None
    scale: Annotated[float, Field(ge=0, le=10)] | None = None  # on all but the imbalance prices' error

    @model_validator(mode="after")
    def _all_in_use(self) -> Self:
        if self.renewable and self.solar and self.wind:
            raise KeyFaultError("renewable", "would have no effect, because solar and wind both replace it")
        return self

    def key_for(self, kind: MemberKind) -> str:
        """The key whose error model applies to this kind of member. It is empty if none does."""
        if kind == "other":
            return ""
        if kind == "load" or getattr(self, kind) is not None:
            return kind
        return "renewable"
