"""A box of a wiring diagram at one width: its name on top, and then a row for each variable."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from testbed.charts.labels import LINE_PX, width_px
from testbed.charts.wiring import Box, Wire

_PAD_PX = 7
_ROW_GAP_PX = 6
_MOST_LINES = 4  # of one name. The report's table has it whole
Tone = Literal["name", "kind", "variable", "delay"]


@dataclass(frozen=True)
class Text:
    text: str
    x: float
    y: float  # of its middle
    anchor: Literal["start", "middle", "end"]
    tone: Tone


class Row(NamedTuple):
    is_output: bool
    variable: str
    delay: str = ""


def rows_of(wire: Wire) -> tuple[Row, Row]:
    """At its source and at its target."""
    return Row(True, wire.source_variable), Row(False, wire.target_variable, wire.delay)


def natural_width(box: Box, rows: Iterable[Row]) -> float:
    """At which nothing in it wraps."""
    plain = [box.kind, *(text for row in rows for text in (row.variable, row.delay))]
    return 2 * _PAD_PX + 1 + max(width_px(box.name, True), *(width_px(text, False) for text in plain))


class Block:
    """Its `top` and the order of its `rows` are the layout's to choose."""

    def __init__(self, box: Box, rows: Iterable[Row], width: float) -> None:
        self.box = box
        self.width = width
        self.top = 0.0
        self.rows = sorted(dict.fromkeys(rows), key=lambda row: row.is_output)
        self._head = [*self._wrapped(box.name, "name"), *self._wrapped(box.kind, "kind")]
        self._lines = {
            row: [*self._wrapped(row.variable, "variable"), *self._wrapped(row.delay, "delay")]
            for row in self.rows
        }
        self.head_height = LINE_PX * len(self._head) + _ROW_GAP_PX + 2
        self.height = self.head_height + sum(map(self._row_height, self.rows))

    def y(self, row: Row) -> float:
        """Where the row's arrows meet the box: beside its first line."""
        above = sum(map(self._row_height, self.rows[: self.rows.index(row)]))
        return self.top + self.head_height + above + (_ROW_GAP_PX + LINE_PX) / 2

    def rules(self) -> list[float]:
        """The top of each row."""
        return [self.y(row) - (_ROW_GAP_PX + LINE_PX) / 2 for row in self.rows]

    def texts(self, left: float) -> list[Text]:
        found = self._stacked(self._head, left, self.top + 1 + (_ROW_GAP_PX + LINE_PX) / 2, False)
        for row in self.rows:
            found += self._stacked(self._lines[row], left, self.y(row), row.is_output)
        return found

    def _stacked(
        self, lines: Sequence[tuple[str, Tone]], left: float, y: float, on_right: bool
    ) -> list[Text]:
        x = left + self.width - _PAD_PX if on_right else left + _PAD_PX
        return [
            Text(text=text, x=x, y=y + k * LINE_PX, anchor="end" if on_right else "start", tone=tone)
            for k, (text, tone) in enumerate(lines)
        ]

    def _row_height(self, row: Row) -> float:
        return LINE_PX * max(len(self._lines[row]), 1) + _ROW_GAP_PX

    def _wrapped(self, text: str, tone: Tone) -> list[tuple[str, Tone]]:
        return [(line, tone) for line in wrap(text, self.width - 2 * _PAD_PX, tone == "name")]


def wrap(text: str, room_px: float, bold: bool) -> list[str]:
    """A line ends between words or the parts of a name where it can. Too long a text loses its middle."""
    lines = [""]
    for word in re.findall(r"[^ ._/]*[ ._/]?", re.sub(r"\s", " ", text)):
        pieces = [word] if width_px(word.rstrip(), bold) <= room_px else list(word)
        for piece in pieces:
            if width_px((lines[-1] + piece).rstrip(), bold) > room_px:
                lines.append("")
            lines[-1] += piece
    lines = [line.strip() for line in lines if line.strip()]
    if len(lines) > _MOST_LINES:
        return [lines[0], lines[1][:-2] + "…", *lines[2 - _MOST_LINES :]]
    return lines
