"""The value of each of the testbed's ports in a step."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from scenarios.arrays import Floats
from scenarios.components.ports import AVAILABLE, Port
from scenarios.scenario import Portfolio, Scenario

if TYPE_CHECKING:
    from simulators.models.power_flow import Flow
    from simulators.plant import Reading


@dataclass(frozen=True, kw_only=True)
class StepData:
    """What the testbed knows of a step, as far as that has come."""

    energy_prices: Mapping[str, float] = field(default_factory=dict)  # by microgrid
    readings: Mapping[str, "Reading"] = field(default_factory=dict)  # likewise; "" has the members outside
    flow: "Callable[[], Flow] | None" = None  # it is solved only if a port needs it
    tap: int = 0


class PortValues:
    def __init__(self, portfolio: Portfolio, drawn: Floats) -> None:
        self._portfolio = portfolio
        self._microgrids = {microgrid.name: microgrid for microgrid in portfolio.microgrids}
        self._profiles = {profile.key: profile for profile in portfolio.profiles}
        self._drawn = dict(zip(self._profiles, drawn, strict=True))
        # Where each member, bus and branch is in the arrays of a step.
        self._level_rows = {
            profile.key: row
            for owner in (*self._microgrids, "")
            for row, profile in enumerate(portfolio.profiles_of(owner))
        }
        self._power_rows = dict(self._level_rows)
        for microgrid in portfolio.microgrids:
            self._power_rows |= {(microgrid.name, name): row for row, name in enumerate(microgrid.unit_names)}
        if isinstance(portfolio, Scenario):
            self._buses = {bus: row for row, bus in enumerate(portfolio.network.buses)}
            self._branches = {branch: row for row, branch in enumerate(portfolio.network.branch_names)}

    def of(self, port: Port, step: int, data: StepData) -> float:
        if port.owner == "unit":
            return self._of_unit(port, step, data)
        if port.owner == "market":
            assert isinstance(self._portfolio, Scenario)
            return float(getattr(self._portfolio.market, port.name)[step])
        if port.name == "energy_price":
            return data.energy_prices[port.microgrid]
        if port.owner == "microgrid":
            return _part(port, data.readings[port.microgrid].at_bus.power_kva[0])
        if port.name == "tap":
            return int(data.tap)
        assert data.flow is not None
        flow = data.flow()
        if port.owner == "bus":
            return float(flow.v_pu[self._buses[port.element]])
        if port.owner == "branch":
            return float(flow.loading_percent[self._branches[port.element]])
        return _part(port, flow.exchange_kva)

    def soc_percent(self, member: tuple[str, str], data: StepData) -> float | None:
        """At the end of the step. None if the unit stores no energy."""
        microgrid, row = self._microgrids[member[0]], self._power_rows[member]
        if row >= len(microgrid.units):
            return None
        percent = microgrid.units[row].soc_percent(data.readings[microgrid.name].states[row])
        return None if percent is None else float(percent)

    def _of_unit(self, port: Port, step: int, data: StepData) -> float:
        member = port.member
        if port.name == "profile_kw":
            return float(self._drawn[member][step] * self._profiles[member].kw_per_level)
        reading = data.readings[port.microgrid]
        if port.name == AVAILABLE:
            return float(reading.levels[self._level_rows[member]] * self._profiles[member].kw_per_level)
        if port.name == "soc_percent":
            return self.soc_percent(member, data) or 0.0
        return _part(port, reading.power_kva[self._power_rows[member]])


def _part(port: Port, power_kva: complex) -> float:
    return float(power_kva.imag if port.unit == "kvar" else power_kva.real)
