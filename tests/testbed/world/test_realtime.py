"""Real-time control with plug-ins, and with MGCCs in other processes."""

import json

import pandas as pd
import pytest

import testbed
from simulators.ags import AgsSimulator
from tests.cases import BATTERY, GENERATOR, actual, column, load, microgrid, slow, solar, tiny, two_buses
from tests.realtime import FEEDBACK, OLTC, at_steps, events, grid, run, site_pu
from tests.served import frame, serving, split, tapped

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
CUSTOM = {"control.realtime": "custom"}


def sunny(folder, **keys):
    """The line carries 200 kW. A's generator plans 100, and B's PV gives 130 in place of 90 in step 10."""
    sites = [microgrid(generators=[GENERATOR]), microgrid("B", renewables=[solar(90, at_steps(90, s10=130))])]
    return tiny(folder, two_buses(200), **{"microgrids": sites, "control": FEEDBACK} | keys)


class Halving:
    """Takes half of the overload off A in each iteration."""

    def __init__(self):
        self.views = []

    def correct(self, view):
        self.views.append(view)
        excess_kw = 2 * (view.loading_percent["line feeder"] - 100)
        if excess_kw < 5:
            return None
        return {"microgrids": {"A": {"p_kw": view.microgrids["A"]["p_kw"] - excess_kw / 2}}}


class Answering:
    def __init__(self, answer):
        self.correct = answer


def test_a_plugin_is_the_real_time_controller(tmp_path):
    plugin = Halving()
    results, records = run(sunny(tmp_path), CUSTOM | {"plugins.realtime": plugin})
    assert actual(results, "gen") == pytest.approx(at_steps(100, s10=100 - 15 - 7.5 - 3.75), abs=0.05)
    first, *_, last = (view for view in plugin.views if view.step == 10)
    assert (first.iteration, first.violated, first.tap, last.iteration) == (0, True, 0, 3)
    assert first.v_pu == pytest.approx({"grid": 1, "site": 1}, abs=1e-4)
    own = first.microgrids["A"]
    assert [own["p_low_kw"], own["p_high_kw"], own["q_high_kvar"]] == pytest.approx(
        [-100, 100, 229.13], abs=0.05
    )
    [left] = events(records, "unresolved")
    assert left.amount == pytest.approx(1.875, abs=0.05) and "Halving" in left.detail


def test_a_plugin_cannot_pass_a_units_limit_and_one_that_never_settles_is_stopped(tmp_path):
    def correct(view):
        if view.step == 3:
            return {"tap": 1 - view.tap}
        return {"microgrids": {"A": {"p_kw": -1e6}}} if view.step == 4 else None

    overrides = CUSTOM | {"plugins.realtime": Answering(correct), "network.oltc": OLTC}
    results, records = run(sunny(tmp_path), overrides)
    assert actual(results, "gen") == pytest.approx(at_steps(100, s4=0), abs=0.05)
    assert [event.step for event in events(records, "hunting")] == [3]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda view: 1 / 0, "controller Answering raised ZeroDivisionError"),
        (lambda view: {"A": {"p_kw": 1}}, "must return None or"),
        (lambda view: {"tap": 1}, "chose the tap 1, not one from 0 to 0"),
        (lambda view: {"microgrids": {"a": {}}}, "'a', which is no microgrid"),
        (lambda view: {"microgrids": {"A": {"p_kw": float("nan")}}}, "to a finite number"),
    ],
)
def test_a_wrong_answer_ends_the_run(tmp_path, answer, message):
    with pytest.raises(testbed.SimulatorError, match=message):
        testbed.run(sunny(tmp_path), overrides=CUSTOM | {"plugins.realtime": Answering(answer)})


def test_a_controller_in_a_file_needs_permission_and_is_pinned(tmp_path):
    code = "class Own:\n    def correct(self, view):\n        return {'microgrids': {'A': {'p_kw': -7}}}\n"
    (tmp_path / "own.py").write_text(code)
    control = FEEDBACK | {"realtime": "custom"}
    file = sunny(tmp_path, control=control, plugins={"realtime": {"python": "own.py:Own"}})
    with pytest.raises(testbed.InputError, match="--allow-code"):
        testbed.run(file)
    results = testbed.run(file, allow_code=True, out=tmp_path / "out")
    assert actual(results, "gen") == pytest.approx(93, abs=0.05)
    assert "sha256" in (tmp_path / "out" / "resolved-scenario.yaml").read_text()


def test_a_policy_sees_the_voltages_and_loadings_of_the_step_before(tmp_path):
    class Watching:
        def decide(self, view):
            seen[view.step] = view.v_pu["site"], view.loading_percent["line feeder"]
            return "keep"

    seen = {}
    site = microgrid(renewables=[solar(0, at_steps(0, s10=200))])
    testbed.run(tiny(tmp_path, two_buses(400, r_ohm=20), microgrids=[site]), policy=Watching())
    v_pu = site_pu(200, 0, 20)
    assert (*seen[10], *seen[11]) == pytest.approx((1, 0, v_pu, 50 / v_pu), abs=1e-4)


class Released:
    """An MGCC that knows no `Correct`, and that counts its steps."""

    def __init__(self):
        self.kinds, self.steps = set(), []

    def answer(self, view, request, default):
        self.kinds.add(request["kind"])
        return default(request)

    def set_points(self, view, planned):
        self.steps.append(view.step)
        return {"gen": {"p_kw": planned["gen"]["p_kw"] + 5}}


def test_an_mgcc_plugin_is_corrected_only_if_it_says_that_it_can_be(tmp_path):
    plugin = Released()
    with pytest.warns(UserWarning, match="A takes no part in real-time control"):
        results, _ = run(sunny(tmp_path), {"microgrids.A.mgcc": plugin})
    assert "Correct" not in plugin.kinds and plugin.steps == list(range(96))
    assert (actual(results, "gen")[10], actual(results, "pv")[10]) == pytest.approx((105, 95), abs=0.1)

    plugin = Released()
    plugin.accepts = ["Correct"]
    results, _ = run(sunny(tmp_path), {"microgrids.A.mgcc": plugin})
    assert actual(results, "gen") == pytest.approx(at_steps(105, s10=70), abs=0.1)
    assert plugin.steps == list(range(96)) and not results.summary["input_warnings"]


@pytest.mark.parametrize("realtime", ["feedback", slow("local")])
@pytest.mark.parametrize("where", ["served", slow("subprocess")])
def test_where_an_mgcc_runs_changes_nothing(tmp_path, realtime, where):
    pv = solar(100, at_steps(100, s10=300, s20=480, s21=480)) | {"q_max_kvar": 40}
    faults = [
        {"kind": "messages", "lost": 0.2, "late": 0.2, "delay_s": 3, "at": "01:00"},
        {"kind": "activation", "kw": 15, "at": "05:00", "duration_min": 15},
    ]
    sites = [microgrid(batteries=[BATTERY], renewables=[pv]), microgrid("B", load=load(10))]
    control = FEEDBACK | {"realtime": realtime}
    network = {"source": "net.json", "voltage_limits_pu": [0.95, 1.05]}
    file = tiny(
        tmp_path, two_buses(r_ohm=20), microgrids=sites, control=control, events=faults, network=network
    )
    here = testbed.run(file)
    if where == "served":
        owners_file, overrides = split(file, "A")
        with serving(owners_file, tmp_path / "own") as (address, owner, _):
            there = testbed.run(file, overrides=overrides(address))
            assert owner.result(30)["complete"]
    else:
        there = testbed.run(file, overrides={"control.mgcc": "subprocess"})
    assert actual(here, "pv")[21] < 470
    for table in "grid", "injections":
        pd.testing.assert_frame_equal(getattr(there, table), getattr(here, table), atol=1e-6)


@pytest.mark.parametrize("realtime", ["feedback", slow("local")])
def test_a_server_that_announces_nothing_is_sent_nothing_new(tmp_path, realtime):
    def as_released(call, answer):
        if call[0] == "init":
            del answer[2]["accepts"]
            answer[2]["models"]["Mgcc"]["attrs"] = ["market", "request", "supplied", "reply", "meter"]
        return frame(answer)

    file = sunny(tmp_path, control=FEEDBACK | {"realtime": realtime})
    owners_file, overrides = split(file, "A")
    with (
        serving(owners_file, tmp_path / "own") as (address, owner, _),
        tapped(address, as_released) as (relay, seen),
        pytest.warns(UserWarning, match="A takes no part in real-time control"),
    ):
        results = testbed.run(file, overrides=overrides(relay))
    assert owner.result(30)["complete"]
    sent = json.dumps([call for call, _ in seen])
    assert sent.count("supplied") == 96 and not any(word in sent for word in ("Correct", "trial", "droop"))
    assert column(results.injections, "p_kw", stage="actual", name="A") == pytest.approx(100, abs=0.05)
    assert grid(results, "p_kw")[10] == pytest.approx(200 if realtime == "feedback" else 230, abs=0.1)


def test_the_ags_gets_measurements_and_its_nominal_model_but_no_members_power(tmp_path, monkeypatch):
    inputs, advance = [], AgsSimulator.advance
    monkeypatch.setattr(
        AgsSimulator, "advance", lambda self, t, data: inputs.append(data) or advance(self, t, data)
    )
    scenario = testbed.load(sunny(tmp_path), overrides={"network.actual_impedance_factor": 1.2})
    testbed.run(scenario)
    received = {}
    for attributes in (attributes for data in inputs for attributes in data.values()):
        for name, values in attributes.items():
            received |= {(sender.split(".")[0], name): value for sender, value in values.items()}
    assert {name for sender, name in received if sender in ("trial", "plant", "grid")} == {
        "measurement",
        "measured",
    }
    assert received["trial", "measurement"].network.circuit is scenario.circuit
