"""Where an MGCC runs changes nothing, and a served one sends only what docs/reference/messages.md lists."""

import json
import re
from types import SimpleNamespace

import mosaik
import numpy as np
import pandas as pd
import pytest

import testbed
from controllers.protocol import codec
from tests.cases import BATTERY, GENERATOR, column, load, microgrid, solar, tiny, two_buses
from tests.paths import DOCS
from tests.served import serving, split, tapped

pytestmark = [pytest.mark.filterwarnings("ignore::RuntimeWarning")]
SECRET = microgrid(
    generators=[GENERATOR | {"name": "secret engine", "p_min_kw": 5}],
    batteries=[BATTERY | {"name": "secret store"}],
    load=load(31.25),
    renewables=[solar(80) | {"name": "secret roof"}],
)


def documented():
    """The fields of each message, from the tables of the page."""
    text = (DOCS / "reference/messages.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)` \| (`.*?) \|", text, re.MULTILINE)
    return {kind: set(re.findall(r"`(\w+)`", fields)) for kind, fields in rows}


def test_in_process_subprocess_and_served_give_the_same_days_and_keep_the_secrets(tmp_path):
    """A full line, errors, margins, a call, a trip over midnight and lost messages."""
    folder = tmp_path
    file = tiny(
        folder,
        two_buses(140, r_ohm=1),
        {"min_reserve_up_kw": 40, "reserve_up_price": 0.01},
        time={"start": "2024-10-26", "timezone": "Europe/Rome", "days": 2},
        microgrids=[SECRET, microgrid("B", batteries=[BATTERY], load=load(10))],
        forecast_error={"load": {"std": 0.2}, "renewable": {"std": 0.1}},
        control={"policy": "robust", "replan_every_min": 720, "look_ahead_min": 60, "risk": 0.3},
        seed=3,
        events=[
            {"kind": "trip", "microgrid": "A", "unit": "secret store", "at": "23:00", "duration_min": 120},
            {"kind": "messages", "lost": 0.1},
            {"kind": "activation", "kw": -30, "at": "22:00", "duration_min": 30},
        ],
    )
    owners_file, overrides = split(file, "A")
    with serving(owners_file, folder / "own") as (address, owner, _), tapped(address) as (relay, seen):
        served = testbed.run(file, overrides=overrides(relay), out=folder / "ags")
        summary = owner.result(30)
    apart = testbed.run(file, overrides={"control.mgcc": "subprocess"})
    three = SimpleNamespace(
        folder=folder, here=testbed.run(file), apart=apart, served=served, owner=summary, seen=seen
    )
    assert_same_days(three)
    assert_costs_add_up(three)
    assert_only_documented_fields(three)


def assert_same(one, other):
    pd.testing.assert_frame_equal(
        one.reset_index(drop=True), other.reset_index(drop=True), rtol=0, atol=0.01, check_dtype=False
    )


def assert_same_days(three):
    here = three.here
    assert here.summary["actual"]["replans"] == 3 and here.summary["messages"]["lost"] > 0
    for table in "grid", "injections", "replans", "prices":
        assert_same(getattr(three.apart, table), getattr(here, table))
        assert_same(getattr(three.served, table), getattr(here, table))
    assert_same(three.apart.units, here.units)
    assert_same(three.served.units, here.units[here.units.microgrid == "B"])
    for table in "units", "replan_units":
        own, whole = pd.read_csv(three.folder / "own" / f"{table}.csv"), getattr(here, table)
        numbers = ["p_kw", "q_kvar", "soc_percent", "available_kw"]
        assert_same(own[numbers], whole[whole.microgrid == "A"][numbers])


def assert_costs_add_up(three):
    whole, served, own = (s["actual"] for s in (three.here.summary, three.served.summary, three.owner))
    assert (
        served["cost_eur"] is served["bill_eur"]["fuel"] is three.served.summary["phase1"]["cost_eur"] is None
    )
    assert served["microgrids"]["B"] == pytest.approx(whole["microgrids"]["B"])
    bill = three.served.bills.query("stage == 'actual' and name == 'A'")
    items = "energy", "imbalance", "reserve", "reserve_penalty", "activation"
    market_eur = sum(bill[f"{item}_eur"].sum() for item in items)
    own_eur = own["fuel_eur"] + own["battery_eur"] + own["missing_charge_eur"]
    assert market_eur + own_eur == pytest.approx(whole["microgrids"]["A"]["cost_eur"], abs=1e-6)
    for path in (three.folder / "ags").iterdir():
        assert "secret" not in path.read_text(encoding="utf-8"), path.name
    assert "known to the owner alone" in repr(testbed.open_results(three.folder / "ags"))
    with pytest.raises(testbed.InputError, match="units are with its owner"):
        testbed.certify(three.served)
    with pytest.raises(testbed.InputError, match="an owner's folder"):
        testbed.open_results(three.folder / "own")


def assert_only_documented_fields(three):
    fields, kinds = documented(), set()
    for (method, *_), (outcome, _, content) in three.seen:
        assert outcome == 1
        if method == "init":
            attrs = ["market", "request", "supplied", "trial", "droop", "reply", "meter"]
            model = {"Mgcc": {"public": True, "params": [], "attrs": attrs}}
            assert content.pop("api_version").startswith("3.")
            assert content.pop("accepts") == ["Correct", "Check", "Pace"]
            assert content == {"type": "event-based", "version": 1, "models": model, "extra_methods": []}
        elif method == "get_data":
            [(name, message)] = content.pop("0").items()
            kind = message.pop("kind") if name == "reply" else name.title()
            if name == "reply":
                assert (message.pop("version"), type(message.pop("serial"))) == (1, int)
            assert not content and set(message) == fields[kind]
            for key, value in message.items():  # numbers alone, with no row for each unit
                rows = np.array(value, dtype=float).shape[:-1]
                assert rows == ((3,) if key.startswith(("own", "shared")) else ())
            kinds.add(kind)
        else:
            assert (
                content
                == {"create": [{"eid": "0", "type": "Mgcc"}], "step": None, "setup_done": None}[method]
            )
    assert kinds == {"Offer", "Report", "Spread", "Headroom", "Meter"}
    text = json.dumps([answer for _, answer in three.seen])
    assert "secret" not in text and not re.search(r"\b31\.25\b", text)


def test_the_page_lists_every_message_with_its_fields():
    fields = documented()
    for name, kind in (codec.REQUESTS | codec.REPLIES).items():
        assert fields.get(name, set()) == set(kind.__dataclass_fields__), name


def test_a_run_for_another_day_is_refused_and_the_server_waits_for_the_right_one(tmp_path):
    """The right one is a plan, whose only microgrid is the served one."""
    file = tiny(tmp_path)
    owners_file, overrides = split(file, "A")
    with serving(owners_file, tmp_path / "own") as (address, owner, said):
        with pytest.raises(
            testbed.SimulatorError, match=r"A at .* refused: its file has the start '2024-06-12'"
        ):
            testbed.plan(file, overrides=overrides(address) | {"time.start": "2024-06-13"})
        assert said.get(timeout=10).endswith("Still listening")
        results = testbed.plan(file, overrides=overrides(address), out=tmp_path / "ags")
        # 100 kW is 25 kWh a step, at 0.001 * 25^2 + 0.05 * 25 + 0.1 EUR.
        assert owner.result(30)["planned"]["fuel_eur"] == pytest.approx(96 * 1.975, abs=0.1)
    assert column(results.injections, "p_kw", stage="phase3") == pytest.approx(100, abs=0.05)
    assert testbed.open_results(tmp_path / "ags").units.empty


def test_an_owner_that_missed_the_day_ahead_plan_commits_nothing_and_runs_its_own_day(tmp_path):
    silent = [{"kind": "unreachable", "microgrid": "A", "duration_min": 15}]
    sites = [microgrid(generators=[GENERATOR]), microgrid("B", load=load(10))]
    file = tiny(tmp_path, microgrids=sites, events=silent, control={"policy": "open_loop"})
    owners_file, overrides = split(file, "A")
    with serving(owners_file, tmp_path / "own") as (address, owner, _):
        results = testbed.run(file, overrides=overrides(address))
        summary = owner.result(30)
    assert [summary[key]["fuel_eur"] for key in ("planned", "actual")] == pytest.approx(
        [0, 96 * 1.975], abs=0.1
    )
    assert results.summary["actual"]["imbalance_kwh"] == pytest.approx(2400, abs=1)


def test_mosaik_itself_can_connect_to_a_served_mgcc(tmp_path):
    owners_file, _ = split(file := tiny(tmp_path), "A")
    terms = {
        "name": "A",
        "bus": "site",
        "start": "2024-06-12",
        "timezone": "Europe/Rome",
        "days": 1,
        "seed": 0,
    }
    terms |= {"lived": False, "perfect": False, "look_ahead_steps": None}
    with serving(owners_file, tmp_path / "own") as (address, owner, said):
        with mosaik.World(
            {"site": {"connect": address}}, skip_greetings=True, configure_logging=False
        ) as world:
            assert world.start("site", version=1, terms=terms).Mgcc().eid == "0"
        assert "left before the end" in said.get(timeout=10)
        testbed.plan(file, overrides=split(file, "A")[1](address))
        assert owner.result(30)["complete"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"microgrids.0.address": "127.0.0.1:5601"}, "generators = .*keeps this in its owner's file"),
        ({"microgrids.0": microgrid(address="nowhere")}, "must be HOST:PORT"),
        ({"microgrids.0": microgrid(address="[::1]:1"), "control.phase1.method": "central"}, "needs every"),
        ({"microgrids": [microgrid(n, address="127.0.0.1:1") for n in "AB"]}, "this address serves A"),
    ],
)
def test_faults_of_a_served_microgrid_in_the_scenario(tmp_path, overrides, message):
    with pytest.raises(testbed.InputError, match=message):
        testbed.load(tiny(tmp_path), overrides=overrides)


def test_an_owners_file_is_checked_as_one(tmp_path):
    owners_file, _ = split(tiny(tmp_path), "A")
    assert testbed.check(owners_file).startswith("owner is a valid owner's file.")
    for overrides, message in (
        ({"seed": 1}, "belongs in the AGS's scenario"),
        ({"events": [{"kind": "tap_stuck"}]}, "An owner's file takes trip, cloud, load_step"),
    ):
        with pytest.raises(testbed.InputError, match=message):
            testbed.check(owners_file, overrides=overrides)
