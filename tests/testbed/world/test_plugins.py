"""A user's own policy, MGCC and forecaster."""

import numpy as np
import pytest
from click.testing import CliRunner

import testbed
from testbed.cli import main
from tests.cases import GENERATOR, LASTING, actual, column, load, microgrid, tiny, window

SOON = {"look_ahead_min": 60, "replan_every_min": 720}


class OnceAtOne:
    def __init__(self):
        self.seen = []

    def decide(self, view):
        self.seen.append((view.step, view.default, view.exchange_kw, view.expected_kw))
        return "replan" if view.time.hour == 13 and view.time.minute == 0 else "keep"

    def tap(self, view, planned):
        return 1 if view.step == 5 else planned


def surprised(folder, **keys):
    """The load is 30 kW above its forecast from 10:00 on."""
    site = microgrid(generators=[GENERATOR], load=load(20, window(40, 96, 50, 20)))
    return tiny(folder, microgrids=[site], control=SOON, **keys)


def test_a_policy_decides_when_to_replan_and_sees_only_the_past(tmp_path):
    policy, oltc = OnceAtOne(), {"network.oltc": {"step_percent": 1, "max_percent": 1}}
    results = testbed.run(surprised(tmp_path, forecast_error=LASTING), policy=policy, overrides=oltc)
    assert actual(results, "gen") == pytest.approx(window(52, 56, 130, 100), abs=0.05)
    assert column(results.grid, "tap", stage="actual").tolist() == window(5, 6, 1)
    steps, defaults, measured_kw, expected_kw = map(list, zip(*policy.seen, strict=True))
    assert steps == list(range(1, 96)) and [k + 1 for k, d in enumerate(defaults) if d != "keep"] == [48]
    assert measured_kw[39:41] == pytest.approx([80, 50], abs=0.05)  # the views of the steps 40 and 41
    assert expected_kw == pytest.approx([80] * 95, abs=0.05)
    assert "policy custom (OnceAtOne from Python)" in repr(results)


def test_a_forecaster_and_an_mgcc_change_what_the_units_do(tmp_path):
    class Pessimist:
        def forecast(self, view):
            assert view.measured_kw.tolist() == window(40, 96, 50, 20)[: view.step]
            return view.day_ahead_kw[: len(view.default_kw)] + 45

    class Greedy:
        """Acts as if every price were 0.01 lower, which is 20 kW less, and rests its generator at 01:00."""

        def answer(self, view, request, default):
            if request["kind"] == "Bid":
                request["terms"]["price"][0] -= 0.01
            return default(request)

        def set_points(self, view, planned):
            assert view.measured_kw.get("gen", 80) == pytest.approx(80, abs=0.05) or view.step in (
                5,
                *range(49, 53),
            )
            return {"gen": {"p_kw": -1e9}} if view.step == 4 else {}

    overrides = {"plugins.forecaster": Pessimist(), "microgrids.A.mgcc": Greedy()}
    expected_kw = window(48, 52, 125, 80)
    expected_kw[4] = 0  # the plant keeps to the unit's limits
    results = testbed.run(surprised(tmp_path), overrides=overrides)
    assert actual(results, "gen") == pytest.approx(expected_kw, abs=0.05)


def test_an_mgcc_may_answer_wholly_by_itself(tmp_path):
    class Flat:
        def answer(self, view, request, default):
            none = np.zeros(len(view.forecast_kw["load"]))
            offer = {"kind": "Offer", "p_kw": none + 7, "up_kw": none, "down_kw": none}
            if request["kind"] in ("Bid", "Track"):
                return offer
            fixed = dict.fromkeys(["p_low_kw", "p_high_kw", "p_least_kw", "p_most_kw"], none + 7)
            rest = dict.fromkeys(
                ["q_kvar", "q_low_kvar", "q_high_kvar", "q_per_kw", "withheld_kw", "rise_kvar"], none
            )
            return offer | fixed | rest | {"kind": "Report"}

        def set_points(self, view, planned):
            return {"gen": {"p_kw": 7 - view.forecast_kw["load"][0]}}

    site = microgrid(generators=[GENERATOR], load=load(20))
    file = tiny(tmp_path, microgrids=[site], control=SOON)
    results = testbed.run(file, overrides={"microgrids.A.mgcc": Flat()}, out=tmp_path / "out")
    assert results.grid.p_kw.to_numpy() == pytest.approx(7, abs=0.01)
    # Nobody knows which units its plan rests on, but they are measured: 6.75 kWh a step.
    assert results.summary["planned"]["cost_eur"] is None
    assert results.summary["actual"]["bill_eur"]["fuel"] == pytest.approx(
        96 * (0.001 * 6.75**2 + 0.05 * 6.75 + 0.1)
    )


@pytest.mark.parametrize(
    ("key", "method", "answer", "message"),
    [
        ("plugins.policy", "decide", lambda *_: True, "the policy Own decided True, not one of keep, replan"),
        (
            "plugins.policy",
            "decide",
            lambda *_: 1 / 0,
            r"raised ZeroDivisionError.*_plugins.py, line \d+",
        ),
        ("plugins.policy", "tap", lambda *_: 3, "chose the tap 3, not one from 0 to 0"),
        (
            "plugins.forecaster",
            "forecast",
            lambda *_: [1, 2],
            "must give 4 finite numbers for A load in step 1",
        ),
        ("microgrids.A.mgcc", "answer", lambda *_: None, "Own of A gave a malformed reply"),
        ("microgrids.A.mgcc", "set_points", lambda *_: {"gem": {"p_kw": 1}}, "Did you mean 'gen'"),
        ("microgrids.A.mgcc", "set_points", lambda *_: {"gen": {"p_kw": np.nan}}, "set 'p_kw' of gen to nan"),
    ],
)
def test_a_faulty_plugin_is_named(tmp_path, key, method, answer, message):
    overrides = {
        key: type("Own", (), {method: answer})(),
        "control.policy": "custom" if "pol" in key else "replan",
    }
    with pytest.raises(testbed.SimulatorError, match=message):
        testbed.run(surprised(tmp_path), overrides=overrides)


def test_code_that_a_file_names_runs_only_with_the_flag_and_is_pinned_in_the_results(tmp_path):
    code, ran = tmp_path / "own.py", tmp_path / "ran"
    code.write_text(
        f"open({str(ran)!r}, 'w').close()\nclass Own:\n    def decide(self, view): return 'keep'\n"
    )
    file = tiny(tmp_path, control={"policy": "custom"}, plugins={"policy": {"python": "own.py:Own"}})
    out = ["--out", str(tmp_path / "out")]
    assert "only with --allow-code" in testbed.check(file)
    for command in ["run"], ["plan"], ["study", "--runs", "1"]:
        result = CliRunner().invoke(main, [*command, str(file), *out])
        assert (
            result.exit_code == 2
            and "this runs own.py:Own" in result.stderr
            and "--allow-code" in result.stderr
        )
    assert not ran.exists()
    assert CliRunner().invoke(main, ["plan", str(file), "--allow-code", *out]).exit_code == 0
    again = tmp_path / "out" / "resolved-scenario.yaml"
    assert ran.exists() and testbed.load(again)
    code.write_text("class Own: pass\n")
    with pytest.raises(testbed.InputError, match=r"own.py has changed"):
        testbed.load(again)
    with pytest.raises(testbed.InputError, match=r"own.py:Own has no method decide or tap"):
        testbed.plan(file, allow_code=True)


@pytest.mark.slow
def test_each_run_of_a_study_gets_a_fresh_copy_of_an_object_and_names_its_failure(tmp_path):
    class FirstCallOnly:
        calls = 0

        def decide(self, view):
            self.calls += 1
            assert view.buy_price[0] < 1 or view.step < 9, "too dear"
            return "replan" if self.calls == 1 else "keep"

    file, overrides = tiny(tmp_path, control=SOON), {"plugins.policy": FirstCallOnly()}
    with pytest.warns(RuntimeWarning):
        vary = {"market.buy_price": [0.12, 2]}
        runs = testbed.study(
            file, runs=2, policies=["custom"], vary=vary, overrides=overrides, workers=1
        ).runs
    assert runs.replans.dropna().tolist() == [1, 1]
    assert runs.reason.str.contains("the policy FirstCallOnly raised AssertionError: too dear").sum() == 2


def test_the_starts_of_a_plan_that_an_mgcc_keeps_to_itself_are_unknown(tmp_path):
    class NeverAdopts:
        def answer(self, view, request, default):
            if request["kind"] == "Adopt":
                return default({"kind": "Share", "q_kvar": np.zeros(96)})
            return default(request)

    site = microgrid(generators=[GENERATOR | {"on_off": {"initially_on": False}}])
    results = testbed.plan(tiny(tmp_path, microgrids=[site]), overrides={"microgrids.A.mgcc": NeverAdopts()})
    assert results.summary["planned"]["starts"] is None
    assert "unknown" in str(results)
    assert testbed.report(results).save(tmp_path / "page").is_file()
