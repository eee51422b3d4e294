"""The kinds of dispatchable unit, in the order in which a microgrid's units stand in arrays and tables."""

from typing import TypeAlias, get_args

from scenarios.model.devices.battery import BatteryUnit
from scenarios.model.devices.charger import ChargerUnit
from scenarios.model.devices.generator import GeneratorUnit
from scenarios.model.devices.heat_pump import HeatPumpUnit
from scenarios.model.devices.shiftable_load import ShiftableUnit
from scenarios.model.sessions import DaySessions
from scenarios.model.weather import Weather

AnyUnit: TypeAlias = GeneratorUnit | BatteryUnit | ShiftableUnit | ChargerUnit | HeatPumpUnit
UNIT_KINDS: tuple[type[AnyUnit], ...] = get_args(AnyUnit)
# The conditions of each of a microgrid's units. They are None for a unit that has none.
UnitConditions: TypeAlias = tuple[DaySessions | Weather | None, ...]
