"""What a chart shows. Both the page and matplotlib draw from this, so they cannot disagree."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from scenarios.arrays import Floats
from testbed.charts.feeder import FeederMap
from testbed.charts.roles import Roles
from testbed.charts.styles import LIMIT, Style
from testbed.charts.timeline import Timeline, Window
from testbed.charts.wiring import Wiring

_DIGITS = {"pu": 4, "EUR/kWh": 5, "EUR": 2, "position": 0, "K": 2, "K·h": 2}
_GOLDEN_FRACTION = 0.618034  # its multiples spread evenly between 0 and 1


def digits(unit: str) -> int:
    """The number of decimals to show for a unit."""
    return _DIGITS.get(unit, 1)


def least_span(unit: str) -> float:
    """An axis spans at least this, so that a solver's rounding looks flat."""
    return 2.0 if unit == "position" else 10.0 ** (1 - digits(unit))


@dataclass(frozen=True, eq=False)
class Line:
    """`steps` holds each value for one unit of x. Without `x`, values are one apart from `start` on.

    Lines with the same label share an entry in the legend, and one without a label has none.
    """

    label: str
    y: Floats
    style: Style
    shape: Literal["steps", "line", "points"] = "steps"
    start: int = 0
    x: Floats | None = None
    band: tuple[Floats, Floats] | None = None

    @property
    def places(self) -> Floats:
        return np.arange(len(self.y), dtype=float) + self.start if self.x is None else self.x


@dataclass(frozen=True, eq=False)
class Area:
    """A layer of a stack over time. Its two parts lie on those of the layers before it."""

    label: str
    above: Floats
    below: Floats  # not above zero
    color: str


@dataclass(frozen=True)
class Level:
    """A horizontal line, such as a limit."""

    label: str
    value: float
    style: Style = LIMIT


@dataclass(frozen=True)
class Span:
    """A range of steps to shade. `end` is the step after the last."""

    label: str
    start: int
    end: int
    color: str = "#faecd0"


RATING = Level("Limit", 100)


@dataclass(frozen=True)
class Scale:
    """A numeric x axis, for a plot that is not over time."""

    title: str
    integer: bool = False


@dataclass(frozen=True, eq=False)
class Plot:
    """Lines and stacked areas over time, or lines over a numeric axis."""

    title: str
    unit: str
    x: Timeline | Scale
    lines: Sequence[Line]
    levels: Sequence[Level] = ()
    cursor: float | None = None  # a place on the x axis to mark
    window: Window | None = None
    include: tuple[float, ...] = ()  # values that the y axis must reach
    log: bool = False
    spans: Sequence[Span] = ()
    any_size: bool = False  # the unit is someone else's, and says nothing of how many decimals matter
    blocks: Sequence[int] = ()  # the first steps of stretches that a page merges, to stay small
    areas: Sequence[Area] = ()  # stacked from zero, behind the lines

    @property
    def least_span(self) -> float:
        if not self.any_size:
            return least_span(self.unit)
        sizes = [np.abs(line.y[np.isfinite(line.y)]).max(initial=0) for line in self.lines]
        return 1e-4 * float(max(sizes)) or 1.0


@dataclass(frozen=True, eq=False)
class Marks:
    """A value in each row: a bar from zero or, with a `band`, a point in its interval over any `samples`."""

    label: str
    values: Floats
    style: Style
    band: tuple[Floats, Floats] | None = None
    samples: Sequence[Floats] = ()


@dataclass(frozen=True, eq=False)
class Rows:
    """A horizontal bar or interval chart, with one row for each name."""

    title: str
    unit: str
    names: Sequence[str]
    marks: Sequence[Marks]
    zero: bool = True  # whether the axis must reach it


Chart = Plot | Rows | FeederMap | Wiring | Roles


def thickest_first(lines: Iterable[Line]) -> list[Line]:
    return sorted(lines, key=lambda line: -line.style.width)


@dataclass(frozen=True, eq=False)
class View:
    """The charts that a figure shows at one position of its slider or menu."""

    charts: Sequence[Chart]
    label: str = ""
    choice: Mapping[str, str | int | float] = field(default_factory=dict)  # the arguments that pick it


@dataclass(frozen=True, eq=False)
class Plate:
    """Charts that belong together: one figure. A reader moves between its views by a slider or a menu."""

    name: str
    title: str
    caption: str
    views: Sequence[View]
    control: Literal["slider", "menu"] = "menu"
    prompt: str = ""
    opens_at: float = 0  # the share of the way through its views; with several days, through one day's

    @classmethod
    def of(cls, name: str, title: str, caption: str, *charts: Chart) -> "Plate":
        return cls(name, title, caption, [View(charts)])


def spread(count: int) -> Floats:
    """Offsets between -0.5 and 0.5 that keep samples from hiding each other, the same every time."""
    return (np.arange(count) * _GOLDEN_FRACTION + 0.5) % 1 - 0.5
