"""What every kind of dispatchable unit has in common. A kind overrides only what applies to it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any, ClassVar, Literal, Self, TypeAlias

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.model.devices.surroundings import Surroundings, UnitData

UnitState: TypeAlias = Mapping[str, float]  # what a unit carries into a step, such as {"stored_kwh": 20.0}
StateSeries: TypeAlias = Mapping[str, Floats]  # the same at the start of each step, and after the last
Parts: TypeAlias = Mapping[str, Floats]  # a unit's power in each step, by the names of its parts


@dataclass(frozen=True, kw_only=True)
class UnitPrices:
    """The prices that a unit's own costs rest on."""

    buy_price: Floats  # EUR/kWh in each step of the day
    co2_price: float  # EUR/kg


@dataclass(frozen=True, kw_only=True)
class Operation:
    """One unit under given powers, from a state on. Arrays have an entry for each step."""

    unit: "Unit"
    first_step: int  # of the day
    start: UnitState
    last_kw: float  # in the step before the first; NaN as a run begins
    p_kw: Floats
    on: Bools
    parts_kw: Parts = field(default_factory=dict)  # as wanted; they need not add up to `p_kw`
    measured: StateSeries | None = None  # a component's state need not follow from its power

    @cached_property
    def states(self) -> StateSeries:
        return self.unit.advance(self) if self.measured is None else self.measured

    @property
    def steps(self) -> int:
        return len(self.p_kw)

    @property
    def previous_kw(self) -> Floats:
        """The power in the step before each one."""
        return np.append(self.last_kw, self.p_kw[:-1])

    def state_after(self, steps: int) -> UnitState:
        return {name: float(values[steps]) for name, values in self.states.items()}


@dataclass(frozen=True, kw_only=True)
class Unit(ABC):
    """A unit whose active power its microgrid's controller sets. Delivered power is positive."""

    kind: str  # as plug-ins see it
    spec: Any  # its keys in the scenario file
    in_service: bool = True
    conditions: Any = None  # of the day, if it has `surroundings`: as forecast, or as they turn out

    key: ClassVar[str]  # of the list in a microgrid that holds this kind
    label: ClassVar[str]
    plural: ClassVar[str]
    ratings: ClassVar[Mapping[str, str]]  # the keys that describe its size, each with its unit of measure
    # What a change of its power draws on, which is its place in the merit order of real-time control.
    resource: ClassVar[Literal["fuel", "storage", "demand"]] = "demand"
    can_trip: ClassVar[bool] = False  # whether an event may take it out of service
    has_status: ClassVar[bool] = False  # whether results say when it is on
    q_depends_on_p: ClassVar[bool] = False  # whether lowering its power frees reactive power
    can_be_component: ClassVar[bool] = True  # whether a component may be the real unit
    has_demand: ClassVar[bool] = False  # whether it serves a need, which only a limit is worth relaxing
    table: ClassVar[str] = ""  # of the results, which holds its `records`

    @classmethod
    def of(cls, keys: Any) -> Self:
        """From its keys, less what its controller does not know. An FMU is the unit's real behaviour."""
        if getattr(keys, "fmu", None):
            keys = keys.model_copy(update={"fmu": None})
        return cls(spec=keys)  # type: ignore[call-arg]  # each kind has its `kind` as a default

    def surroundings(self, data: UnitData) -> Surroundings | None:
        """Where its `conditions` come from, if it has any."""
        return None

    @property
    def name(self) -> str:
        return str(self.spec.name)

    @classmethod
    def describe(cls, units: Sequence[Mapping[str, Any]]) -> str:
        """The total size of units of this kind, from their keys: "20 kW, 40 kWh"."""
        sizes = [f"{sum(unit[key] for unit in units):g} {measure}" for key, measure in cls.ratings.items()]
        return ", ".join(sizes)

    # From step to step

    def initial_state(self) -> UnitState:
        """As a run begins. A day's plan also aims to end with the energies in this state."""
        return {}

    def initial_kw(self) -> float:
        """The power in the step before a run begins. NaN leaves the first step free of ramp limits."""
        return np.nan

    def advance(self, operation: Operation) -> StateSeries:
        """The states that the operation's powers lead to."""
        return {}

    def achievable_status(self, state: UnitState, last_kw: float, wanted: Bools) -> Bools:
        """The steps in which it is on, given those in which it is wanted on."""
        return np.ones_like(wanted)

    def state_error(self, planned: UnitState, measured: UnitState) -> float:
        """How far it is from the state that a schedule expected."""
        return max((abs(planned[name] - measured[name]) for name in planned), default=0.0)

    # What it can do in each step of an operation

    @abstractmethod
    def range_kw(self, operation: Operation) -> tuple[Floats, Floats]:
        """The least and the most power, given the state at each step's start."""

    @abstractmethod
    def extremes_kw(self, operation: Operation) -> tuple[Floats | float, Floats | float]:
        """The least and the most power if all other steps were planned anew."""

    def needed_kw(self, operation: Operation) -> Floats | float:
        """The most power that still serves its demand, given the state at each step's start.

        The unit keeps to that by itself, unless its set-point says that it may fall short.
        """
        return np.inf

    def reserve_kw(self, operation: Operation, duration_h: float) -> tuple[Floats, Floats]:
        """The up and down reserve that lasts for `duration_h`. What is below zero counts as none."""
        return np.zeros(operation.steps), np.zeros(operation.steps)

    def q_capability_kvar(self, p_kw: Floats, on: Bools) -> Floats | float:
        """The most reactive power that it can be asked to give or take."""
        return 0.0

    @property
    def kvar_per_kw(self) -> float:
        """The reactive power that comes with its active power unasked."""
        return 0.0

    @property
    def inverter_kw(self) -> float:
        """The rated power of its inverter, which follows the curves of local control. 0 if it has none."""
        return 0.0

    @property
    def rating_kw(self) -> tuple[float, float]:
        """The least and the most power that the real unit can have, as it starts and stops too."""
        return 0.0, float(self.spec.p_max_kw)

    @property
    def span_kw(self) -> float:
        """At least the distance between its least and its most power."""
        return float(self.spec.p_max_kw)

    # Costs and shortfalls

    def costs_eur(self, operation: Operation) -> dict[str, float]:
        """Its running costs, by item of the bill, as `OWN_ITEMS` in trajectory.py has them."""
        return {}

    def marginal_cost(self, p_kw: float) -> float:
        """In EUR/kWh at this power, as far as it does not depend on other steps."""
        return 0.0

    @property
    def highest_marginal_cost(self) -> float:
        """In EUR/kWh, over all that it can do."""
        return 0.0

    def starts(self, operation: Operation) -> float:
        """How often it was started. NaN if that is not known."""
        return 0

    def unserved_kwh(self, operation: Operation) -> Floats:
        """The demand that is lost for good in each step."""
        return np.zeros(operation.steps)

    def shortfalls(self, operation: Operation) -> dict[tuple[str, str], Floats]:
        """How far its demand is missed in each step, by the kind of event and its unit of measure."""
        return {}

    def deferred_eur(self, state: UnitState, step: int) -> float:
        """The expected cost of the demand that this state, at the start of this step, leaves for later."""
        return 0.0

    def later_kw(self, state: UnitState, end: int, steps: int) -> tuple[Floats | float, Floats | float]:
        """Its power in so many steps from a plan's `end` on: what it needs anyway, and what it may defer.

        The second is as if the plan left all that it could, and that were then met at an even pace.
        """
        return 0.0, 0.0

    def lasting_kw(self, hours: float) -> float:
        """How much more than `later_kw` it could give for so long, if demand could not be met otherwise."""
        return 0.0

    def terminal_error_kwh(self, operation: Operation, target: UnitState) -> float:
        """The stored energy at the end, less what it should be."""
        return 0.0

    def drained_kwh(self, operation: Operation, first: UnitState) -> float:
        """How much more energy it lacks at the end than at the start. `first` is the run's first state."""
        return 0.0

    # What the results, and a plug-in, are shown of it

    def amounts(self, operation: Operation) -> dict[str, float]:
        """Its part of the summary's figures, as `AMOUNTS` in trajectory.py has them."""
        return {}

    def columns(self, operation: Operation) -> dict[str, Floats]:
        """Its own columns in the tables of units."""
        return {}

    def records(self, operation: Operation, midnight: datetime, is_last: bool) -> list[dict[str, Any]]:
        """The rows that a simulated day adds to its `table`. `midnight` is the day's start, in UTC."""
        return []

    def view(self, state: UnitState, step: int) -> dict[str, Any]:
        """Its state, and its conditions from this step on."""
        return {}

    # State of charge (SoC)

    def soc_percent(self, state: Mapping[str, Any]) -> Any:
        """Of a state or a series of them. None if it stores no energy."""
        return None

    def with_soc(self, state: UnitState, soc_percent: float) -> UnitState:
        """The state, with the SoC that a component reports."""
        return state

    # From day to day

    def on_day(self, step_of_day: Sequence[int]) -> Self:
        """For a day whose steps have these places on the local clock."""
        return self

    def at_prices(self, prices: UnitPrices) -> Self:
        """For a day that has these prices."""
        return self

    def under(self, conditions: Any) -> Self:
        return self if conditions is self.conditions else replace(self, conditions=conditions)

    def aiming_for(self, state: UnitState) -> Self:
        """With this as the state that a day should end in."""
        return self

    @property
    def binds_next_day(self) -> bool:
        """Whether its state at midnight can rule out every plan for the next day."""
        return False

    # Lower ratings

    def out_of_service(self) -> Self:
        idle = self._with_keys_at_most(0.0, "p_min_kw", "p_max_kw", "s_max_kva", "q_max_kvar")
        return replace(idle, in_service=False)

    def capped(self, most_kw: float) -> Self:
        return self._with_keys_at_most(most_kw, "p_min_kw", "p_max_kw")

    def _with_keys_at_most(self, most: float, *keys: str) -> Self:
        lowered = {key: min(value, most) for key, value in self.spec if key in keys}
        return replace(self, spec=self.spec.model_copy(update=lowered))
