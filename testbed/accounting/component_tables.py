"""What the components gave, and how they were connected."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from scenarios.components.ports import Port
from scenarios.components.wiring import SeriesEnd, Variable, Wiring
from simulators.components.boundary import STATISTICS, Watched
from testbed.accounting.long_tables import Tabulator

if TYPE_CHECKING:
    from simulators.components.exchange import Exchange

_ENDS = "source", "target"
_CONNECTION_COLUMNS = [
    *(end + part for end in _ENDS for part in ("", "_kind", "_variable", "_unit")),
    "delay_s",
]


@dataclass(frozen=True, kw_only=True)
class ComponentDay:
    """The components in the simulated steps of one day."""

    watched: Sequence[Watched]
    statistics: Floats  # [statistic, variable, step]
    connections: list[list[object]]  # the rows of their table, on the run's first day

    @classmethod
    def of(cls, exchange: "Exchange", first: int, steps: int) -> "ComponentDay":
        recordings = exchange.recordings.values()
        by_stage = [np.stack(recording.steps[first : first + steps], axis=-1) for recording in recordings]
        connections: list[list[object]] = []
        for link in () if first else exchange.wiring.links:
            units = exchange.parts.units[link]
            source, target = _end(link.source, exchange.wiring), _end(link.target, exchange.wiring)
            connections.append([*source, units.source, *target, units.target, link.delay_s])
        return cls(
            watched=[each for recording in recordings for each in recording.watched],
            statistics=np.concatenate(by_stage, axis=1),
            connections=connections,
        )

    def tables(self, tabulator: Tabulator) -> dict[str, pd.DataFrame]:
        labels = {
            "component": [each.variable.component for each in self.watched],
            "variable": [each.variable.path for each in self.watched],
            "unit": [each.unit for each in self.watched],
        }
        return {
            "components": tabulator.long(labels, **dict(zip(STATISTICS, self.statistics, strict=True))),
            "connections": pd.DataFrame(self.connections, columns=_CONNECTION_COLUMNS),
        }


def _end(end: Variable | Port | SeriesEnd, wiring: Wiring) -> tuple[str, str, str]:
    """What it belongs to, the kind of that, and the variable."""
    if isinstance(end, Variable):
        return end.component, wiring.components[end.component].kind, end.path
    if isinstance(end, Port):
        return ".".join(end.names[:-1]), "testbed", end.name
    return "series", "series", end.text
