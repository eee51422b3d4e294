"""What a wiring diagram shows: boxes, and the connections between their variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Role = Literal["component", "series", "from_testbed", "to_testbed"]


@dataclass(frozen=True)
class Box:
    name: str
    kind: str  # the words under its name
    role: Role
    feeds: str = ""  # tells one box of series from another


@dataclass(frozen=True)
class Wire:
    source: Box
    source_variable: str  # with its unit
    target: Box
    target_variable: str
    delay: str = ""  # in words, if it has one


@dataclass(frozen=True, eq=False)
class Wiring:
    wires: Sequence[Wire]
    unconnected: Sequence[Box] = ()
    description: str = "The connections, which the table below also lists"  # for a screen reader

    @property
    def boxes(self) -> list[Box]:
        """Those that are connected."""
        return list(dict.fromkeys(box for wire in self.wires for box in (wire.source, wire.target)))
