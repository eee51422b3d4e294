"""The promises that the wiring keeps: causality, confidentiality and reproducibility."""

import asyncio
import dataclasses

import numpy as np
import pandas as pd
import pytest

import testbed
from controllers.mgcc.controller import Mgcc
from scenarios.model.microgrid import Microgrid
from scenarios.model.profile import Profile
from scenarios.spec.microgrid import Battery, Generator
from simulators.ags import AgsSimulator
from testbed.results import TABLES
from tests.cases import BATTERY, GENERATOR, column, load, microgrid, slow, solar, tiny, two_buses

ERRORS = {"load": {"std": 0.2}, "renewable": {"std": 0.3}}


def congested(folder, factor=1.0, **keys):
    """A line that is full all day, so that every actual value bears on the set-points."""
    swing = factor * (1 + 0.2 * np.sin(np.arange(96) / 5)) if factor is not None else None

    def real(kw):
        return None if swing is None else (kw * swing).tolist()

    # Output less down reserve is p_min_kw less the load: at 0, the load itself. The manual warns of that.
    generator = GENERATOR | {"p_min_kw": 5}
    sites = [
        microgrid(generators=[generator], load=load(31.25, real(30)), renewables=[solar(80, real(90))]),
        microgrid("B", batteries=[BATTERY], load=load(10, real(12))),
    ]
    outside = {"loads": [{"name": "L", "bus": "site", **load(20, real(20))}]}
    outside["renewables"] = [
        {"name": "R", "bus": "site", "rated_kw": 99, "forecast_kw": 30, "actual_kw": real(30)}
    ]
    scenario = tiny(folder, two_buses(130, r_ohm=1), microgrids=sites, **outside, **keys)
    return testbed.load(
        scenario,
        overrides={"network.oltc": {"step_percent": 2, "max_percent": 2}, "control.replan_every_min": 360},
    )


@pytest.mark.filterwarnings("ignore:the full margins")
@pytest.mark.parametrize(
    ("control", "first_changed", "next_replan"),
    [
        ({"policy": "replan"}, 0, 24),
        slow({"policy": "robust", "look_ahead_min": 360}, 48, 72),
        ({"policy": "reschedule", "look_ahead_min": 120}, 71, 72),
        slow({"policy": "replan", "look_ahead_min": 60, "replan_on": {"error_kw": 5}}, 55, 56),
    ],
)
def test_set_points_do_not_depend_on_the_present_or_the_future(
    tmp_path, monkeypatch, control, first_changed, next_replan
):
    def set_points(factor):
        seen, original = {}, Mgcc.set_points

        def spy(mgcc):
            if (points := original(mgcc)) is not None:
                seen[mgcc._step, mgcc.microgrid.name] = [*points.p_kw, *points.q_kvar]
            return points

        with monkeypatch.context() as patch:
            patch.setattr(Mgcc, "set_points", spy)
            taps = column(
                testbed.run(congested(tmp_path, factor, control=control, forecast_error=ERRORS)).grid,
                "tap",
                stage="actual",
            )
        return [(seen[step, "A"], seen[step, "B"], taps[step]) for step in range(96)]

    before, after = set_points(1.0), set_points(np.where(np.arange(96) >= first_changed, 1.4, 1.0))
    assert after[:next_replan] == before[:next_replan]
    assert after[next_replan] != before[next_replan]


def everything_in(value):
    yield value
    if dataclasses.is_dataclass(value):
        value = vars(value)
    for item in (
        value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    ):
        yield from everything_in(item)


@pytest.mark.filterwarnings("ignore:the full margins")
@pytest.mark.parametrize(
    ("control", "more_channels"),
    [
        ({}, set()),
        (
            {"policy": "robust", "phase1": {"method": "central"}},
            {("central", "agreement"), ("forecast", "uncertainty")},
        ),
        (
            {"policy": "reschedule", "replan_on": {"error_kw": 1e3}},
            {("price", "imbalance"), ("grid", "measured")},
        ),
    ],
)
def test_the_ags_is_sent_no_unit_cost_or_load(tmp_path, monkeypatch, control, more_channels):
    told, inputs = [], []
    prepare, advance = AgsSimulator.prepare, AgsSimulator.advance
    monkeypatch.setattr(
        AgsSimulator, "prepare", lambda self, **data: told.append(data) or prepare(self, **data)
    )
    monkeypatch.setattr(
        AgsSimulator, "advance", lambda self, t, data: inputs.append(data) or advance(self, t, data)
    )
    results = testbed.run(
        congested(tmp_path, control=control | {"look_ahead_min": 60}, forecast_error=ERRORS)
    )

    received = [
        (sender.split(".")[0], name, value)
        for data in inputs
        for attributes in data.values()
        for name, values in attributes.items()
        for sender, value in values.items()
    ]
    channels = {("price", "market"), ("forecast", "forecast"), ("mgcc", "reply"), ("feeder", "network")}
    channels.add(("price", "activation_kw"))
    assert {each[:2] for each in received} == channels | more_channels
    replies = [value.message for sender, _, value in received if sender == "mgcc"]
    offer = {"p_kw", "up_kw", "down_kw"}
    report = offer | {"q_kvar", "p_low_kw", "p_high_kw", "q_low_kvar", "q_high_kvar", "withheld_kw"}
    report |= {"p_least_kw", "p_most_kw", "q_per_kw", "rise_kvar"}
    spread = {"p_shift_kw", "q_shift_kvar", "down_shift_kw", "own_kva2", "shared_kw", "shared_kvar"}
    kinds = [offer, report] + [spread] * (control.get("policy") == "robust")
    assert {frozenset(vars(reply)) for reply in replies} == set(map(frozenset, kinds))
    # No array has a row for each unit. A spread has three rows, whatever the units.
    for name, array in (item for reply in replies for item in vars(reply).items()):
        assert array.shape[:-1] == ((3,) if name.startswith(("own", "shared")) else ())
    assert len(replies) >= 2 * results.summary["phase1"]["rounds"]  # each round is a mosaik message
    # Its forecast has a row for each of the two members outside the microgrids, and no other.
    first_forecast = next(value for _, name, value in received if name == "forecast")
    assert first_forecast[:, 0].real.tolist() == [-20, 30]
    for value in everything_in([told, received]):
        assert not isinstance(value, Microgrid | Generator | Battery | Profile | testbed.Scenario)
        assert not (isinstance(value, np.ndarray) and np.any(np.abs(value) == 31.25))


@pytest.mark.slow
def test_a_seed_reproduces_a_run_exactly(tmp_path):
    scenario = congested(tmp_path, None, forecast_error=ERRORS)
    first, again = (testbed.run(scenario, seed=7) for _ in range(2))
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(first, name), getattr(again, name), check_exact=True)
    assert first.summary["actual"] == again.summary["actual"]

    def weather(results):
        return results.units.query("stage == 'actual'").available_kw.dropna().tolist()

    same, other = (testbed.run(scenario, seed=seed, policy="perfect") for seed in (7, 8))
    assert weather(first) == weather(same) != weather(other)


@pytest.mark.parametrize(
    ("day", "steps", "offsets"), [("2024-03-31", 92, [1, 2]), ("2024-10-27", 100, [2, 1])]
)
def test_days_on_which_the_clocks_change(tmp_path, day, steps, offsets):
    site = microgrid(generators=[GENERATOR], batteries=[BATTERY], load=load(list(range(steps))))
    scenario = tiny(
        tmp_path, time={"start": day, "timezone": "Europe/Rome"}, microgrids=[site], forecast_error=ERRORS
    )
    testbed.run(scenario, out=tmp_path / "out")
    results = testbed.open_results(tmp_path / "out")
    times = results.grid[results.grid.stage == "actual"].time
    assert set(times.diff().dropna()) == {pd.Timedelta(minutes=15)}
    assert [len(times), *(times.iloc[k].utcoffset().seconds // 3600 for k in (0, -1))] == [steps, *offsets]
    assert results.summary["actual"]["replans"] == steps // 4 - 1
    assert column(results.units, "soc_end_percent", stage="actual", unit="battery")[-1] == pytest.approx(
        50, abs=0.01
    )


def test_runs_inside_an_event_loop_as_in_a_notebook(tmp_path):
    async def cell():
        return testbed.plan(tiny(tmp_path))

    results = asyncio.run(cell())
    assert column(results.units, "p_kw", stage="phase3") == pytest.approx(100, abs=0.05)
    assert results.figure()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("policy", ["open_loop", "perfect"])
def test_a_reserve_confidence_brings_the_uncertainty_of_which_perfect_has_none(tmp_path, monkeypatch, policy):
    seen, observe = [], Mgcc.observe
    monkeypatch.setattr(Mgcc, "observe", lambda mgcc, *given: seen.append(given[-1]) or observe(mgcc, *given))
    site = microgrid(generators=[GENERATOR], load=load(50))
    control = {"policy": policy, "reserve_confidence": 0.9}
    testbed.plan(tiny(tmp_path, microgrids=[site], control=control, forecast_error=ERRORS))
    [uncertainty] = seen
    std_kw = np.hypot(uncertainty.own_kva.real, uncertainty.shared_kva.real)
    assert std_kw == pytest.approx(0 if policy == "perfect" else 10)
