"""What makes a day fast saves work, and leads to the same day as the long way does."""

import numpy as np
import pytest

import testbed
from controllers.ags import phase1, phase2, phase2_step
from controllers.ags.admm import intraday, repair, sharing
from controllers.ags.phase3 import MAX_ROUNDS
from controllers.opf import sqp
from controllers.solvers.lockstep import alone
from tests.cases import column, microgrid, solar, tiny, two_buses

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SELDOM = {"control.replan_every_min": 240}


def counted(monkeypatch, owner, name):
    """A list that gets an entry for each call."""
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(1) or function(*arguments))
    return calls


def test_microgrids_at_one_bus_share_a_cut_equally_and_reactive_power_by_their_ranges(tmp_path):
    """The line carries 80 of the 150 - 40 kW, if they give all of the load's 30 kvar."""
    plants = [solar(50) | {"q_max_kvar": kvar} for kvar in (0, 20, 40)]
    microgrids = [microgrid(name, renewables=[plant]) for name, plant in zip("ABC", plants, strict=True)]
    loads = [{"name": "L", "bus": "site", "forecast_kw": 40, "power_factor": 0.8}]
    results = testbed.plan(tiny(tmp_path, two_buses(limit_kw=80), microgrids=microgrids, loads=loads))
    assert column(results.units, "p_kw", stage="phase3", unit="pv") == pytest.approx(40, abs=0.1)
    q_kvar = column(results.units, "q_kvar", stage="phase3", unit="pv").reshape(-1, 3)
    assert q_kvar == pytest.approx(np.tile([0, 10, 20], (96, 1)), abs=0.5)


def test_steps_that_are_planned_together_get_the_plans_that_they_get_alone(monkeypatch):
    overrides = {"control.margins": True}
    usual = testbed.plan("ieee37", overrides=overrides)
    monkeypatch.setattr(phase2, "together", lambda searches: {t: alone(each) for t, each in searches.items()})
    one_by_one = testbed.plan("ieee37", overrides=overrides)
    planned, asked = (column(usual.injections, "p_kw", stage=stage) for stage in ("phase1", "phase2"))
    assert np.abs(asked - planned).max() > 10
    assert column(one_by_one.injections, "p_kw", stage="phase2") == pytest.approx(asked, abs=0.01)


@pytest.mark.slow
def test_no_tap_that_would_spare_power_is_left_untried(monkeypatch):
    def always(self, plan, tap):
        yield from ()
        return True

    searches = counted(monkeypatch, sqp, "solve")
    usual = testbed.run("belgium", policy="replan", overrides=SELDOM)
    few = len(searches)
    monkeypatch.setattr(phase2_step.CongestedStep, "_may_spare_power", always)
    thorough = testbed.run("belgium", policy="replan", overrides=SELDOM)
    assert few < len(searches) - few
    assert usual.replans.tap.tolist() == thorough.replans.tap.tolist()
    assert usual.summary["actual"]["cost_eur"] == pytest.approx(
        thorough.summary["actual"]["cost_eur"], abs=0.01
    )


@pytest.mark.slow
def test_a_warm_negotiation_takes_fewer_rounds_and_gives_the_bill_of_one_run_to_the_end(monkeypatch):
    def day():
        rounds.clear()
        results = testbed.run("belgium", policy="reschedule", overrides=SELDOM)
        return results.summary["actual"]["cost_eur"], len(rounds)

    rounds, admm = counted(monkeypatch, sharing.SharingAdmm, "update"), phase1.IntradayAdmm
    warm_eur, warm_rounds = day()
    monkeypatch.setattr(phase1, "IntradayAdmm", lambda *given, warm, **more: admm(*given, warm=None, **more))
    _, cold_rounds = day()
    assert warm_rounds < cold_rounds
    monkeypatch.setattr(intraday, "_TOLERANCE", sharing._TOLERANCE)
    monkeypatch.setattr(intraday, "_RESIDUAL_SHARE", 2e-4)
    settled_eur, _ = day()
    assert warm_eur == pytest.approx(settled_eur, rel=1e-3)


def repaired(last, needed_kw, kink_price=6):
    """Two microgrids hold 10 kW each, and 1 and 3 kW more for each unit of the premium, up to 30 kW."""
    needed_kw, per_price = np.full((2, 1), needed_kw), np.array([1.0, 3.0])[:, None, None]
    cap = np.full((2, 1), 1e3)
    coupling = phase1.Coupling(
        needed_kw=needed_kw, low=0 * cap, high=cap, firm_kw=needed_kw, top=cap, price_scale=1
    )
    admm = repair.RepairAdmm(coupling, last, kink_price=kink_price, base_kw=100)
    while not admm.converged:
        assert admm.round < MAX_ROUNDS
        offers_kw = (10 + per_price * (admm.price + admm.rho * admm.target_kw)) / (1 + per_price * admm.rho)
        offers_kw = np.minimum(offers_kw, 30)
        admm.update(offers_kw)
    return admm, offers_kw[:, 0, 0]


def test_the_same_shortage_of_reserve_is_repaired_at_once_and_a_past_one_is_not_repeated():
    cold, offers_kw = repaired(repair.Repair.none(2, 1), 40.0)
    assert offers_kw == pytest.approx([15, 25], abs=0.1)
    warm, offers_kw = repaired(cold.repair, 40.0)
    assert offers_kw == pytest.approx([15, 25], abs=0.1)
    assert warm.round == 2 < cold.round
    assert repaired(cold.repair, 24.0)[1].sum() == pytest.approx(24, abs=0.1)
    assert repaired(cold.repair, 15.0)[1] == pytest.approx([10, 10])


def test_the_premium_of_a_minimum_that_could_not_be_met_is_not_paid_once_it_can():
    hopeless = repair.Repair(premium=np.full((2, 1), 1e3), added_kw=np.full((2, 2, 1), 20.0))
    _, offers_kw = repaired(hopeless, 56.0, kink_price=1)
    assert offers_kw == pytest.approx([26, 30], abs=0.1)
