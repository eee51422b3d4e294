"""The text above and below a table, as remarks that know their neighbours."""

import re
import unicodedata
from dataclasses import dataclass

from scenarios.series.cells import text_of
from scenarios.series.numbers import Cell

_BREAK = re.compile(r"(?<!\d):|:(?!\d\d)|[=;|]")  # a colon within a time of day is none
_RULE = re.compile(r"[-=_*# ]*")  # a line that only sets others apart


@dataclass(frozen=True)
class Remark:
    """A cell, or its part on one side of a colon. A key has its value after it, or else below it."""

    text: str
    before: str
    after: str
    above: str
    below: str
    in_footer: bool


def remarks_in(rows: list[list[Cell]], in_footer: bool) -> list[Remark]:
    remarks = []
    rows = [row for row in rows if not _RULE.fullmatch("".join(map(text_of, row)))]
    padded = [[], *rows, []]
    for k, row in enumerate(rows):
        parts = []  # each after the index of its cell
        for at, cell in enumerate(row):
            texts = (part.strip("# ") for part in _BREAK.split(text_of(cell)))
            parts += [(at, text) for text in texts if text]
        line = ["", *(text for _, text in parts), ""]
        for place, (at, text) in enumerate(parts):
            remark = Remark(
                text=text,
                before=line[place],
                after=line[place + 2],
                above=_in_line(row, padded[k], at),
                below=_in_line(row, padded[k + 2], at),
                in_footer=in_footer,
            )
            remarks.append(remark)
    return remarks


def _in_line(row: list[Cell], neighbour: list[Cell], at: int) -> str:
    """The cell of a neighbouring row in the same column. Lines of one cell form no columns."""
    return text_of(neighbour[at]) if len(row) > 1 and at < len(neighbour) else ""


def plain_words(text: str) -> str:
    """The words of a key in lower case, without accents, and with one space between them."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", text)
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters).lower()))
