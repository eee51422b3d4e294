"""CO2 and its price, by hand."""

import pytest

import testbed
from tests.cases import GENERATOR, actual, column, load, microgrid, tiny, window
from tests.demand import charger, daily, one_site

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
ENGINE = GENERATOR | {"co2_kg_per_kwh": 0.5}
GRID = window(0, 48, 0.1, 0.4)


def near(expected):
    return pytest.approx(expected, rel=2e-4, abs=1e-3)


def factory(folder, price, actual_kw=None, **keys):
    """It takes 300 kW. The engine's marginal cost is 0.05 + 0.0005 p, and an import costs 0.12."""
    sites = [microgrid(generators=[ENGINE]), microgrid("B", load=load(300, actual_kw))]
    return tiny(
        folder, microgrids=sites, emissions={"grid_kg_per_kwh": GRID, "price_eur_per_t": price}, **keys
    )


@pytest.mark.parametrize(("price", "morning_kw", "afternoon_kw"), [(0, 140, 140), (100, 60, 120)])
def test_a_price_moves_the_engine_and_is_paid_on_what_was_really_emitted(
    tmp_path, price, morning_kw, afternoon_kw
):
    """At 0.1 EUR/kg, 0.1 + 0.0005 p meets 0.13 in the morning and 0.16 after it. The load is 20 kW higher."""
    results = testbed.run(factory(tmp_path, price, actual_kw=320), policy="open_loop")
    assert actual(results, "gen") == pytest.approx(window(0, 48, morning_kw, afternoon_kw), abs=0.06)
    engine_kg = 12 * 0.5 * (morning_kw + afternoon_kw)
    grid_kg = 12 * (0.1 * (320 - morning_kw) + 0.4 * (320 - afternoon_kw))
    outcome = results.summary["actual"]
    assert (outcome["co2_grid_kg"], outcome["co2_kg"]) == near((grid_kg, grid_kg + engine_kg))
    assert results.summary["planned"]["co2_grid_kg"] == near(grid_kg - 12 * 20 * 0.5)
    assert column(results.grid, "co2_grid_kg", stage="actual").sum() == near(grid_kg)
    assert actual(results, "gen", "co2_kg").sum() == near(engine_kg)
    fuel_eur = sum(48 * (0.001 * (kw / 4) ** 2 + 0.05 * kw / 4 + 0.1) for kw in (morning_kw, afternoon_kw))
    market_eur = 0.12 * 12 * (600 - morning_kw - afternoon_kw) + 0.15 * 24 * 20
    assert outcome["cost_eur"] == near(fuel_eur + market_eur + price / 1e3 * (grid_kg + engine_kg))
    bills = results.bills[results.bills.stage == "actual"]
    assert bills.co2_generators_eur.tolist() == near([price / 1e3 * engine_kg, 0, 0])
    load_kg = 12 * 320 * 0.5  # the load pays for all that it takes, and the engine earns what it spares
    assert bills.co2_import_eur.tolist() == near([price / 1e3 * kg for kg in (grid_kg - load_kg, load_kg, 0)])
    assert outcome["grid_fee_eur"] == near(0.02 * 12 * (600 - morning_kw - afternoon_kw))


def test_members_that_trade_alone_pay_for_the_same_kilograms(tmp_path):
    """Alone, the engine sells at 0.1, and so stays off."""
    outcome = testbed.run(factory(tmp_path, 100), policy="selfish").summary["actual"]
    assert outcome["co2_kg"] == near(300 * 12 * 0.5)
    assert outcome["bill_eur"]["co2_import"] == near(0.1 * outcome["co2_kg"])


def test_a_replan_counts_the_co2_of_an_imbalance(tmp_path):
    """A shortage costs 0.15, and 0.04 for its CO2. So the engine goes up to 180 kW, and not to 100."""
    errors = {"load": {"std": 0, "correlation": 1}}
    control = {"policy": "reschedule", "replan_every_min": 720}
    results = testbed.run(factory(tmp_path, 100, actual_kw=400, control=control, forecast_error=errors))
    assert actual(results, "gen")[48:] == pytest.approx(180, abs=0.5)


@pytest.mark.parametrize("pricing", ["uniform", "nodal"])
def test_a_replan_credits_a_surplus_only_as_far_as_it_spares_an_import(tmp_path, pricing):
    """The load falls from 300 to 20 kW. The engine costs 0.1 + 0.0005 p.

    A spared import earns 0.115 with its CO2, which is worth 30 kW. But an export earns only 0.075.
    """
    errors = {"load": {"std": 0, "correlation": 1}}
    control = {"policy": "reschedule", "replan_every_min": 720, "pricing": pricing}
    results = testbed.run(factory(tmp_path, 100, 20, control=control, forecast_error=errors))
    assert actual(results, "gen")[48:] == pytest.approx(20, abs=0.5)


def test_an_aggregation_of_one_saves_nothing(tmp_path):
    emissions = {"grid_kg_per_kwh": 0.4, "price_eur_per_t": 100}
    file = tiny(tmp_path, microgrids=[microgrid(load=load(100, 150))], emissions=emissions)
    outcome = testbed.run(file, policy="open_loop").summary["actual"]
    cost_eur = 24 * (100 * 0.12 + 50 * 0.15 + 150 * 0.04)
    assert outcome["microgrids"]["A"] == near({"cost_eur": cost_eur, "alone_eur": cost_eur})


def test_with_what_is_left_for_later_a_car_has_the_same_co2_however_it_charges(tmp_path):
    for control, deferred_kwh in ("smart", 40 * 6 / 13), ("immediate", 0):
        site = {"chargers": [charger(daily("18:00", "07:00", 40), control=control)]}
        file = one_site(tmp_path, window(0, 28, 0.1, 0.3), site=site, emissions={"grid_kg_per_kwh": 0.4})
        planned = testbed.plan(file).summary["planned"]
        assert planned["deferred_kwh"] == near(deferred_kwh)
        assert planned["co2_kg"] + planned["co2_deferred_kg"] == near(16)


def test_an_export_earns_no_credit_and_a_missing_factor_is_named(tmp_path):
    scenario = testbed.load(tiny(tmp_path, emissions={"grid_kg_per_kwh": 0.3}))
    assert (
        "generators[0].co2_kg_per_kwh: is not given, so this generator counts as free" in scenario.warnings[0]
    )
    assert testbed.plan(scenario).summary["planned"]["co2_kg"] == 0
    assert testbed.plan(tiny(tmp_path)).summary["planned"]["co2_kg"] is None


@pytest.mark.parametrize(
    ("header", "value"), [("CO2 (gCO2eq/kWh)", 250), ("co2_kg_per_kwh", 0.25), ("t/MWh", 0.25)]
)
def test_a_file_states_the_unit_of_its_factor(tmp_path, header, value):
    (tmp_path / "co2.csv").write_text(f"hour,{header}\n" + "".join(f"{h}:00,{value}\n" for h in range(24)))
    file = tiny(tmp_path, emissions={"grid_kg_per_kwh": {"file": "co2.csv", "typical_day": True}})
    assert testbed.load(file).emissions.grid_kg_per_kwh == near(0.25)
    with pytest.raises(testbed.InputError, match=r"is 250 in step 0 .* but must be from 0 to 5"):
        testbed.load(file, overrides={"emissions.grid_kg_per_kwh": 250})
