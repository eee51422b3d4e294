"""The testbed's own ends of connections."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

from scenarios.model.microgrid import LOAD, Microgrid
from scenarios.model.profile import Profile

Owner = Literal["unit", "microgrid", "bus", "branch", "grid", "market"]  # a unit may be a load or a plant
AVAILABLE = "available_kw"
RESERVED = "grid", "market"


class Stage(IntEnum):
    """When a value is known, within its step."""

    AHEAD = 0  # before the run
    START = 1  # once the step is planned. The loads and renewables follow
    SET = 2  # once the set-points are settled. The real units follow
    END = 3  # once the power flow is solved


@dataclass(frozen=True, kw_only=True)
class Port:
    owner: Owner
    microgrid: str = ""
    element: str = ""  # the unit, bus or branch
    name: str
    unit: str
    known: Stage | None = None  # as an output; None if it is none
    needed: Stage | None = None  # as an input, likewise

    @property
    def member(self) -> tuple[str, str]:
        """Of a unit's port: the key of its profile."""
        return self.microgrid, self.element

    @property
    def names(self) -> tuple[str, ...]:
        heads = {"bus": "grid", "branch": "grid", "grid": "grid", "market": "market"}
        parts = heads.get(self.owner, self.microgrid), self.element, self.name
        return tuple(part for part in parts if part)

    def __str__(self) -> str:
        return ".".join(self.names)


def member_ports(microgrids: Sequence[Microgrid], profiles: Sequence[Profile]) -> Iterator[Port]:
    for microgrid in microgrids:
        for name, unit in ("p_kw", "kW"), ("q_kvar", "kvar"):
            yield Port(owner="microgrid", microgrid=microgrid.name, name=name, unit=unit, known=Stage.END)
        for each in microgrid.units:
            yield from _unit_ports(microgrid.name, each.name, is_set=each.can_be_component)
            if each.can_be_component:
                yield _of_unit(microgrid.name, each.name, "p_max_kw", "kW", needed=Stage.SET)
            if each.soc_percent(each.initial_state()) is not None:
                yield _of_unit(microgrid.name, each.name, "soc_percent", "%", Stage.END, Stage.SET)
    for profile in profiles:
        yield from _unit_ports(*profile.key, is_set=bool(profile.microgrid) and profile.name != LOAD)
        if profile.kw_per_level and profile.fixed_kva is None:
            yield _of_unit(*profile.key, AVAILABLE, "kW", Stage.SET, Stage.START)
            yield _of_unit(*profile.key, "profile_kw", "kW", Stage.AHEAD)


def aggregation_ports(
    microgrids: Sequence[str], buses: Sequence[str], branches: Sequence[str]
) -> Iterator[Port]:
    """Those that an owner's file does not have."""
    for name in "buy_price", "sell_price":
        yield Port(owner="market", name=name, unit="EUR/kWh", known=Stage.START)
    for name in microgrids:
        yield Port(owner="microgrid", microgrid=name, name="energy_price", unit="EUR/kWh", known=Stage.START)
    for name, unit in ("p_kw", "kW"), ("q_kvar", "kvar"), ("tap", "1"):
        yield Port(owner="grid", name=name, unit=unit, known=Stage.END)
    for bus in buses:
        yield Port(owner="bus", element=bus, name="v_pu", unit="pu", known=Stage.END)
    for branch in branches:
        yield Port(owner="branch", element=branch, name="loading_percent", unit="%", known=Stage.END)


def _unit_ports(microgrid: str, unit: str, is_set: bool) -> Iterator[Port]:
    """A component may be the real unit where a controller sets its power."""
    for name, measure in ("p_kw", "kW"), ("q_kvar", "kvar"):
        yield _of_unit(microgrid, unit, name, measure, Stage.SET, Stage.SET if is_set else None)
        if is_set:
            yield _of_unit(microgrid, unit, f"set_{name}", measure, Stage.SET)


def _of_unit(
    microgrid: str,
    unit: str,
    name: str,
    measure: str,
    known: Stage | None = None,
    needed: Stage | None = None,
) -> Port:
    return Port(
        owner="unit", microgrid=microgrid, element=unit, name=name, unit=measure, known=known, needed=needed
    )
