"""The scenario file, format 1, as typed models. docs/reference/scenario.md describes each key."""

from datetime import date
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from scenarios.clock import STEP_MIN
from scenarios.spec.components import ComponentSpec, ConnectionSpec
from scenarios.spec.control import Control
from scenarios.spec.events import EventSpec
from scenarios.spec.fields import ASSUMED, Name, Spec, iso_date, known_zone, only
from scenarios.spec.forecast_errors import ForecastErrorSpec
from scenarios.spec.members import MemberLoadSpec, MemberPlantSpec
from scenarios.spec.microgrid import MicrogridSpec
from scenarios.spec.network import NetworkSpec
from scenarios.spec.plugins import Plugins
from scenarios.spec.series import Series

FORMAT = 1


class TimeSpec(Spec):
    start: Annotated[date, BeforeValidator(iso_date)]
    timezone: Annotated[str, AfterValidator(known_zone)]
    days: Annotated[int, Field(ge=1, le=366)] = 1


class MarketSpec(Spec):
    buy_price: Series
    sell_price: Series
    reserve_up_price: Annotated[Series, ASSUMED] = 0.0
    reserve_down_price: Annotated[Series, ASSUMED] = 0.0
    min_reserve_up_kw: Annotated[Series, ASSUMED] = 0.0
    min_reserve_down_kw: Annotated[Series, ASSUMED] = 0.0
    shortage_price: Series | None = None
    surplus_price: Series | None = None
    actual_shortage_price: Series | None = None
    actual_surplus_price: Series | None = None
    reserve_shortfall_price: Series | None = None
    activation_kw: Series | None = None
    activation_up_price: Series | None = None
    activation_down_price: Series | None = None
    reserve_duration_min: Annotated[float, Field(ge=STEP_MIN, le=1440)] = float(STEP_MIN)


class EmissionsSpec(Spec):
    grid_kg_per_kwh: Series | None = None
    price_eur_per_t: Annotated[float, Field(ge=0, le=1e5)] = 0.0


class PortfolioSpec(Spec):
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
    components: Annotated[dict[Name, ComponentSpec], Field(max_length=1000)] | None = None
    connections: Annotated[list[ConnectionSpec], Field(max_length=10_000)] | None = None


class ScenarioSpec(PortfolioSpec):
    seed: Annotated[int, Field(ge=0)] = 0
    network: NetworkSpec
    market: MarketSpec
    emissions: EmissionsSpec | None = None
    loads: Annotated[list[MemberLoadSpec], Field(max_length=10_000)] = []
    renewables: Annotated[list[MemberPlantSpec], Field(max_length=10_000)] = []
    control: Control = Control()
