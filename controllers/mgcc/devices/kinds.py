"""The block of each kind of unit."""

from collections.abc import Callable
from typing import Any

from controllers.mgcc.devices.battery import BatteryBlock
from controllers.mgcc.devices.block import Block, BlockInputs
from controllers.mgcc.devices.charger import ChargerBlock
from controllers.mgcc.devices.generator import GeneratorBlock
from controllers.mgcc.devices.heat_pump import HeatPumpBlock
from controllers.mgcc.devices.shiftable_load import ShiftableBlock

BLOCKS: dict[str, Callable[[Any, BlockInputs], Block]] = {
    "generator": GeneratorBlock,
    "battery": BatteryBlock,
    "shiftable_load": ShiftableBlock,
    "charger": ChargerBlock,
    "heat_pump": HeatPumpBlock,
}
