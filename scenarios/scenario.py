"""A whole scenario, resolved: everything that one run needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from scenarios.arrays import Bools, Floats, during
from scenarios.clock import Clock
from scenarios.components.wiring import Wiring
from scenarios.files.document import Document, Key
from scenarios.model.actual_prices import ActualPrices
from scenarios.model.circuit import Circuit
from scenarios.model.devices.kinds import UnitConditions
from scenarios.model.devices.surroundings import Surroundings
from scenarios.model.devices.unit import UnitPrices
from scenarios.model.emissions import Emissions
from scenarios.model.limits import Limits
from scenarios.model.market import Activation, ImbalancePrices, Market
from scenarios.model.microgrid import Microgrid
from scenarios.model.profile import Issue, Profile
from scenarios.model.sessions import Session
from scenarios.model.tap_relay import TapRelay, tap_relay
from scenarios.networks.network import Network
from scenarios.spec.realtime import LocalControl
from scenarios.spec.scenario import PortfolioSpec, ScenarioSpec
from scenarios.uncertainty.resampling import ErrorPool


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Portfolio:
    """Microgrids and other members with their data: all of an owner's file, and a part of a scenario."""

    document: Document
    spec: PortfolioSpec
    clock: Clock
    microgrids: tuple[Microgrid, ...]
    profiles: tuple[Profile, ...]
    actual_levels: dict[tuple[str, str], Floats]  # of the profiles whose reality the scenario gives
    surroundings: dict[tuple[str, str], Surroundings]  # of the units that have any, by microgrid and name
    pools: dict[str, ErrorPool]  # by the key of `forecast_error` that resamples them
    series: dict[Key, Floats]  # every series as read, by its key in the file
    issues: dict[Key, tuple[Issue, ...]]  # every recorded forecast, likewise
    sessions: dict[Key, tuple[Session, ...]]  # and the charging sessions
    notes: dict[Key, str]  # how each of them was read from its file
    wiring: Wiring = field(default_factory=Wiring)
    warnings: tuple[str, ...] = ()  # about the input

    @property
    def name(self) -> str:
        return self.spec.name

    def profiles_of(self, microgrid: str) -> tuple[Profile, ...]:
        """A microgrid's renewables and then its load; for an empty name, the members outside."""
        return tuple(profile for profile in self.profiles if profile.microgrid == microgrid)

    @property
    def outside_is_plant(self) -> Bools:
        """Of each member outside the microgrids."""
        return np.array([profile.is_plant for profile in self.profiles_of("")], dtype=bool)

    def day(self, steps: slice, microgrids: Sequence[Microgrid]) -> Self:
        """One of its days, with the microgrids as the day before left them. It is not for saving.

        Their units are under the conditions that are forecast a day ahead.
        """
        step_of_day = self.clock.step_of_day[steps]
        return replace(
            self,
            clock=Clock(self.clock.times[steps]),
            microgrids=tuple(
                each.on_day(step_of_day).under(self._day_ahead(each, steps)) for each in microgrids
            ),
            profiles=tuple(profile.during(steps) for profile in self.profiles),
            actual_levels={key: levels[steps] for key, levels in self.actual_levels.items()},
            surroundings={},
            series={},
            issues={},
            sessions={},
        )

    def _day_ahead(self, microgrid: Microgrid, steps: slice) -> UnitConditions:
        found = [self.surroundings.get((microgrid.name, unit.name)) for unit in microgrid.units]
        conditions: list[Any] = [None if each is None else each.day_ahead(steps) for each in found]
        for row, carried in enumerate(microgrid.carried):
            if carried is not None:
                conditions[row] = conditions[row].updated(0, carried)
        return tuple(conditions)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {len(self.microgrids)} microgrids, {self.clock.steps} steps>"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Scenario(Portfolio):
    """A validated scenario with its data read. Only `name` is public; the rest may change."""

    spec: ScenarioSpec
    network: Network
    circuit: Circuit
    limits: Limits
    market: Market
    imbalance: ImbalancePrices  # as forecast
    actual_prices: ActualPrices | None  # for the bill. A day, from which the world is built, has none
    activation: Activation
    emissions: Emissions
    # Whether revision 0 of the method read its network otherwise: a tap less, or every plant as PV or wind.
    is_reread: bool = False
    control_warnings: tuple[str, ...] = ()  # those of the warnings that depend on the policy

    @property
    def planning_market(self) -> Market:
        """The market as the controllers are told it, with the price of CO2 in the buy price."""
        return replace(self.market, buy_price=self.market.buy_price + self.emissions.import_surcharge)

    @property
    def local_control(self) -> LocalControl:
        return self.spec.control.local or LocalControl()

    @property
    def tap_relay(self) -> TapRelay | None:
        """The one that acts under local control."""
        buses = [microgrid.bus for microgrid in self.microgrids]
        return tap_relay(self.local_control.tap_relay, self.limits, self.circuit, buses)

    def day(self, steps: slice, microgrids: Sequence[Microgrid]) -> Self:
        prices = UnitPrices(buy_price=self.planning_market.buy_price[steps], co2_price=self.emissions.price)
        return replace(
            super().day(steps, [microgrid.at_prices(prices) for microgrid in microgrids]),
            emissions=during(self.emissions, steps),
            market=during(self.market, steps),
            imbalance=during(self.imbalance, steps),
            actual_prices=None,
            activation=during(self.activation, steps),
        )
