"""Results to make reports of, and a reader for the pages."""

import copy
import functools
import tempfile
from html.parser import HTMLParser
from pathlib import Path

import pandapower as pp
from matplotlib.patches import Patch

import testbed
from tests import cases
from tests.cases import BATTERY, GENERATOR, load, microgrid, solar

NAMES = [
    "</script><b>x</b>",
    "_\"A\" & 'B'  {{ 7*7 }}",
    r"$5 to $\frac{9",
    "<img src=x onerror=alert(1)> <!--",
]
BUS, LINE = "<i>$a$", '"&amp;" $x^$'


def fork():
    """`grid` feeds `site`, which feeds two more buses. A tie between those is open. It has no coordinates."""
    net = copy.deepcopy(cases.two_buses(300, 3))
    left, right = pp.create_bus(net, 10, name=BUS), pp.create_bus(net, 10, name="right")
    for name, ends in {LINE: (1, left), "spur": (1, right), "tie": (left, right)}.items():
        pp.create_line_from_parameters(net, *ends, 1, 3, 3, 0, 0.008, name=name)
    pp.create_switch(net, right, 3, "l", closed=False)
    return net


@functools.cache
def awkward_days():
    """Two days, the second of 100 steps. The sun overloads a line in Phase 1 and in reality."""
    sun = ([0] * 40 + [100] * 16 + [0] * 40) + ([0] * 44 + [100] * 16 + [0] * 40)
    sunny = microgrid(
        NAMES[0],
        bus=BUS,
        generators=[GENERATOR | {"name": NAMES[1]}],
        renewables=[solar(sun, [1.3 * kw for kw in sun]) | {"name": NAMES[2]}],
    )
    storing = microgrid(
        NAMES[1], bus="right", batteries=[BATTERY | {"name": NAMES[3]}], load=load(30, [35] * 150 + [25] * 46)
    )
    keys = {
        "name": NAMES[2],
        "description": NAMES[3],
        "time": {"start": "2024-10-26", "days": 2, "timezone": "Europe/Rome"},
        "network": {
            "source": "net.json",
            "voltage_limits_pu": [0.95, 1.05],
            "oltc": {"step_percent": 1, "max_percent": 2},
        },
        "microgrids": [sunny, storing],
        "loads": [{"name": NAMES[3], "bus": "site", **load(20)}],
        "control": {"replan_every_min": 480},
    }
    with tempfile.TemporaryDirectory() as folder:
        return testbed.run(cases.tiny(Path(folder), fork(), {"min_reserve_up_kw": 50}, **keys))


@functools.cache
def controlled_day():
    """Nodal prices and feedback control. A generator fills its line, and unforeseen sun then overloads it."""
    sunny = microgrid(
        NAMES[0], bus=BUS, generators=[GENERATOR], renewables=[solar(80, cases.window(40, 48, 100, 80))]
    )
    keys = {
        "microgrids": [sunny, microgrid(NAMES[3], bus="right", load=load(30))],
        "control": {"policy": "open_loop", "pricing": "nodal", "realtime": "feedback"},
    }
    with tempfile.TemporaryDirectory() as folder:
        return testbed.run(cases.tiny(Path(folder), fork(), **keys))


class Words(HTMLParser):
    """A page without its scripts: `text`, the `tags` in it, and its table `rows`."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.rows, self._within = "", [], [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self._within.append(tag)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._within = self._within[: len(self._within) - 1 - self._within[::-1].index(tag)]

    def handle_data(self, data):
        if not {"script", "style"} & set(self._within):
            self.text += data
        if {"td", "th"} & set(self._within):
            self.rows[-1][-1] += data

    def row(self, start):
        return next(row[1:] for row in self.rows if row[0].startswith(start))


def texts(figure):
    from matplotlib.text import Text

    return [text for text in figure.findobj(Text) if text.get_text()]


def curves(axes):
    """Each legend entry's values. A curve of steps has its last value twice. An area's parts are summed."""
    legend = axes.get_legend()
    found = {}
    for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
        if isinstance(handle, Patch):
            parts = [x.get_data() for x in axes.patches if x.get_facecolor() == handle.get_facecolor()]
            found[text.get_text()] = list(sum(part.values - part.baseline for part in parts))
            continue
        same = (handle.get_color(), handle.get_linestyle(), handle.get_linewidth())
        line = next(x for x in axes.lines if (x.get_color(), x.get_linestyle(), x.get_linewidth()) == same)
        found[text.get_text()] = list(line.get_ydata())[: -1 if "steps" in line.get_drawstyle() else None]
    return found
