"""Charts encoded as JSON for a page's script. reports/assets/data.js decodes them."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from scenarios.arrays import Floats
from testbed.charts import styles
from testbed.charts.diagrams import draw_up_diagram
from testbed.charts.feeder import FeederMap, State
from testbed.charts.labels import Label
from testbed.charts.model import (
    Area,
    Chart,
    Line,
    Marks,
    Plate,
    Plot,
    Rows,
    digits,
    least_span,
)
from testbed.charts.roles import Roles
from testbed.charts.sheet import LEAST_FLOW, Sheet, draw_up
from testbed.charts.timeline import Timeline
from testbed.charts.wiring import Wiring

# Widths and greatest heights: for a phone, for two sizes of panel, for a laptop, and to zoom in to.
_PANELS = (430, 284), (560, 400)
_SHEETS = (330, 520), *_PANELS, (720, 560), (1440, 1300), (2880, 2600)
_MOST_PANEL_BUSES = 200  # a larger feeder gains nothing from sheets of those sizes
_ALWAYS_PX = 720  # a wider sheet is made only while names are missing
_WIRING_ROOMS_PX = 326, 700, 940, 1140  # a phone, a tablet, a small laptop and the whole page


class Encoder:
    """Everything goes into `pool` once and is named by its index there, since views share most of it."""

    def __init__(self) -> None:
        self.pool: list[Any] = []
        self._by_text: dict[str, int] = {}
        self._seen: dict[tuple[int, int | None], tuple[object, int]] = {}

    def plate(self, plate: Plate) -> dict[str, Any]:
        views = [
            {
                "label": view.label,
                "choice": dict(view.choice),
                "charts": [self._chart(c) for c in view.charts],
            }
            for view in plate.views
        ]
        return {"control": plate.control, "prompt": plate.prompt, "opensAt": plate.opens_at, "views": views}

    def _add(self, item: Any) -> int:
        """The item's index in the pool. Equal items share one."""
        text = json.dumps(item, allow_nan=False)
        if text not in self._by_text:
            self._by_text[text] = len(self.pool)
            self.pool.append(item)
        return self._by_text[text]

    def _once(self, thing: Any, decimals: int | None, encode: Callable[[], Any]) -> int:
        """Encode an object only the first time. It is kept alive, so that its id is not used again."""
        key = id(thing), decimals
        if key not in self._seen:
            self._seen[key] = thing, self._add(encode())
        _, index = self._seen[key]
        return index

    def _array(self, values: Floats, decimals: int | None) -> int:
        """Delta encoding: the number of decimals, then the integer differences, which are short.

        Without `decimals`: null, then the values themselves.
        """

        def encode() -> list[Any]:
            known = np.isfinite(values)
            found = np.full(len(values), None)
            if decimals is None:
                found[known] = [float(f"{value:.6g}") for value in values[known]]
                return [None, *found]
            kept = decimals
            if np.abs(values[known]).max(initial=0) < 10.0 ** (2.5 - decimals):
                kept += 2  # a curve this small would show its rounding
            integers = np.rint(values[known] * 10.0**kept).astype(np.int64)
            found[known] = np.diff(integers, prepend=0).tolist()
            return [kept, *found]

        return self._once(values, decimals, encode)

    def _arrays(self, rows: Any, decimals: int | None) -> list[int] | None:
        return None if rows is None else [self._array(row, decimals) for row in rows]

    def _plain(self, thing: Any) -> int:
        return self._once(thing, None, lambda: asdict(thing))

    def _chart(self, chart: Chart) -> int:
        if isinstance(chart, FeederMap):
            return self._add(self._map(chart))
        if isinstance(chart, Wiring | Roles):
            return self._add(_wiring(chart))
        head = {
            "title": chart.title,
            "unit": chart.unit,
            "digits": digits(chart.unit),
            "leastSpan": least_span(chart.unit),
        }
        body = self._rows(chart) if isinstance(chart, Rows) else self._plot(chart)
        return self._add(head | body)

    def _plot(self, plot: Plot) -> dict[str, Any]:
        is_rounded = isinstance(plot.x, Timeline) and not plot.log and not plot.any_size
        decimals = digits(plot.unit) if is_rounded else None
        lines = [_merged(line, plot.blocks) for line in plot.lines] if plot.blocks else plot.lines
        return {
            "type": "plot",
            "leastSpan": plot.least_span,
            "anySize": plot.any_size,
            "blocks": self._add(list(plot.blocks)) if plot.blocks else None,
            "x": self._plain(plot.x),
            "lines": [self._line(line, decimals) for line in lines],
            "areas": [self._area(area, decimals) for area in plot.areas],
            "levels": [self._plain(level) for level in plot.levels],
            "spans": [asdict(span) for span in plot.spans],
            "cursor": plot.cursor,
            "window": plot.window,
            "include": [float(f"{value:.6g}") for value in plot.include if np.isfinite(value)],
            "log": plot.log,
        }

    def _line(self, line: Line, decimals: int | None) -> int:
        return self._add(
            {
                "label": line.label,
                "style": self._plain(line.style),
                "shape": line.shape,
                "start": line.start,
                "y": self._array(line.y, decimals),
                "x": None if line.x is None else self._array(line.x, None),
                "band": self._arrays(line.band, decimals),
            }
        )

    def _area(self, area: Area, decimals: int | None) -> dict[str, Any]:
        parts = self._arrays([area.above, area.below], decimals)
        return {"label": area.label, "color": area.color, "parts": parts}

    def _rows(self, rows: Rows) -> dict[str, Any]:
        return {
            "type": "rows",
            "zero": rows.zero,
            "names": list(rows.names),
            "marks": [self._marks(m) for m in rows.marks],
        }

    def _marks(self, marks: Marks) -> dict[str, Any]:
        return {
            "label": marks.label,
            "style": self._plain(marks.style),
            "values": self._array(marks.values, 2),
            "band": self._arrays(marks.band, 2),
            "samples": self._arrays(marks.samples, 2),
        }

    def _map(self, chart: FeederMap) -> dict[str, Any]:
        feeder = chart.feeder
        sheets = []
        room_for = chart.digits
        for width, height in _SHEETS:
            if (width, height) in _PANELS and len(feeder.buses) > _MOST_PANEL_BUSES:
                continue
            sheet = draw_up(feeder, width, height, room_for)
            sheets.append(_sheet(sheet))
            if sheet.complete and width >= _ALWAYS_PX:
                break
        names = "buses", "branches", "members", "ends", "closed", "branch_of", "member_bus", "microgrid_count"
        return {name: np.asarray(getattr(feeder, name)).tolist() for name in names} | {
            "type": "map",
            "slack": feeder.slack,
            "transformers": list(feeder.transformers),
            "mostFlow": chart.most_flow_kw,
            "leastFlow": LEAST_FLOW,
            "timeline": self._plain(chart.timeline),
            "band": list(chart.band),
            "sheets": sheets,
            "stages": [self._state(name, state, chart) for name, state in chart.states.items()],
            "stage": chart.stage,
            "step": chart.step,
            "priceRange": chart.price_range if "price" in chart.bus_colors else None,
            "colors": {
                "loading": styles.LOADING_COLORS,
                "voltage": styles.VOLTAGE_COLORS,
                "price": styles.PRICE_COLORS,
                "noPrice": styles.NO_PRICE,
                "alarm": styles.ALARM,
                "flow": styles.FLOW,
            },
        }

    def _state(self, name: str, state: State, chart: FeederMap) -> dict[str, Any]:
        """What is beyond a limit is decided here, on values that are not rounded."""
        return {
            "name": name,
            "label": state.label,
            "voltage": self._arrays(state.v_pu, 4),
            "loading": self._arrays(state.loading_percent, 1),
            "flow": self._arrays(state.link_kw, 2),
            "power": self._arrays(state.member_kw, 2),
            "price": None if state.prices is None else self._arrays(state.prices.members, 5),
            "connectionPrice": None if state.prices is None else self._array(state.prices.at_connection, 5),
            "outside": self._arrays(state.outside.astype(float), 0),
            "overloaded": self._arrays(state.overloaded.astype(float), 0),
            "export": self._array(state.export_kw, 3),
            "tap": self._array(state.tap, 0),
        }


def _sheet(sheet: Sheet) -> dict[str, Any]:
    """A label has only the fields that differ from an empty one's, since a large map has thousands."""
    empty = vars(Label("", anchor=""))
    return vars(sheet) | {
        "points": sheet.points.round(1).tolist(),
        "paths": [path.round(1).tolist() for path in sheet.paths],
        "labels": [
            {name: value for name, value in vars(label).items() if value != empty[name] and name != "digits"}
            for label in sheet.labels
        ],
    }


def _merged(line: Line, blocks: Sequence[int]) -> Line:
    """With one value for each block: the mean of its known steps, in a band from the least to the most."""
    known = np.isfinite(line.y)
    counts = np.add.reduceat(known.astype(float), blocks)
    means = np.add.reduceat(np.where(known, line.y, 0), blocks) / np.where(counts, counts, np.nan)
    low, high = line.band or (line.y, line.y)
    return replace(line, y=means, band=(np.fmin.reduceat(low, blocks), np.fmax.reduceat(high, blocks)))


def _wiring(chart: Wiring | Roles) -> dict[str, Any]:
    return {
        "type": "wiring",
        "description": chart.description,
        "sheets": [asdict(draw_up_diagram(chart, room)) | {"room": room} for room in _WIRING_ROOMS_PX],
        "wire": asdict(styles.WIRE),
        "delayedWire": asdict(styles.DELAYED_WIRE),
        "textColors": styles.TEXT_COLORS,
    }
