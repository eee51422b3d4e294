"""What a diagram of roles shows: the market, the AGS and the members, and what passes between them."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Party:
    """A microgrid, or the members outside the microgrids."""

    name: str
    kinds: Sequence[tuple[str, str]]  # of its units: the name and the colour of each


@dataclass(frozen=True)
class Exchange:
    """What passes between two levels, in words."""

    down: str
    up: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Roles:
    microgrids: Sequence[Party]
    others: Party | None  # they are billed, and send and get no messages
    with_market: Exchange
    with_ags: Exchange | None  # None if there is no AGS, and each member trades for itself
    description: str  # for a screen reader
