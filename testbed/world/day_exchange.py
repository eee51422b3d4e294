"""Where a day's world meets the components: after planning, at the set-points, and after each step."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from controllers.ags.records import AgsRecord
from scenarios.arrays import spliced
from scenarios.components.ports import Port
from simulators.components.exchange import Exchange
from simulators.components.port_values import StepData
from simulators.plant import Reading
from simulators.recorder import StepRecord
from testbed.accounting.component_tables import ComponentDay
from testbed.accounting.internal_prices import EnergyPrices


class DayExchange:
    """Steps are counted from the day's start. Without an exchange it does nothing."""

    def __init__(self, exchange: Exchange | None, first: int, sites: Sequence[str], members: int = 0) -> None:
        """`sites` has each microgrid's name, and then "" for the members outside. `members` counts both."""
        self._exchange = exchange
        self._first = first
        self._sites = sites
        self._members = members
        self._prices: EnergyPrices | None = None  # of the latest negotiation that covered each step
        links = () if exchange is None else exchange.wiring.links
        ports = (end for link in links for end in (link.source, link.target) if isinstance(end, Port))
        self._wired = {port.microgrid for port in ports if port.owner == "unit"}

    def on_planned(self, step: int, record: AgsRecord | None) -> None:
        """An owner has no `record`."""
        if self._exchange is None:
            return
        if record is not None and record.agreement is not None and (step == 0 or "replan" in record.plans):
            prices = EnergyPrices.of(record.agreement, self._members)
            self._prices = prices if self._prices is None else spliced(self._prices, step, prices)
        by_member = [] if self._prices is None else self._prices.total[:, step].tolist()
        data = StepData(energy_prices=dict(zip(self._sites, by_member, strict=False)))
        self._exchange.begin_step(self._first + step, data)

    def on_set_points(self, step: int, try_site: Callable[[int], Reading]) -> None:
        if self._exchange is None:
            return

        def data() -> StepData:
            return StepData(
                readings={name: try_site(k) for k, name in enumerate(self._sites) if name in self._wired}
            )

        self._exchange.send_set_points(self._first + step, data)

    def on_record(self, step: int, record: StepRecord) -> None:
        if self._exchange is not None:
            [flow] = record.flows["actual"]
            self.on_readings(step, record.readings, StepData(flow=flow, tap=record.tap))

    def on_readings(self, step: int, readings: Sequence[Reading], grid: StepData) -> None:
        if self._exchange is not None:
            data = replace(grid, readings=dict(zip(self._sites, readings, strict=True)))
            self._exchange.end_step(self._first + step, data)

    def recorded(self, steps: int) -> ComponentDay | None:
        return None if self._exchange is None else ComponentDay.of(self._exchange, self._first, steps)
