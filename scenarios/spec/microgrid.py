"""The keys of a microgrid and its units."""

import math
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from scenarios.clock import STEP_H, STEP_MIN, STEPS_PER_DAY
from scenarios.spec.fields import (
    ASSUMED,
    Address,
    Cost,
    KeyFaultError,
    Minutes,
    Name,
    Percent,
    Price,
    Rating,
    Spec,
    TimeOfDay,
    models_in,
    ordered,
)
from scenarios.spec.flexible_demand import Charger, HeatPump
from scenarios.spec.members import LoadSpec, PlantSpec
from scenarios.spec.plugins import Code, FmuSpec

MOST_CO2_KG_PER_KWH = 5
Efficiency = Annotated[float, Field(ge=0.1, le=1)]


class FuelCost(Spec):
    """EUR a step: a E^2 + b E + c, with E the step's energy in kWh."""

    a: Annotated[Cost, Field(ge=0), ASSUMED] = 0.0
    b: Cost
    c: Annotated[Cost, ASSUMED] = 0.0


class OnOff(Spec):
    start_cost: Price = 0.0
    min_up_min: Annotated[Minutes, Field(le=1440)] = STEP_MIN
    min_down_min: Annotated[Minutes, Field(le=1440)] = STEP_MIN
    initially_on: bool = True

    @property
    def min_up_steps(self) -> int:
        return self.min_up_min // STEP_MIN

    @property
    def min_down_steps(self) -> int:
        return self.min_down_min // STEP_MIN


class Generator(Spec):
    name: Name
    p_min_kw: Annotated[Rating, ASSUMED] = 0.0
    p_max_kw: Rating
    s_max_kva: Annotated[Rating, ASSUMED] = Field(default_factory=lambda keys: keys.get("p_max_kw"))
    cost: FuelCost
    ramp_kw_per_min: Annotated[float, Field(ge=1e-3, le=1e6)] | None = None
    on_off: OnOff | None = None
    co2_kg_per_kwh: Annotated[float, Field(ge=0, le=MOST_CO2_KG_PER_KWH)] | None = None  # of its output
    fmu: FmuSpec | None = None

    @model_validator(mode="after")
    def _ratings(self) -> Self:
        return self._require_order("p_min_kw", "p_max_kw", "s_max_kva")

    @property
    def ramp_kw(self) -> float:
        """From one step to the next."""
        return math.inf if self.ramp_kw_per_min is None else STEP_MIN * self.ramp_kw_per_min

    @property
    def edge_kw(self) -> float:
        """The most power in its first step after a start, and in its last before a stop."""
        return max(self.p_min_kw, self.ramp_kw)


class Battery(Spec):
    name: Name
    p_max_kw: Rating
    q_max_kvar: Annotated[Rating, ASSUMED] = 0.0
    capacity_kwh: Annotated[float, Field(gt=0, le=1e7)]
    soc_initial_percent: Annotated[Percent, ASSUMED] = 50.0
    soc_min_percent: Annotated[Percent, ASSUMED] = 0.0
    soc_max_percent: Annotated[Percent, ASSUMED] = 100.0
    ramp_cost: Annotated[Cost, Field(ge=0), ASSUMED] = 0.0
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    self_discharge_percent_per_day: Annotated[float, Field(ge=0, le=90)] = 0.0
    wear_cost: Price = 0.0
    fmu: FmuSpec | None = None

    @model_validator(mode="after")
    def _charge_levels(self) -> Self:
        if (
            self.p_max_kw
            and (1 - self.retention) * self.max_kwh > STEP_H * self.p_max_kw * self.charge_efficiency
        ):
            raise KeyFaultError("self_discharge_percent_per_day", "is more than p_max_kw can make up for")
        return self._require_order("soc_min_percent", "soc_initial_percent", "soc_max_percent")

    @property
    def is_lossless(self) -> bool:
        return self.charge_efficiency == self.discharge_efficiency == 1

    @property
    def retention(self) -> float:
        """The share of its stored energy that is still there a step later."""
        return float((1 - self.self_discharge_percent_per_day / 100) ** (1 / STEPS_PER_DAY))

    @property
    def initial_kwh(self) -> float:
        return self.capacity_kwh * self.soc_initial_percent / 100

    @property
    def min_kwh(self) -> float:
        return self.capacity_kwh * self.soc_min_percent / 100

    @property
    def max_kwh(self) -> float:
        return self.capacity_kwh * self.soc_max_percent / 100


class Shedding(Spec):
    price: Price
    max_percent: Percent = 100.0


def _window(ends: list[str]) -> list[str]:
    if len(ends) != 2 or ends[0] in (ends[1], "24:00"):
        raise ValueError("must be [from, until], such as ['22:00', '06:00'] or ['00:00', '24:00']")
    return ends


class ShiftableLoad(Spec):
    """It takes this energy in each day's window, whenever that is best."""

    name: Name
    energy_kwh: Annotated[float, Field(ge=0, le=1e7)]
    p_max_kw: Rating
    window: Annotated[list[TimeOfDay], AfterValidator(_window)]
    power_factor: Annotated[float, Field(gt=0, le=1)] = 1.0

    @model_validator(mode="after")
    def _fits(self) -> Self:
        most_kwh = self.p_max_kw * STEP_H * self.window_steps
        if self.energy_kwh > most_kwh * (1 + 1e-12):
            raise KeyFaultError("energy_kwh", f"at p_max_kw, only {most_kwh:g} kWh fit into the window")
        return self

    @property
    def window_ends(self) -> list[int]:
        """The steps of the day at which its window opens and closes."""
        return [(60 * int(time[:2]) + int(time[3:])) // STEP_MIN for time in self.window]

    @property
    def window_steps(self) -> int:
        first, until = self.window_ends
        return (until - first) % STEPS_PER_DAY or STEPS_PER_DAY

    @property
    def kvar_per_kw(self) -> float:
        return math.tan(math.acos(self.power_factor))


class RenewableSpec(PlantSpec):
    q_max_kvar: Annotated[Rating, ASSUMED] = 0.0
    curtailable: bool = False


class OwnLoadSpec(LoadSpec):
    shed: Shedding | None = None


class MicrogridSpec(Spec):
    name: Name
    bus: Name
    output_limits_kw: Annotated[list[float], AfterValidator(ordered)] | None = None
    load: OwnLoadSpec | None = None
    generators: list[Generator] = []
    batteries: list[Battery] = []
    renewables: list[RenewableSpec] = []
    shiftable_loads: list[ShiftableLoad] = []
    chargers: list[Charger] | None = None
    heat_pumps: list[HeatPump] | None = None
    mgcc: Code | None = None
    address: Address | None = None

    @model_validator(mode="after")
    def _secrets_stay_with_the_owner(self) -> Self:
        for key, value in self:
            if self.address and value and key not in ("name", "bus", "address"):
                raise KeyFaultError(key, "a microgrid with an address keeps this in its owner's file")
        return self


def unit_model(key: str) -> type[Spec]:
    """That of the items in one of a microgrid's lists of units."""
    return next(models_in(MicrogridSpec.model_fields[key].annotation))
