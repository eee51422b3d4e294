"""Members' bills for moves, deviations, nodal prices and reserve, against values worked out by hand."""

import numpy as np
import pytest

import testbed
from controllers.ags.phase1 import Agreement
from controllers.ags.planner import Planner
from controllers.ags.records import AgsRecord
from controllers.signals import GridPlan
from testbed.accounting.internal_prices import EnergyPrices, latest_prices
from testbed.accounting.redispatch import replanned_kw
from testbed.reports.run_data import RunData
from testbed.reports.run_reserve import reserve_card
from tests.cases import GENERATOR, LASTING, column, load, microgrid, solar, tiny, two_buses, window
from tests.testbed.accounting.test_settlement import bills

ENGINE = GENERATOR | {"cost": {"a": 1e-5, "b": 0.09, "c": 0}}  # its marginal cost is 0.09 + 5e-6 p


def congested(folder, lamp_kw=1, **control):
    """An engine and a PV plant of 200 kW each, behind a line for 220 kW. The lamp is before the line."""
    return tiny(
        folder,
        two_buses(220),
        microgrids=[microgrid("Gas", generators=[ENGINE]), microgrid("PV", renewables=[solar(200)])],
        loads=[{"name": "Lamp", "bus": "grid", **load(1, lamp_kw)}],
        control={"replan_every_min": 720} | control,
    )


def assert_recomputable(results):
    """Energy and imbalance follow from settlement.csv, and its powers add up to those of injections.csv."""
    table, rows = results.settlement, bills(results).drop("aggregator")
    energy = table.committed_kw * table.energy_price + table.redispatch_kw * table.redispatch_price
    for item, eur_per_h in ("energy", energy), ("imbalance", table.imbalance_kw * table.imbalance_price):
        by_name = -eur_per_h.groupby(table.name).sum() / 4
        assert by_name.to_dict() == pytest.approx(rows[f"{item}_eur"].to_dict(), abs=1e-4)
    real = results.injections.query("stage == 'actual'")
    total_kw = table.committed_kw + table.redispatch_kw + table.imbalance_kw
    assert total_kw.to_numpy() == pytest.approx((real.p_kw - real.called_kw).to_numpy(), abs=1e-5)


def test_a_negotiated_move_is_paid_at_the_negotiated_price(tmp_path):
    # Phase 2 cuts both to 110 kW. From noon the PV plant takes over 90 kW, at the engine's marginal cost.
    results = testbed.run(congested(tmp_path, policy="reschedule"))
    rows = bills(results)
    moved_eur = 90 * 12 * 0.0901
    assert list(rows.redispatch_eur[["Gas", "PV"]]) == pytest.approx([moved_eur, -moved_eur], abs=1)
    assert list(rows.energy_eur - rows.redispatch_eur)[:2] == pytest.approx([-24 * 110 * 0.1] * 2, abs=0.2)
    assert list(rows.imbalance_eur[["Gas", "PV"]]) == pytest.approx([0, 0], abs=1e-3)
    assert_recomputable(results)


@pytest.mark.parametrize("lamp_kw", [0, 3, 5])
def test_a_lamps_error_does_not_change_the_price_of_a_large_move(tmp_path, lamp_kw):
    # The engine is asked to cover the lamp, and is cut again because the line is full.
    results = testbed.run(congested(tmp_path, lamp_kw, policy="reschedule"))
    assert column(results.settlement, "redispatch_price", name="Gas")[48:] == pytest.approx(0.0901, abs=1e-3)


def test_a_replan_pays_for_the_cut_that_it_orders_but_not_for_the_error_that_it_notes(tmp_path):
    # The PV plant has 120 kW instead of 90 all day. From noon it is cut to the line's 100 kW.
    keys = {"microgrids": [microgrid(renewables=[solar(90, 120)])], "forecast_error": LASTING}
    results = testbed.run(tiny(tmp_path, two_buses(100), control={"replan_every_min": 720}, **keys))
    own = bills(results).loc["A"]
    assert (own.redispatch_eur, own.imbalance_eur) == pytest.approx(
        (12 * 20 * 0.1, -24 * 30 * 0.075), abs=0.1
    )


def test_at_nodal_prices_the_congestion_rent_goes_to_the_aggregator(tmp_path):
    # The line takes 220 kW: all the PV output, and 20 kW of the engine, whose marginal cost is the price.
    results = testbed.run(congested(tmp_path, policy="open_loop", pricing="nodal"))
    rows = bills(results)
    rent_eur = 24 * 220 * (0.1 - 0.0901)
    expected = {"Gas": -24 * 20 * 0.0901, "PV": -24 * 200 * 0.0901, "Lamp": 24 * 0.1, "aggregator": -rent_eur}
    assert rows.energy_eur.to_dict() == pytest.approx(expected, abs=0.3)
    shares = [20 / 220 * rent_eur, 200 / 220 * rent_eur, 0, -rent_eur]
    assert list(rows.congestion_rent_eur) == pytest.approx(shares, abs=0.3)
    assert results.summary["actual"]["congestion_rent_eur"] == pytest.approx(rent_eur, abs=0.3)
    savings = {"grid_fees": 0, "network": -shares[1], "cost": 0}
    assert results.summary["actual"]["savings_eur"]["PV"] == pytest.approx(savings, abs=0.3)
    prices = results.nodal_prices[["energy_price", "loss_price", "congestion_price"]].to_numpy()
    assert prices == pytest.approx(np.tile([0.0901, 0, -0.0099], (192, 1)), abs=1e-4)
    assert "central_cost_eur" not in results.summary["phase1"]
    assert "which it does not minimise" in str(testbed.certify(results, steps=[0], time_limit_s=1))
    assert_recomputable(results)


def test_no_price_flips_where_the_aggregations_deviation_changes_its_sign(tmp_path):
    # A has 40 kW more all day, and B takes 40 kW more, give or take. The band is a quarter of their sum.
    load_kw = [9.8, 10, 10.2, 20] * 24
    sites = [
        microgrid(renewables=[solar(100, 140)]),
        microgrid("B", load=load(10, [40 + kw for kw in load_kw])),
    ]
    results = testbed.run(tiny(tmp_path, microgrids=sites), policy="open_loop")
    expected = [0.1 - 0.025 * 0.2 / 19.95, 0.1, 0.1 + 0.05 * 0.2 / 20.05, 0.1 + 0.05 * 10 / 22.5]
    assert column(results.settlement, "imbalance_price", name="A")[:4] == pytest.approx(expected, abs=1e-6)
    assert_recomputable(results)


def test_an_outside_members_error_stays_its_imbalance_unless_a_negotiation_trades_it(tmp_path):
    # The load takes 10 kW more all day. From noon the generator can cover that, at 0.05 + 0.0005 * 110.
    keys = {"loads": [{"name": "L", "bus": "site", **load(20, 30)}], "forecast_error": LASTING}
    scenario = tiny(tmp_path, control={"replan_every_min": 720}, **keys)
    noted = bills(testbed.run(scenario, policy="replan")).loc["L"]
    assert (noted.imbalance_eur, noted.redispatch_eur) == pytest.approx((240 * 0.15, 0), abs=0.01)
    traded = bills(testbed.run(scenario, policy="reschedule")).loc["L"]
    assert traded.imbalance_eur == pytest.approx(120 * 0.15, abs=0.01)
    assert traded.redispatch_eur == pytest.approx(120 * 0.105, rel=0.01)


def record(stage, start, p_kw, price=None, absent=()):
    """Of a plan for two microgrids and a load. With a `price`, it was negotiated."""
    kva = np.array(p_kw, complex)
    steps = kva.shape[1]
    plan = GridPlan(
        start=start,
        tap=np.zeros(steps, int),
        microgrid_kva=kva[:2],
        outside_kva=kva[2:],
        outside_cut_kw=np.zeros((1, steps)),
        held_kw=np.zeros((2, 2, steps)),
        reach_kva=np.zeros((3, 2, steps)),
        reserve_kw=np.zeros((2, steps)),
    )
    agreement = None if price is None else Agreement(prices=np.full((3, steps), price), seconds=0)
    return AgsRecord(plans={stage: plan}, agreement=agreement, absent=list(absent))


def test_the_plan_in_force_with_a_look_ahead_and_a_silent_microgrid():
    records = [
        record("phase3", 0, [[10] * 6, [20] * 6, [-5] * 6], price=0.1),
        record("replan", 1, [[11] * 3, [22] * 3, [-8] * 3], price=0.2),
        record("replan", 2, [[14] * 3, [0] * 3, [-9] * 3], price=0.3, absent=[1]),
        *[AgsRecord()] * 3,
    ]
    assert replanned_kw(records).tolist() == [[0, 1, 4, 4, 4, 0], [0, 2, 2, 2, 0, 0], [0, -3, -4, -4, -4, 0]]
    prices = latest_prices(EnergyPrices.of(records[0].agreement, 3), records)
    assert prices.total.tolist() == [[0.1, 0.2, 0.3, 0.3, 0.3, 0.1]] * 3


def test_a_cut_in_real_time_is_redispatch_and_the_error_that_caused_it_is_imbalance(tmp_path):
    # For two hours the PV plant has 120 kW instead of 90, and the line carries 100.
    site = microgrid(renewables=[solar(90, window(40, 48, 120, 90))])
    scenario = tiny(tmp_path, two_buses(100), microgrids=[site], control={"realtime": "feedback"})
    results = testbed.run(scenario, policy="open_loop")
    own, figures = bills(results).loc["A"], results.summary["actual"]
    assert (own.redispatch_eur, own.imbalance_eur) == pytest.approx((40 * 0.1, -60 * 0.075), abs=0.03)
    assert (figures["violation_steps_before_control"], figures["violation_steps"]) == (8, 0)
    assert (figures["realtime_steps"], figures["realtime_kwh"]) == pytest.approx((8, 40), abs=0.3)
    steps = results.realtime
    assert list(steps.violated_before) == window(40, 48, 1, 0)
    assert list(steps.max_loading_before_percent) == pytest.approx(window(40, 48, 120, 90), abs=0.01)
    assert list(results.realtime_injections.dp_kw) == pytest.approx(window(40, 48, -20), abs=0.15)
    assert_recomputable(results)


def test_real_time_control_says_what_it_could_not_hold(tmp_path):
    outside = [{"name": "L", "bus": "site", **load(50, window(4, 7, 130, 50))}]
    keys = {"microgrids": [microgrid(load=load(10))], "loads": outside, "control": {"realtime": "feedback"}}
    with pytest.warns(RuntimeWarning, match=r"left 3 steps beyond a network limit, .* up to 140\.0 %"):
        results = testbed.run(tiny(tmp_path, two_buses(100), **keys), policy="open_loop")
    assert results.summary["actual"]["realtime_unresolved_steps"] == 3
    assert set(column(results.events, "stage", kind="realtime_unresolved")) == {"actual"}


def test_saved_grid_fees_are_shown_apart(tmp_path):
    # B buys 40 kW of A's 100 and saves the fee of 0.02 on them. Nobody runs otherwise than alone.
    sites = [microgrid(generators=[GENERATOR]), microgrid("B", load=load(40))]
    results = testbed.plan(tiny(tmp_path, microgrids=sites))
    savings = results.summary["planned"]["savings_eur"]
    assert savings["A"] == pytest.approx({"grid_fees": 0, "network": 0, "cost": 0}, abs=0.01)
    assert savings["B"] == pytest.approx({"grid_fees": 24 * 40 * 0.02, "network": 0, "cost": 0}, abs=0.01)
    table = results.nodal_prices
    assert list(table.microgrid) == ["A", "B"] * 96
    assert table.iloc[:, 2:].to_numpy() == pytest.approx(np.tile([0.1, 0, 0], (192, 1)), abs=1e-6)


def test_an_exporter_gains_the_fee_that_an_importing_aggregation_avoids(tmp_path):
    # At 0.12 the generator makes 140 kW, not 100. The last 40 kW cost it 0.11 on average, and sell at 0.1.
    loads = [{"name": "L", "bus": "site", **load(200)}]
    planned = testbed.plan(tiny(tmp_path, loads=loads)).summary["planned"]
    expected = {"grid_fees": 24 * 140 * 0.02, "network": 0, "cost": -24 * 40 * 0.01}
    assert planned["savings_eur"]["A"] == pytest.approx(expected, abs=0.02)
    assert planned["grid_fee_eur"] == pytest.approx(24 * 60 * 0.02, abs=0.02)


@pytest.mark.parametrize("phase1", [{}, {"method": "central"}])
def test_a_minimum_that_takes_all_the_reserve_is_warned_of_and_its_price_is_capped(tmp_path, phase1):
    scenario = tiny(tmp_path, market={"min_reserve_up_kw": 200}, control={"phase1": phase1})
    with pytest.warns(RuntimeWarning, match="in 96 steps, a minimum reserve .* that price is arbitrary"):
        results = testbed.plan(scenario)
    assert results.prices.internal_reserve_up_price.max() <= 10 * 0.11 + 1e-9


def test_a_minimum_just_below_that_is_paid_what_the_generator_gives_up(tmp_path):
    results = testbed.plan(tiny(tmp_path, market={"min_reserve_up_kw": 198}))
    assert results.summary["phase1"]["scarce_reserve_steps"] == 0
    assert results.bills.reserve_eur[0] == pytest.approx(-24 * 198 * (0.1 - 0.051), rel=0.01)


def test_only_the_reserve_that_was_sold_is_paid_for_and_can_be_missing(tmp_path, monkeypatch):
    # The plan holds 50 kW of down reserve and sells 40. There are 45 kW, and for two hours only 30.
    plan_day = Planner.plan_day

    def selling_less(self, inputs, record):
        state = yield from plan_day(self, inputs, record)
        record.committed_reserve_kw = 0.8 * state.commitment.held_kw
        return state

    monkeypatch.setattr(Planner, "plan_day", selling_less)
    site = microgrid(renewables=[solar(50, window(0, 8, 30, 45))])
    scenario = tiny(tmp_path, market={"reserve_down_price": 0.01}, microgrids=[site])
    results = testbed.run(scenario, policy="open_loop")
    own = bills(results).loc["A"]
    assert (own.reserve_eur, own.reserve_penalty_eur) == pytest.approx((-0.01 * (24 * 40 - 20), 20 * 0.02))
    assert results.summary["actual"]["reserve_shortfall_kwh"] == pytest.approx(20)
    assert column(results.grid, "committed_down_kw", stage="phase3") == pytest.approx(40)
    card = reserve_card(RunData(results))
    assert card.answer == "Not all that was committed" and card.table.rows[-1][:2] == ["Down", "40"]
