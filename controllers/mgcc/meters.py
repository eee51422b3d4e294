"""What a microgrid's own meters show within a step. Only its MGCC reads them."""

from dataclasses import dataclass

from scenarios.arrays import Bools, Floats
from scenarios.model.devices.kinds import UnitConditions


@dataclass(frozen=True, kw_only=True)
class Meters:
    available_kw: Floats  # of the renewables and the load, before any curtailment or shedding
    running: Bools  # each row, unless it has tripped or has no supply
    conditions: UnitConditions  # as far as they have been seen
