"""Chargers and heat pumps give the same days wherever their MGCC runs, and under a plug-in."""

import json

import pandas as pd
import pytest

import testbed
from tests.cases import GENERATOR, actual, microgrid, tiny, two_buses, window
from tests.demand import HOUSE, charger, one_site, session
from tests.served import serving, split, tapped

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.slow
def test_in_process_subprocess_and_served_agree_and_the_ags_is_sent_nothing_of_them(tmp_path):
    """An unexpected car on a congested line, a drawn error in the weather, and a price of CO2."""
    cars = charger(session("20:10", "23:00", 14.25), foreseen=False, name="secret cars")
    engine = GENERATOR | {"p_max_kw": 1, "cost": {"b": 0.09}, "co2_kg_per_kwh": 0.5}
    file = tiny(
        tmp_path,
        two_buses(11),
        microgrids=[microgrid(chargers=[cars], heat_pumps=[HOUSE], generators=[engine])],
        forecast_error={"temperature": {"std_k": 1}},
        emissions={"grid_kg_per_kwh": window(0, 48, 0.05, 0.4), "price_eur_per_t": 100},
        control={"policy": "mpc", "replan_every_min": 1500, "replan_on": {"arrival": True}},
    )
    owners_file, overrides = split(file, "A")
    with serving(owners_file, tmp_path / "own") as (address, owner, _), tapped(address) as (relay, seen):
        served = testbed.run(file, overrides=overrides(relay) | {"forecast_error": {}})
        own = owner.result(30)["actual"]
    here, apart = testbed.run(file), testbed.run(file, overrides={"control.mgcc": "subprocess"})
    assert here.summary["actual"]["replans"] == 1 and here.sessions.missing_kwh.tolist() == [0]
    for other in apart, served:
        pd.testing.assert_frame_equal(other.grid, here.grid, rtol=0, atol=1e-4)
    assert pd.read_csv(tmp_path / "own" / "sessions.csv").given_kwh.tolist() == pytest.approx([14.25])
    whole = here.summary["actual"]
    assert own["co2_kg"] + served.summary["actual"]["co2_grid_kg"] == pytest.approx(whole["co2_kg"])
    assert served.summary["actual"]["co2_kg"] is served.summary["actual"]["discomfort_kh"] is None
    [init, *answers] = (json.dumps(answer) for _, answer in seen)
    assert '"has_demand": true' in init
    assert not any(word in text for text in answers for word in ("secret", "indoor", "14.25,", "departure"))


def test_a_plug_in_sees_only_what_has_arrived_and_its_set_points_are_followed(tmp_path):
    class Off:
        def __init__(self):
            self.due_kwh = []

        def set_points(self, view, planned):
            assert "sessions" not in view.units["cars"] and "actual_outdoor_c" not in view.units["house"]
            self.due_kwh.append(view.demand["cars"]["due_kwh"].tolist())
            self.indoor_c = view.demand["house"]["indoor_c"]
            return {"house": {"p_kw": -1}}

    plugin = Off()
    site = {"chargers": [charger(session("01:00", "02:00", 4), foreseen=False)], "heat_pumps": [HOUSE]}
    results = testbed.run(
        one_site(tmp_path, site=site), policy="open_loop", overrides={"microgrids.A.mgcc": plugin}
    )
    assert plugin.due_kwh[3:9] == [[], [], [4], [4], [2], []]
    assert actual(results, "house") == pytest.approx(-1)
    assert plugin.indoor_c == actual(results, "house", "indoor_c")[-1] < 12
