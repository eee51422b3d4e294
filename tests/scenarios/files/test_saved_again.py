"""A scenario and its series, saved again as Windows and spreadsheets would, give the same plan."""

import functools

import numpy as np
import pandas as pd
import pytest

import testbed
from tests import exports
from tests.cases import BATTERY, GENERATOR, load, microgrid, tiny
from tests.exports import Form

BOUNDS = exports.intervals("2024-10-26T22:00", [15] * 100)  # the day on which the clocks go back
LOAD_KW = (900 + 600 * np.sin(np.arange(100) / 9)).round(3).tolist()


def plan(folder, form, encoding="utf-8", newline="\n"):
    series = {"file": exports.write(folder, form, BOUNDS, LOAD_KW).name, "column": exports.NAME, "scale": 0.1}
    site = microgrid("Süd", generators=[GENERATOR], batteries=[BATTERY], load=load(series))
    path = tiny(folder, microgrids=[site], time={"start": "2024-10-27", "timezone": "Europe/Berlin"})
    for file in path, folder / "net.json":
        file.write_bytes(file.read_text(encoding="utf-8").replace("\n", newline).encode(encoding))
    return testbed.plan(path).units


@functools.cache
def original(folder):
    return plan(folder, Form(layout="offset"))


@pytest.mark.parametrize(
    ("form", "encoding"),
    [
        (Form(date="%d.%m.%Y", numbers=",.", delimiter=";", container="cp1252"), "utf-8-sig"),
        (Form(date="%m/%d/%Y", clock="%I:%M %p", numbers=".,", delimiter="\t", container="utf-16"), "utf-16"),
        (Form(layout="native", container="xlsx", extras=frozenset(["title", "newest_first"])), "utf-8"),
    ],
)
def test_the_plan_is_the_same(tmp_path, tmp_path_factory, form, encoding):
    expected = original(tmp_path_factory.getbasetemp())
    pd.testing.assert_frame_equal(plan(tmp_path, form, encoding, "\r\n"), expected, check_exact=True)
