"""The kinds of dispatchable unit, in the order in which a microgrid's units stand in arrays and tables."""

from typing import TypeAlias, get_args

from scenarios.model.devices.battery import BatteryUnit
from scenarios.model.devices.generator import GeneratorUnit
from scenarios.model.devices.shiftable_load import ShiftableUnit

AnyUnit: TypeAlias = GeneratorUnit | BatteryUnit | ShiftableUnit
UNIT_KINDS: tuple[type[AnyUnit], ...] = get_args(AnyUnit)
