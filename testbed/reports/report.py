"""A report: one page, and each of its charts as a figure."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from scenarios.errors import InputError
from testbed.charts.model import Plate
from testbed.charts.picking import Plates, all_of, named
from testbed.reports.page import Page, render
from testbed.storage import folder as folders

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAKER_KEY = {"png": "Software", "svg": "Creator", "pdf": "Creator"}  # in each format's metadata


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """`table` has the headline figures. See docs/how-to/reports-and-figures.md."""

    table: pd.DataFrame
    _kind: str
    _text: str
    _heading: str
    _footnote: str
    _plates: Plates
    _page: Callable[[dict[str, Plate]], Page]
    _home: Path | None = None  # the folder that it was read from

    @property
    def figures(self) -> list[str]:
        """The names that `figure` takes."""
        return list(all_of(self._plates))

    def figure(self, name: str | None = None, /, **choice: object) -> "Figure":
        """A chart of the page, or else the first, as a matplotlib figure. The page shows each one's call."""
        from testbed.charts.drawing import draw  # matplotlib is slow to import

        plate = named(self._plates, next(iter(self._plates)) if name is None else name)
        return draw(plate, choice, self._heading, self._footnote)

    def save(self, folder: str | Path) -> Path:
        """Write report.html into a folder, and return its path."""
        folder = Path(folder)
        if folder.resolve() != self._home:
            folders.require_no_results(folder)
        return write_page(self, folder)

    def save_figures(self, folder: str | Path, format: str = "png") -> list[Path]:
        """Write every figure as the page opens it, as `png`, `svg` or `pdf`."""
        if format not in _MAKER_KEY:
            raise InputError(f"{format!r} is not a format for figures. Choose from: {', '.join(_MAKER_KEY)}.")
        paths = {name: Path(folder) / f"{name}.{format}" for name in self.figures}
        folders.require_replaceable(Path(folder), [path.name for path in paths.values()], self._kind)
        metadata = {_MAKER_KEY[format]: folders.mark(self._kind)}
        for name, path in paths.items():
            picture = io.BytesIO()
            self.figure(name).savefig(picture, format=format, dpi=150, metadata=metadata)
            folders.write_derived(path, picture.getvalue(), self._kind)
        return list(paths.values())

    def __repr__(self) -> str:
        return self._text


def write_page(report: Report, folder: Path) -> Path:
    html = render(report._page(all_of(report._plates)), folders.mark(report._kind))
    path = folder / folders.REPORT
    folders.write_derived(path, html.encode(), report._kind)
    return path
