"""The CO2 of the energy that the aggregation imports. A generator has its own factor."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_H


@dataclass(frozen=True, kw_only=True)
class Emissions:
    grid_kg_per_kwh: Floats
    price: float  # EUR/kg
    are_counted: bool  # whether the scenario gives any factor

    @property
    def import_surcharge(self) -> Floats:
        """What the price of CO2 adds to an imported kWh, in EUR."""
        return self.price * self.grid_kg_per_kwh

    def grid_kg(self, export_kw: Floats) -> Floats:
        """In each step. An export earns no credit."""
        return STEP_H * np.maximum(-export_kw, 0) * self.grid_kg_per_kwh[: len(export_kw)]
