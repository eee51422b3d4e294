"""What a page consists of, and its one file of HTML."""

import base64
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Literal

import jinja2
from markupsafe import Markup

from testbed.charts.encoding import Encoder
from testbed.charts.model import Plate

_SCRIPTS = "data.js", "shapes.js", "plot.js", "rows.js", "map.js", "map_controls.js", "wiring.js"
OPEN_ROWS = 12  # a longer table is folded


@dataclass(frozen=True)
class Card:
    """A question and its answer, at the top of a page."""

    question: str
    answer: str
    detail: str
    tone: Literal["good", "mixed", "bad", "plain"] = "plain"
    moment: tuple[str, int] | None = None  # the stage and step that the card links to on the map
    table: "Table | None" = None  # a few figures, between the answer and the detail


@dataclass(frozen=True)
class Cards:
    cards: Sequence[Card]


@dataclass(frozen=True)
class Warnings:
    texts: Sequence[str]


@dataclass(frozen=True)
class Glossary:
    terms: Mapping[str, str]


@dataclass(frozen=True)
class Table:
    """`kinds` has a letter for each column: text, number or command. The rest are numbers."""

    title: str
    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    kinds: str = "t"
    note: str = ""
    folded: bool = False
    stacked: bool = False  # on a narrow screen each row becomes a block, instead of scrolling sideways


@dataclass(frozen=True, kw_only=True)
class Note:
    head: str
    text: str
    moment: tuple[str, int]  # as a card's


@dataclass(frozen=True)
class Notes:
    notes: Sequence[Note]
    folded_under: str = ""


@dataclass(frozen=True)
class Beside:
    """The map, and beside it charts that mark the map's step. With the cards, they fill the first screen."""

    map: Plate
    charts: Plate


Block = str | Cards | Warnings | Glossary | Table | Notes | Beside | Plate | None  # a string is a paragraph


@dataclass(frozen=True)
class Section:
    name: str  # in the menu
    title: str
    blocks: Sequence[Block]
    folded: bool = False


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    sections: Sequence[Section]
    variable: str  # what a script would call these results
    footer: str
    alert: str = ""  # a link in the menu to warnings that are below the first screen


def render(page: Page, mark: str) -> str:
    encoder = Encoder()
    plates = {plate.name: encoder.plate(plate) for plate in _plates(page)}
    script = chart_script() + "\n" + asset("page.js")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.from_string(asset("page.html")).render(
        page=page,
        mark=mark,
        style=Markup(asset("charts.css") + asset("page.css")),
        script=Markup(script),
        script_hash=Markup(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()),
        data={"variable": page.variable, "plates": plates, "pool": encoder.pool},
    )


def chart_script() -> str:
    """What draws the charts. A page adds the script that places them."""
    return '"use strict";\n' + "\n".join(map(asset, _SCRIPTS))


def asset(name: str, package: str = "testbed.reports") -> str:
    return files(package).joinpath("assets", name).read_text(encoding="utf-8")


def _plates(page: Page) -> Iterator[Plate]:
    for section in page.sections:
        for block in section.blocks:
            if isinstance(block, Beside):
                yield from (block.map, block.charts)
            elif isinstance(block, Plate):
                yield block
