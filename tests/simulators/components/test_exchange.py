"""What components are told in each step, and what the testbed makes of their outputs."""

import mosaik
import numpy as np
import pandas as pd
import pytest
import yaml

import testbed
from tests.cases import BATTERY, GENERATOR, actual, column, load, microgrid, solar, tiny, two_buses, window
from tests.components import Function, farm, link, recorded, recorder, run, wired
from tests.served import serving, split


def site_voltage_pu(p_kw, ohm):
    """Of a line with R = X from 1 pu at 10 kV: V^4 - (1 + 2 p r) V^2 + 2 (p r)^2 = 0."""
    pr = p_kw * 1e3 * ohm / 1e4**2
    return np.sqrt((1 + 2 * pr + np.sqrt((1 + 2 * pr) ** 2 - 8 * pr**2)) / 2)


@pytest.mark.parametrize(("start", "steps"), [("2024-03-30", 188), ("2024-10-26", 196)])
def test_a_plant_that_cuts_its_power_by_the_voltage_of_the_step_before(tmp_path, start, steps):
    """Its sun counts the seconds of the run, so that a step lost or repeated at the clock change shows."""

    def panel(time, v):
        sun_w = 1e3 * (250 + 150 * np.sin(time / 9000))
        return {"P": sun_w * np.clip((1.08 - v) / 0.07, 0, 1)}

    scenario = tiny(
        tmp_path,
        two_buses(r_ohm=10),
        microgrids=[microgrid(renewables=[solar(200)])],
        time={"start": start, "timezone": "Europe/Rome", "days": 2},
        control={"policy": "open_loop"},
    )
    results = run(
        scenario,
        {"panel": Function(panel, "v P", step_s=300)},
        link("grid.site.v_pu", "panel.v", delayed=True, initial=1.03),
        link("panel.P", "A.pv.available_kw", unit="W"),
    )
    v_pu, expected = 1.03, []
    for step in range(steps):
        p_kw = np.mean([panel(900 * step + 300 * k, v_pu)["P"] for k in range(3)]) / 1e3
        v_pu = site_voltage_pu(p_kw, 10)
        expected.append((p_kw, v_pu))
    p_kw, v_pu = np.transpose(expected)
    assert np.ptp(v_pu) > 0.01
    assert actual(results, "pv") == pytest.approx(p_kw, abs=1e-3)
    assert column(results.buses, "v_pu", stage="actual", bus="site") == pytest.approx(v_pu, abs=1e-7)
    assert recorded(results, "P") == pytest.approx(1e3 * p_kw, abs=1)


def test_every_output_port_has_the_value_of_the_results(tmp_path):
    sell = [0.1 * (step // 8 % 2) for step in range(96)]
    site = microgrid(
        generators=[GENERATOR],
        batteries=[BATTERY],
        renewables=[solar(30)],
        load=load(10) | {"power_factor": 0.8},
    )
    scenario = tiny(
        tmp_path,
        two_buses(110, r_ohm=1),
        market={"sell_price": sell},
        microgrids=[site],
        loads=[{"name": "L.1", "bus": "site", **load(5, window(3, 9, 7, 5))}],
        forecast_error={"load": {"std": 0.2}},
        control={"policy": "mpc", "replan_every_min": 480},
    )
    ports = [
        "A.gen.set_p_kw", "A.battery.p_kw", "A.battery.soc_percent", "A.load.q_kvar", "A.load.available_kw",
        "A.load.profile_kw", "A.p_kw", "A.energy_price", "L.1.p_kw", "grid.p_kw", "grid.tap",
        "grid.site.v_pu", "grid.line feeder.loading_percent", "market.sell_price",
    ]  # fmt: skip
    log = recorder(" ".join(f"x{k}" for k in range(len(ports))) + " late")
    links = [link(port, f"log.x{k}") for k, port in enumerate(ports)]
    results = run(
        scenario, {"log": log}, *links, link("A.gen.p_kw", "log.late", delayed=True, initial=7, unit="W")
    )
    expected = [
        actual(results, "gen"),
        actual(results, "battery"),
        actual(results, "battery", "soc_end_percent"),
        actual(results, "load", "q_kvar"),
        -actual(results, "load"),
        -actual(results, "load"),
        column(results.injections, "p_kw", stage="actual", name="A"),
        column(results.settlement, "redispatch_price", name="A"),
        window(3, 9, -7, -5),
        column(results.grid, "p_kw", stage="actual"),
        [0] * 96,
        column(results.buses, "v_pu", stage="actual", bus="site"),
        column(results.branches, "loading_percent", stage="actual"),
        sell,
    ]
    for k, (port, values) in enumerate(zip(ports, expected, strict=True)):
        assert log.inputs(f"x{k}") == pytest.approx(values, abs=1e-5), port
    assert log.inputs("late") == pytest.approx(1e3 * np.append(7, actual(results, "gen")[:-1]), abs=1e-2)
    assert log.ended


def test_a_real_unit_takes_each_step_once_with_the_settled_set_point_and_is_judged_on_its_output(tmp_path):
    """Feedback control asks for the 15 kW that clear the line, and the real battery gives two thirds."""
    real = Function(lambda time, x: {"y": x * 2 / 3, "z": 3.0}, step_s=300)
    site = microgrid(batteries=[BATTERY | {"q_max_kvar": 0.01}], load=load(90, window(10, 11, 115, 90)))
    control = {"policy": "open_loop", "realtime": "feedback"}
    results = run(
        tiny(tmp_path, two_buses(100), microgrids=[site], control=control),
        {"real": real},
        link("A.battery.set_p_kw", "real.x", unit="kW"),
        link("real.y", "A.battery.p_kw", unit="kW"),
        link("real.z", "A.battery.q_kvar", unit="var"),
    )
    assert [time for time, _ in real.seen] == list(range(0, 86400, 300))
    assert real.inputs("x")[::3] == pytest.approx(window(10, 11, 15), abs=0.05)
    loading = column(results.grid, "max_loading_percent", stage="actual")
    assert loading == pytest.approx(window(10, 11, 105, 90), abs=0.05)
    assert actual(results, "battery", "q_kvar") == pytest.approx(0.003)
    assert actual(results, "battery", "soc_end_percent")[-1] == pytest.approx(50 - 100 * 2.5 / 40, abs=0.05)
    assert results.summary["actual"]["microgrids"]["A"]["alone_eur"] is None


def test_a_real_unit_can_follow_another_members_power_within_the_step(tmp_path):
    follower = Function(lambda time, x, y: {"z": min(x, -y)})
    scenario = farm(tmp_path, loads=[{"name": "L", "bus": "site", **load(window(0, 48, 30, 150))}])
    results = run(
        scenario,
        {"f": follower},
        link("A.gen.set_p_kw", "f.x", unit="kW"),
        link("L.p_kw", "f.y", unit="kW"),
        link("f.z", "A.gen.p_kw", unit="kW"),
    )
    assert actual(results, "gen") == pytest.approx(
        window(0, 48, 30, 140), abs=0.05
    )  # its optimum at the buy price


def test_components_keep_their_own_steps_and_ticks_and_a_step_gets_their_mean(tmp_path):
    """One counts in minutes, and steps every 7. The other adds a series in degC, which it takes in K."""
    minutes = Function(lambda time: {"x": float(time), "a.b": 1}, "x a.b", step_s=7)
    hours = Function(lambda time: {"x": time}, step_s=1)
    adder = Function(lambda time, x, **more: {"z": x / 100 + more["T[K]"] - 273.15}, "x T[K] z", step_s=120)
    warmth = pd.Series(
        np.arange(96.0), pd.date_range("2024-06-12", periods=96, freq="15min", tz="Europe/Rome")
    )
    results = run(
        farm(tmp_path),
        {
            "minutes": {"python": minutes, "time_resolution": 60, "record": ["x", "a.b"]},
            "adder": adder,
            "hours": {"python": hours, "time_resolution": 3600},
        },
        link("hours.x", "A.pv.available_kw", unit="kW"),
        link("minutes.x", "adder.x"),
        link(warmth, "adder.T[K]", unit="degC"),
        link("adder.z", "A.load.available_kw", unit="kW", scale=2),
    )
    assert actual(results, "pv").tolist() == (np.arange(96) // 4).tolist() and set(
        recorded(results, "a.b")
    ) == {1}
    second = np.arange(86400)
    stepped = second // 120 * 120
    expected_kw = 2 * (stepped // 420 * 7 / 100 + stepped // 900)
    assert -actual(results, "load") == pytest.approx(expected_kw.reshape(96, 900).mean(axis=1), abs=1e-6)
    held = (second // 420 * 7).reshape(96, 900)
    for name, values in {
        "mean": held.mean(1),
        "min": held.min(1),
        "max": held.max(1),
        "end": held[:, -1],
    }.items():
        assert recorded(results, "x", name, component="minutes") == pytest.approx(values)


@pytest.mark.parametrize(("keys", "ticks"), [({}, 900), ({"delay_s": 60}, 60)])
def test_a_delayed_link_closes_a_loop(tmp_path, keys, ticks):
    """A counter: each adds 1 to what the other had."""
    one, other = (Function(lambda time, x: {"y": x + 1}, step_s=60) for _ in range(2))
    run(
        farm(tmp_path),
        {"one": one, "other": other},
        link("one.y", "other.x"),
        link("other.y", "one.x", delayed=True, initial=10, **keys),
    )
    assert one.inputs("x") == [10 + 2 * (time // ticks) for time in range(0, 86400, 60)]


def test_a_load_can_depend_on_a_real_units_step_before(tmp_path):
    engine = Function(lambda time, x: {"y": x * (time % 1800 == 0)})
    pump = Function(lambda time, x: {"y": x / 10}, step_s=60)
    results = run(
        farm(tmp_path),
        {"engine": engine, "pump": pump},
        link("A.gen.set_p_kw", "engine.x", unit="kW"),
        link("engine.y", "A.gen.p_kw", unit="kW"),
        link("engine.y", "pump.x", delayed=True, initial=30),
        link("pump.y", "A.load.available_kw", unit="kW"),
        link("engine.y", "A.pv.available_kw", unit="kW", delayed=True, initial=5),
    )
    assert actual(results, "load") == pytest.approx([-3] + [-10, 0] * 47 + [-10], abs=0.01)
    assert actual(results, "pv") == pytest.approx([5] + [100, 0] * 47 + [100], abs=0.05)


class Announcing(Function):
    """It says at 00:00 that its load is 10 kW, and at 01:00 that it will be 60 kW at 12:00."""

    def __init__(self, model):
        super().__init__(None)
        self.meta = {
            "api_version": "3.0",
            "type": "hybrid",
            "models": {"M": {"public": True, "params": [], **model}},
        }

    def step(self, time, inputs, max_advance):
        self.time = time
        return {0: 3600, 3600: 85500}.get(time)

    def get_data(self, outputs):
        return {0: {"m": {"P": 10.0}}, 3600: {"m": {"P": 60.0}, "time": 43200}}.get(self.time, {})


@pytest.mark.parametrize(
    "model",
    [
        {"attrs": ["P"], "non-persistent": ["P"]},
        {"trigger": [], "non-trigger": [], "persistent": ["P"], "non-persistent": []},
    ],
)
def test_a_value_applies_from_the_time_that_it_is_announced_for(tmp_path, model):
    source = {"python": Announcing(model), "attribute": "P", "unit": "kW"}
    results = testbed.run(farm(tmp_path), overrides={"microgrids.A.load.simulator": source})
    assert actual(results, "load").tolist() == window(0, 48, -10, -60)


def test_an_event_based_component_is_stepped_as_in_a_plain_mosaik_world(tmp_path):
    """An event at odd hours reaches it once, though a persistent input comes in every step."""

    def simulators():
        bell = Function(lambda time: {"x": 1} if time % 7200 else {}, step_s=3600, kind="event-based")
        return (
            bell,
            Function(lambda time: {"y": time}, step_s=5000),
            Function(lambda time, **_: {}, step_s=None, kind="event-based"),
        )

    bell, clock, listener = simulators()
    components = {"bell": bell, "clock": clock, "listener": listener}
    run(farm(tmp_path), components, link("bell.x", "listener.x"), link("clock.y", "listener.y"))
    plain = dict(zip(components, simulators(), strict=True))
    with mosaik.World({}, skip_greetings=True, configure_logging=False) as world:
        starters = {
            name: mosaik.starters.PythonStarter(lambda each=each: each) for name, each in plain.items()
        }
        entities = {name: world.start(starter, sim_id=name).M() for name, starter in starters.items()}
        world.set_initial_event("bell")
        world.connect(entities["bell"], entities["listener"], "x")
        world.connect(entities["clock"], entities["listener"], "y")
        world.run(86400, print_progress=False)
    assert listener.seen == plain["listener"].seen
    assert [time for time, given in listener.seen if "x" in given] == list(range(3600, 86400, 7200))


def test_components_that_series_feed_run_ahead_for_perfect_and_no_others_do(tmp_path):
    """Without foresight, a component is never beyond the step that the testbed is in."""

    def run_under(policy):
        first = Function(lambda time, x: {"y": x + time / 9000})
        second = Function(lambda time, x: {"y": 2 * x})
        lead_s = []
        log = Function(lambda time, x: lead_s.append(second.seen[-1][0] - time))
        results = run(
            farm(tmp_path),
            {"first": first, "second": second, "log": log},
            link(5, "first.x"),
            link("first.y", "second.x"),
            link("second.y", "A.load.available_kw", unit="kW"),
            link("grid.p_kw", "log.x"),
            policy=policy,
        )
        assert actual(results, "load") == pytest.approx(-2 * (5 + np.arange(96) / 10))
        assert len(second.seen) == 96
        return column(results.units, "p_kw", stage="phase3", unit="load"), lead_s

    planned_kw, lead_s = run_under("perfect")
    assert planned_kw == pytest.approx(-2 * (5 + np.arange(96) / 10)) and lead_s[0] == 85500
    planned_kw, lead_s = run_under("open_loop")
    assert planned_kw == pytest.approx(-10) and not any(lead_s)


def test_a_plan_starts_no_component_that_it_cannot_use(tmp_path):
    log, panel = recorder(), Function(lambda time, x: {"y": 5.0})
    overrides = {
        "components": {"log": {"python": log}, "panel": {"python": panel}},
        "connections": [
            link("grid.p_kw", "log.x"),
            link("grid.p_kw", "panel.x", delayed=True, initial=0, unit="kW"),
            link("panel.y", "A.pv.available_kw", unit="kW"),
        ],
    }
    assert testbed.plan(farm(tmp_path), overrides=overrides).components.empty
    assert not log.seen and not panel.seen


def test_the_tables_are_stored_and_the_resolved_scenario_runs_again(tmp_path):
    (tmp_path / "model.py").write_text(
        "from tests.components import Function\n"
        "doubler = Function(lambda time, x: {'y': 2 * x, 'z': time > 0})\n"
    )
    scenario = farm(
        tmp_path,
        components={"=2x": {"python": "model.py:doubler", "record": ["z"]}},
        connections=[
            link(window(0, 48, 3, 4), "=2x.x"),
            link("=2x.y", ["A", "load", "available_kw"], unit="kW"),
        ],
    )
    results = testbed.run(scenario, out=tmp_path / "run", allow_code=True)
    stored = testbed.open_results(tmp_path / "run")
    pd.testing.assert_frame_equal(stored.components, results.components)
    assert stored.connections.to_numpy().tolist() == [
        ["series", "series", "of 96 values", "", "=2x", "simulator", "x", "", 0],
        ["=2x", "simulator", "y", "kW", "A.load", "testbed", "available_kw", "kW", 0],
    ]
    assert recorded(stored, "z").tolist() == window(0, 1, 0, 1)
    again = testbed.run(tmp_path / "run" / "resolved-scenario.yaml", allow_code=True)
    assert actual(again, "load").tolist() == window(0, 48, -6, -8)


def test_an_owner_keeps_its_components_and_their_tables(tmp_path):
    (tmp_path / "model.py").write_text(
        "from tests.components import Function\nhalf = Function(lambda time, x: {'y': x / 2})\n"
    )
    scenario = farm(tmp_path)
    owners_file, served_at = split(scenario, "A")
    links = link("A.gen.set_p_kw", "half.x", unit="kW"), link("half.y", "A.gen.p_kw", unit="kW")
    keys = wired({"half": {"python": "model.py:half"}}, *links)
    owners_file.write_text(owners_file.read_text() + yaml.safe_dump(keys))
    with serving(owners_file, tmp_path / "own") as (address, summary, _):
        results = testbed.run(scenario, overrides=served_at(address))
        assert summary.result(30)["complete"]
    assert column(results.injections, "p_kw", stage="actual") == pytest.approx(50 - 10, abs=0.05)
    assert results.components.empty
    assert pd.read_csv(tmp_path / "own" / "components.csv")["mean"].tolist() == pytest.approx(
        [50] * 96, abs=0.05
    )
