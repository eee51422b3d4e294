"""The keys of loads and renewable plants, inside a microgrid or outside."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scenarios.spec.fields import KeyFaultError, Name, NonNegative, Spec
from scenarios.spec.plugins import FmuSpec, SimulatorSpec
from scenarios.spec.series import FileColumn, Series

PlantKind = Literal["solar", "wind", "other"]  # `other` has no weather, and so no forecast error


class Follower(Spec):
    """A load or a plant: its forecast, and where its actual power comes from."""

    forecast_kw: Series
    actual_kw: Series | None = None
    intraday_kw: FileColumn | None = None
    simulator: SimulatorSpec | None = None
    fmu: FmuSpec | None = None

    @model_validator(mode="after")
    def _one_source_of_actual_power(self) -> Self:
        if self.simulator and self.fmu:
            raise KeyFaultError("fmu", "the simulator gives the actual power, so leave one of them out")
        if self.actual_kw is None:
            return self
        if self.simulator:
            raise KeyFaultError("actual_kw", "the simulator gives the actual power, so leave this out")
        if self.fmu and self.fmu.inputs.p_kw is None:
            raise KeyFaultError("actual_kw", "the fmu gives the actual power, so leave this out")
        return self


class LoadSpec(Follower):
    power_factor: Annotated[float, Field(gt=0, le=1)]
    rated_kw: NonNegative | None = None  # the most that its series may have, and what `unit: pu` is of


class PlantSpec(Follower):
    name: Name
    kind: PlantKind = "solar"
    rated_kw: NonNegative


class MemberLoadSpec(LoadSpec):
    name: Name
    bus: Name


class MemberPlantSpec(PlantSpec):
    bus: Name
