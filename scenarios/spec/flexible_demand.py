"""The keys of chargers and heat pumps. Each has the keys that its controller knows, and then its data."""

import math
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from scenarios.spec.fields import ASSUMED, Name, Price, Rating, Spec, ordered
from scenarios.spec.series import Series
from scenarios.spec.sessions import Sessions
from scenarios.spec.unit_data import SeriesData, SessionData

_COLDEST_C, _HOTTEST_C = -70, 60  # outdoors
Indoor = Annotated[float, Field(ge=-50, le=100)]
_OUTDOOR = SeriesData("°C", _COLDEST_C, _HOTTEST_C)


class Consumer(Spec):
    name: Name
    p_max_kw: Rating
    power_factor: Annotated[float, Field(gt=0, le=1)] = 1.0

    @property
    def kvar_per_kw(self) -> float:
        return math.tan(math.acos(self.power_factor))


class ChargerKeys(Consumer):
    """Each session has a point of its own, and `p_max_kw` is that of each point."""

    control: Literal["smart", "immediate"] = "smart"
    missing_price: Annotated[Price, ASSUMED] = 1.0  # EUR for each kWh that a car lacks as it leaves


class Charger(ChargerKeys):
    sessions: Annotated[Sessions, SessionData()]
    forecast_sessions: Annotated[Sessions | None, SessionData()] = None


class HeatPumpKeys(Consumer):
    """`p_max_kw` is electric. The capacity and the loss are the building's, and are of heat."""

    capacity_kwh_per_k: Annotated[float, Field(ge=1e-3, le=1e7)]
    loss_kw_per_k: Rating
    comfort_c: Annotated[list[Indoor], AfterValidator(ordered)]
    initial_c: Indoor
    control: Literal["smart", "thermostat"] = "smart"
    discomfort_price: Annotated[Price, ASSUMED] = 0.0  # EUR for each K·h outside the comfort band

    @property
    def middle_c(self) -> float:
        return sum(self.comfort_c) / 2


class HeatPump(HeatPumpKeys):
    cop: Annotated[Series, SeriesData("a factor", 0.5, 15)]
    outdoor_c: Annotated[Series, _OUTDOOR]
    actual_outdoor_c: Annotated[Series | None, _OUTDOOR] = None
