"""A whole scenario, resolved: everything that one run needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from scenarios.arrays import Floats, during
from scenarios.circuit import Circuit
from scenarios.clock import Clock
from scenarios.document import Document, Key
from scenarios.history import ErrorPool
from scenarios.limits import Limits
from scenarios.market import ImbalancePrices, Market
from scenarios.microgrid import Microgrid
from scenarios.network import Network
from scenarios.profile import Issue, Profile
from scenarios.spec import ScenarioSpec


@dataclass(frozen=True, repr=False, eq=False)
class Scenario:
    """A validated scenario with its data read. Only `name` is public; the rest may change."""

    document: Document
    spec: ScenarioSpec
    clock: Clock
    network: Network
    circuit: Circuit
    limits: Limits
    market: Market
    imbalance: ImbalancePrices
    microgrids: tuple[Microgrid, ...]
    profiles: tuple[Profile, ...]
    actual_levels: dict[tuple[str, str], Floats]  # of the profiles whose reality the scenario gives
    pools: dict[str, ErrorPool]  # by the key of `forecast_error` that resamples them
    series: dict[Key, Floats]  # every series as read, by its key in the file
    issues: dict[Key, tuple[Issue, ...]]  # every recorded forecast, likewise

    @property
    def name(self) -> str:
        return self.spec.name

    def profiles_of(self, microgrid: str) -> tuple[Profile, ...]:
        """A microgrid's renewables and then its load; for an empty name, the members outside."""
        return tuple(profile for profile in self.profiles if profile.microgrid == microgrid)

    @property
    def is_random(self) -> bool:
        """Whether the seed makes any difference."""
        errors = self.spec.forecast_error
        for profile in self.profiles:
            varies = profile.error.std > 0 or errors.key_for(profile.kind) in self.pools
            skilled = profile.error.skill > 0 and profile.issues is None
            if varies and (skilled or profile.key not in self.actual_levels):
                return True
        return errors.imbalance_price is not None and errors.imbalance_price.std > 0

    @property
    def has_error_model(self) -> bool:
        return any(profile.error.std or profile.error.bias for profile in self.profiles)

    def day(self, steps: slice, stored_kwh: Sequence[Floats]) -> "Scenario":
        """One of its days, begun with this energy in each microgrid's batteries. It is not for saving."""
        return replace(
            self,
            clock=Clock(self.clock.times[steps]),
            market=during(self.market, steps),
            imbalance=during(self.imbalance, steps),
            microgrids=tuple(m.charged_to(kwh) for m, kwh in zip(self.microgrids, stored_kwh, strict=True)),
            profiles=tuple(profile.during(steps) for profile in self.profiles),
            actual_levels={key: levels[steps] for key, levels in self.actual_levels.items()},
            series={},
            issues={},
        )

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {len(self.microgrids)} microgrids, {self.clock.steps} steps>"
