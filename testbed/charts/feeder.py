"""A map of the feeder, with its state in each stage and step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError, suggestion
from scenarios.model.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, Limits
from testbed.charts.timeline import Timeline, Window

_PRICE_OUTLIERS = 0.01  # the share of prices beyond the colour scale
_LEAST_PRICE_SPAN = 1e-3  # EUR/kWh, so that a solver's rounding has no colour
PERCENT_PER_PU = 1e3  # to rank violations: 0.01 pu beyond the band weighs as 10 % of overload


class Digits(NamedTuple):
    """How many digits a map leaves room for, in each kind of power that it writes out."""

    member: int = 3
    flow: int | None = 3  # None if the flows are not known
    exchange: int = 3


@dataclass(frozen=True, eq=False)
class Feeder:
    """Feeders with the same content are equal, so that they can share a layout."""

    buses: Sequence[str]
    slack: int
    given: Floats  # each bus's own x and y, or NaN
    ends: Ints  # the two buses of each link
    closed: Bools
    branch_of: Ints  # each link's row among the branches, or -1 if it has no rating
    branches: Sequence[str]
    members: Sequence[str]  # the microgrids, then the others
    member_bus: Ints
    microgrid_count: int
    transformers: Sequence[int] = ()  # their rows among the links

    @cached_property
    def _content(self) -> str:
        return repr([np.asarray(getattr(self, field.name)).tolist() for field in fields(self)])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Feeder) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)


@dataclass(frozen=True, eq=False, kw_only=True)
class Prices:
    """Of energy in each step, in EUR/kWh."""

    members: Floats
    at_connection: Floats

    @property
    def premium(self) -> Floats:
        return self.members - self.at_connection


@dataclass(frozen=True, eq=False)
class State:
    """The feeder in one stage. Arrays have a row for each bus, branch or member, and a column a step."""

    label: str
    v_pu: Floats
    loading_percent: Floats
    member_kw: Floats
    export_kw: Floats
    tap: Floats
    limits: Limits
    prices: Prices | None = None  # under nodal pricing
    link_kw: Floats | None = None  # from a link's first bus to its second; NaN without a rating

    @property
    def overloaded(self) -> Bools:
        return self.limits.overload_percent(self.loading_percent) > LOADING_TOLERANCE_PERCENT

    @property
    def outside(self) -> Bools:
        """Where a bus voltage is outside its band."""
        return self._beyond_pu > VOLTAGE_TOLERANCE_PU

    @property
    def _beyond_pu(self) -> Floats:
        return np.maximum(self.limits.undervoltage_pu(self.v_pu), self.limits.overvoltage_pu(self.v_pu))

    def worst_step(self, window: Window) -> int:
        """The step furthest beyond a limit, or else the most loaded. One without a power flow is worst."""
        overload = self.limits.overload_percent(self.loading_percent).max(axis=0)
        voltage = np.where(self.outside.any(axis=0), PERCENT_PER_PU * self._beyond_pu.max(axis=0), -np.inf)
        severity = np.nan_to_num(np.maximum(overload, voltage), nan=np.inf)
        first, end = window
        return first + int(severity[first:end].argmax())


@dataclass(frozen=True, eq=False)
class FeederMap:
    feeder: Feeder
    timeline: Timeline
    band: Sequence[float]
    states: Mapping[str, State]
    stage: str  # with `step`, what a figure shows and where a page opens
    step: int
    color: str = "voltage"  # what the buses' colour shows

    @property
    def bus_colors(self) -> list[str]:
        """The choices of `color`."""
        has_prices = self.states[self.stage].prices is not None
        return ["voltage", "price"] if has_prices else ["voltage"]

    @property
    def most_flow_kw(self) -> float | None:
        """What the largest arrow stands for, in all stages and steps. Older results have no flows."""
        flows = [state.link_kw for state in self.states.values() if state.link_kw is not None]
        return _largest(flows) if flows else None

    @property
    def digits(self) -> Digits:
        def count(kw: float) -> int:
            return max(len(f"{kw:.0f}"), len("9.9"))

        states = self.states.values()
        most_flow_kw = self.most_flow_kw
        return Digits(
            member=count(_largest([state.member_kw for state in states])),
            flow=None if most_flow_kw is None else count(most_flow_kw),
            exchange=count(_largest([state.export_kw for state in states])),
        )

    @property
    def price_range(self) -> tuple[float, float]:
        """Of the colour scale: one for all stages and steps, which a few outliers do not stretch."""
        premiums = [state.prices.premium for state in self.states.values() if state.prices is not None]
        most = max(float(np.nanquantile(np.abs(premiums), 1 - _PRICE_OUTLIERS)), _LEAST_PRICE_SPAN)
        most = float(f"{most:.1g}")
        return -most, most

    def bus_premium(self) -> Floats:
        """Each bus's price above the grid connection's, in the map's stage and step. NaN without a member."""
        prices = self.states[self.stage].prices
        assert prices is not None
        premium = np.full(len(self.feeder.buses), np.nan)
        premium[self.feeder.slack] = 0
        premium[self.feeder.member_bus] = prices.premium[:, self.step]
        return premium

    def at(
        self, window: Window, stage: str | None = None, time: str | None = None, color: str = "voltage"
    ) -> "FeederMap":
        """The map at a stage and time. Without a time, at the stage's worst step in the window."""
        if color not in self.bus_colors:
            raise InputError(f"this map has no color {color!r}. {suggestion(str(color), self.bus_colors)}")
        if not stage:
            stage = self.stage
        if stage not in self.states:
            raise InputError(f"the map has no stage {stage!r}. {suggestion(stage, self.states)}")
        step = self.timeline.step(time, window) if time else self.states[stage].worst_step(window)
        return replace(self, stage=stage, step=step, color=color)


def _largest(arrays: Sequence[Floats]) -> float:
    return float(np.nan_to_num(np.abs(arrays)).max(initial=0))
