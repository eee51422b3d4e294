"""Other people's mosaik simulators as the source of a member's power, by its key `simulator`."""

import socket
import subprocess
import sys

import mosaik_api_v3
import numpy as np
import pandas as pd
import psutil
import pytest

import testbed
from tests.cases import actual, column, load, microgrid, tiny
from tests.components import Function, farm

CSV = {
    "params": {"sim_start": "%(start)s", "datafile": "%(folder)s/meter.csv"},
    "attribute": "P",
    "unit": "W",
}


def metered(folder, rows=288, **simulator):
    """A reading every five minutes, that rises by 100 W each time. A step's mean is its middle reading."""
    times = pd.date_range("2024-06-12", periods=rows, freq="5min")
    pd.DataFrame({"P": 100.0 * np.arange(rows)}, times).to_csv(folder / "meter.csv", index_label="Date")
    site = microgrid(load=load(10) | {"simulator": CSV | simulator})
    return tiny(folder, microgrids=[site], control={"policy": "open_loop"})


@pytest.mark.parametrize(
    ("start", "policy"),
    [({"python": "mosaik_csv:CSV"}, "perfect"), ({"cmd": "%(python)s -m mosaik_csv %(addr)s"}, "open_loop")],
)
def test_mosaik_csv_drives_a_load(tmp_path, start, policy):
    results = testbed.run(metered(tmp_path, **start), policy=policy, allow_code=True)
    expected_kw = -0.1 * (3 * np.arange(96) + 1)
    assert actual(results, "load") == pytest.approx(expected_kw)
    assert column(results.grid, "p_kw", stage="actual") == pytest.approx(expected_kw, abs=1e-3)
    planned_kw = column(results.units, "p_kw", stage="phase3")
    assert planned_kw == pytest.approx(expected_kw if policy == "perfect" else -10)
    assert not [child for child in psutil.Process().children() if "mosaik_csv" in child.cmdline()]


def test_a_simulator_that_is_started_elsewhere_is_connected_to(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    with subprocess.Popen([sys.executable, "-m", "mosaik_csv", "--remote", address]) as server:
        try:
            results = testbed.run(metered(tmp_path, connect=address), allow_code=True)
            assert server.wait(20) == 0
        finally:
            server.kill()
    assert actual(results, "load") == pytest.approx(-0.1 * (3 * np.arange(96) + 1))


def test_a_file_that_ends_early_is_not_passed_over(tmp_path):
    with pytest.warns(UserWarning, match=r"took its last step in step 47 .* Its 14.3 kW then hold"):
        results = testbed.plan(
            metered(tmp_path, 144, python="mosaik_csv:CSV"),
            overrides={"control.policy": "perfect"},
            allow_code=True,
        )
    assert "took its last step" in results.summary["input_warnings"][0]


class Hourly(mosaik_api_v3.Simulator):
    """Of API version 2, which knows no time resolution. Its values come in turn, one an hour."""

    def __init__(self, *values):
        super().__init__({"models": {"House": {"public": True, "params": [], "attrs": ["kw"]}}})
        self.meta["api_version"], self.values, self.ended = "2.4", values, False

    def init(self, sid):
        return self.meta

    def create(self, num, model):
        return [{"eid": "house", "type": model}]

    def step(self, time, inputs):
        self.value = self.values[time // 3600]
        return time + 3600

    def get_data(self, outputs):
        return {"house": {"kw": self.value}}

    def finalize(self):
        self.ended = True


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ((5, 6), "the simulator of A load raised IndexError"),
        ((5, 6, float("nan")), "gave nan as kw in step 8"),
        ((5, 6, -1), "gave -1 kW in step 8 .* a `scale` of -1 turns the sign"),
    ],
)
def test_an_object_needs_no_flag_and_its_failure_keeps_the_finished_steps(tmp_path, values, message):
    source = {"python": (house := Hourly(*values)), "attribute": "kw", "unit": "kW"}
    with pytest.raises(testbed.SimulatorError, match=message) as caught:
        testbed.run(tiny(tmp_path), overrides={"microgrids.A.load": load(5) | {"simulator": source}})
    assert actual(caught.value.results, "load").tolist() == [-5] * 4 + [-6] * 4 and house.ended


@pytest.mark.parametrize(
    ("keys", "kind", "message"),
    [
        ({"python": "mosaik_csv:CSV", "attribute": "p"}, testbed.InputError, "no attribute 'p'.*mean 'P'"),
        ({"python": "mosaik_cvs:CSV"}, testbed.InputError, "No module named 'mosaik_cvs'"),
        ({"python": "mosaik_csv:CSV", "params": {}}, testbed.SimulatorError, "raised TypeError.*sim_start"),
        (
            {"cmd": "%(python)s -c pass %(addr)s"},
            testbed.SimulatorError,
            "ended with the status 0 before it had",
        ),
        ({"cmd": "./no-such-program %(addr)s"}, testbed.SimulatorError, "could not be started"),
        ({}, testbed.InputError, "exactly one of python, cmd and connect"),
    ],
)
def test_a_simulator_that_cannot_start(tmp_path, keys, kind, message):
    with pytest.raises(kind, match=message):
        testbed.run(metered(tmp_path, **keys), allow_code=True)


def test_a_simulator_with_a_child_that_takes_one_step_gives_its_own_entitys_value(tmp_path):
    once = Function(lambda time: {"y": 4.0}, step_s=None)
    once.create = lambda num, model: [{"eid": "m", "type": model, "children": [{"eid": "c", "type": model}]}]
    source = {"python": once, "attribute": "y", "unit": "kW"}
    with pytest.warns(UserWarning, match="took its last step in step 0"):
        results = testbed.run(farm(tmp_path), overrides={"microgrids.A.load.simulator": source})
    assert set(actual(results, "load")) == {-4}
