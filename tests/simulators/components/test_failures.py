"""A component that fails, or that cannot be right, ends the run by name. The finished steps are kept."""

import threading
import warnings

import psutil
import pytest

import testbed
from tests.cases import BATTERY, actual, load, microgrid, tiny, two_buses, window
from tests.components import Function, farm, link, recorder, run

FAILING = """
import os, signal, sys, time
import mosaik_api_v3

class Failing(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "params": [], "attrs": ["P"]}
        super().__init__({"type": "time-based", "models": {"M": model}})
    def create(self, num, model):
        return [{"eid": "m", "type": model}]
    def step(self, now, inputs, max_advance):
        if now == 4500:
            exec(HOW)
        return now + 300
    def get_data(self, outputs):
        return {"m": {"P": 4.0}}

HOW = sys.argv.pop()
mosaik_api_v3.start_simulation(Failing())
"""
TO_LOAD = link("bad.P", "A.load.available_kw", unit="kW")
QUICK = {"policy": "open_loop", "timeout_s": 1.5}


def assert_kept(error, steps):
    assert error.results.summary["stopped"]["steps"] == steps
    assert len(actual(error.results, "load")) == steps == error.results.components.time.nunique()


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("os.kill(os.getpid(),9)", "was killed by signal 9"),
        ("time.sleep(600)", "stalled: no answer to `step` within 1.5 s"),
        ("1/0", "raised ZeroDivisionError"),
    ],
)
def test_one_in_another_process(tmp_path, how, message):
    (tmp_path / "failing.py").write_text(FAILING)
    log = recorder()
    components = {"bad": {"cmd": f"%(python)s failing.py %(addr)s {how}"}, "log": log}
    with pytest.raises(testbed.SimulatorError, match=f"the component bad {message}") as caught:
        run(farm(tmp_path, control=QUICK), components, TO_LOAD, link("bad.P", "log.x"), out=tmp_path / "run")
    assert_kept(caught.value, 5)
    assert not testbed.open_results(tmp_path / "run").summary["complete"]
    assert log.ended
    assert not [child for child in psutil.Process().children() if "failing.py" in child.cmdline()]


def test_one_that_stalls_in_this_process(tmp_path):
    released = threading.Event()
    bad = Function(lambda time: (time == 4500 and released.wait(600)) or {"P": 4.0}, "P")
    log = recorder()
    try:
        with pytest.raises(
            testbed.SimulatorError, match="the component bad stalled: no answer to `step`"
        ) as caught:
            run(farm(tmp_path, control=QUICK), {"bad": bad, "log": log}, TO_LOAD, link("bad.P", "log.x"))
    finally:
        released.set()
    assert_kept(caught.value, 5)
    assert log.ended and not bad.ended


@pytest.mark.parametrize("source", [3.0, "market.buy_price", "A.gen.set_p_kw", "grid.p_kw"])
def test_one_that_raises_in_any_stage_of_a_step(tmp_path, source):
    bad = Function(lambda time, x: {"y": 1 / (time - 4800)}, step_s=300)
    with pytest.raises(testbed.SimulatorError, match="the component bad raised ZeroDivisionError") as caught:
        run(farm(tmp_path), {"bad": {"python": bad, "record": ["y"]}}, link(source, "bad.x"))
    assert_kept(caught.value, 5)


def test_one_that_fails_as_it_ends_fails_the_run(tmp_path):
    bad = recorder()
    bad.finalize = lambda: (tmp_path / "no" / "file").touch()
    with pytest.raises(testbed.SimulatorError, match="the component bad raised FileNotFoundError"):
        run(farm(tmp_path), {"bad": bad}, link("grid.p_kw", "bad.x"))


@pytest.mark.parametrize(
    ("unit", "rule", "message"),
    [
        (
            "gen",
            lambda time, x: {"y": x if time < 900 else 203.0},
            "gave 203 kW in step 1 .* rated from 0 to 200",
        ),
        ("gen", lambda time, x: {"y": -x}, "gave -100 kW in step 0 .* A gen is rated from 0 to 200 kW"),
        ("gen", lambda time, x: {"y": "many"}, "gave 'many' as y in step 0 .* not a number"),
        ("gen", lambda time, x: {}, "gave no y as step 0 .* began"),
        ("battery", lambda time, x: {"y": -x}, "gave .* where A battery was set to .* turns the sign"),
        ("battery", lambda time, x: {"y": -20.0}, "leaves A battery at a state of charge of 112"),
    ],
)
def test_a_real_unit_that_cannot_be_right(tmp_path, unit, rule, message):
    scenario = farm(tmp_path)
    if unit == "battery":
        market = {"buy_price": window(0, 4, 0.011, 0.3), "sell_price": window(0, 4, 0.01, 0.29)}
        scenario = tiny(tmp_path, market=market, microgrids=[microgrid(batteries=[BATTERY])])
    links = link(f"A.{unit}.set_p_kw", "real.x", unit="kW"), link("real.y", f"A.{unit}.p_kw", unit="kW")
    with pytest.raises(testbed.SimulatorError, match=f"the component real {message}"):
        run(scenario, {"real": Function(rule)}, *links, policy="open_loop")


def test_zero_all_day_gets_a_warning_unless_it_was_asked_for(tmp_path):
    site = microgrid(batteries=[BATTERY], load={"forecast_kw": 5, "power_factor": 1})
    components = {
        "pump": Function(lambda time: {"y": 0.0 if time >= 86400 else 1.0}),
        "battery": Function(lambda time, x: {"y": 0.0}),
        "meter": {"python": Function(lambda time: {"y": 0}), "record": ["y"]},
    }
    time = {"start": "2024-06-12", "timezone": "Europe/Rome", "days": 2}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = run(
            tiny(tmp_path, microgrids=[site], time=time, control={"policy": "open_loop"}),
            components,
            link("pump.y", "A.load.available_kw", unit="kW"),
            link("A.battery.set_p_kw", "battery.x", unit="kW"),
            link("battery.y", "A.battery.p_kw", unit="kW"),
        )
    expected = [
        "the component pump gave 0 for A.load.available_kw all day, on 2024-06-13. Does it lack an input?",
        "the component meter gave nothing but 0 all day, on 2024-06-12 and 1 more. Does it lack an input?",
    ]
    assert [str(each.message) for each in caught] == expected == results.summary["input_warnings"]


def test_what_else_speaks_against_a_run_gets_a_warning(tmp_path):
    """The load of 10 MW has no power flow. The panel then goes on with the last voltage that there was."""
    components = {
        "hourly": Function(lambda time, x: {"y": x}, step_s=3600),
        "house": Function(lambda time: {"y": 1e4 if time == 900 else 10.0} if time < 85500 else {}),
        "panel": (panel := Function(lambda time, x: {"y": 5.0})),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = run(
            farm(tmp_path, two_buses(r_ohm=10)),
            components,
            link("A.gen.set_p_kw", "hourly.x", unit="kW"),
            link("hourly.y", "A.gen.p_kw", unit="kW"),
            link("house.y", "A.load.available_kw", unit="kW"),
            link("grid.site.v_pu", "panel.x", delayed=True, initial=1),
            link("panel.y", "A.pv.available_kw", unit="kW"),
        )
    assert 1 < panel.inputs("x")[1] == panel.inputs("x")[2]
    expected = [
        "the component hourly takes steps of up to 3600 s, so it misses set-points",
        "the component house gave no y in step 95",
        "the component house gave A.load.available_kw a peak of 1e+04 kW",
        "panel.x kept its last value where the power flow had no solution, first in step 1",
    ]
    for start, warning in zip(expected, results.summary["input_warnings"], strict=True):
        assert warning.startswith(start)


@pytest.mark.parametrize(
    ("rule", "links", "message"),
    [
        (lambda time: next(iter(())), [TO_LOAD], "the component bad raised StopIteration"),
        (
            lambda time: {"P": 1},
            [TO_LOAD, TO_LOAD | {"from": "bad.*.P"}],
            "bad.P would count twice at A.load",
        ),
        (
            lambda time: {"P": 0.5},
            [link("bad.P", "A.battery.soc_percent", unit="%")],
            "0.5 % after one step from",
        ),
    ],
)
def test_further_faults_are_named(tmp_path, rule, links, message):
    scenario = tiny(tmp_path, microgrids=[microgrid(batteries=[BATTERY], load=load(5))])
    with pytest.raises((testbed.SimulatorError, testbed.InputError), match=message):
        run(scenario, {"bad": Function(rule, "P")}, *links)
