import re

import pytest

import testbed
from tests.cases import BATTERY, GENERATOR, load, microgrid, solar, tiny, window

RESAMPLE = {"file": "past.csv", "forecast_column": "f", "measured_column": "m"}


@pytest.fixture
def scenario(tmp_path):
    site = microgrid(generators=[GENERATOR], batteries=[BATTERY], renewables=[solar(10)], load=load(5))
    return tiny(tmp_path, microgrids=[site])


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    return path


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("format", 2, "format = 2: this version reads format 1"),
        ("sead", 1, "sead = 1: unknown key. Did you mean 'seed'?"),
        ("seed", 1.5, "seed = 1.5: must be a whole number"),
        ("time.start", "12/06/2024", "time.start = '12/06/2024': must be a date"),
        ("time.timezone", "Europe/Roma", "Did you mean 'Europe/Rome'?"),
        ("time", {"start": "2011-12-30", "timezone": "Pacific/Apia"}, "the time zone skipped this day"),
        ("microgrids.0.generators.0.s_max_kva", 1e200, "must be less than or equal to 1000000"),
        ("market.buy_price", {"file": "a.csv", "typical_day": "9999-12-31"}, "must be from 1970 to 2199"),
        ("time.days", 0, "time.days = 0: must be greater than or equal to 1"),
        ("forecast_error.load", {"bias": 0.1}, "load.std: this key is required, unless resample is given"),
        ("forecast_error.wind", {"std": 0, "skill": 0.5}, "skill = 0.5: needs a std above 0"),
        (
            "forecast_error.load",
            {"std": 0.1, "resample": RESAMPLE},
            "std = 0.1: with resample the errors come",
        ),
        ("forecast_error.load.resample", RESAMPLE | {"capacity_column": "c"}, "a load has no rating"),
        (
            "forecast_error",
            {key: {"std": 0.1} for key in ("renewable", "solar", "wind")},
            "would have no effect",
        ),
        ("control.risk", 5, "control.risk = 5: must be less than or equal to 0.5"),
        ("network.voltage_limits_pu", [1.1, 0.9], "[1.1, 0.9]: must be [low, high]"),
        ("network.source", "ieee14", "network.source = 'ieee14': not a file or a bundled feeder"),
        ("network.source", "pandapower:case33", "Did you mean 'case33bw'?"),
        ("network.source", "grid.p", "must be pandapower JSON"),
        ("network.source", "gone.json", "gone.json: No such file"),
        ("market.buy_price", "cheap", "market.buy_price = 'cheap': must be a number, a list"),
        ("market.buy_price", True, "market.buy_price = True: must be a number"),
        ("market.buy_price", float("nan"), "market.buy_price = nan"),
        ("market.buy_price", [1, 2], "has 2 values, but the day has 96 steps"),
        ("market.buy_price", {"column": "a"}, "market.buy_price.file: this key is required"),
        (
            "market.sell_price",
            window(9, 10, 0.2),
            "is 0.2 in step 9 (2024-06-12T02:15+02:00), but must not exceed buy_price, 0.12",
        ),
        ("market.reserve_up_price", -1, "must not be negative"),
        ("microgrids", [], "microgrids = []: must not be empty"),
        (
            "microgrids.A.bus",
            "sight",
            "microgrids[0].bus = 'sight': the network has no such bus. Did you mean 'site'?",
        ),
        ("microgrids.0.generators.gen.p_min_kw", 300, "p_min_kw = 300: must not exceed p_max_kw = 200"),
        ("microgrids.0.generators.gen.s_max_kva", 100, "p_max_kw = 200: must not exceed s_max_kva = 100"),
        ("microgrids.0.generators.gen.cost.a", -1, "cost.a = -1: must be greater than or equal to 0"),
        ("microgrids.0.generators.gen.name", "load", "name = 'load': this name is taken"),
        ("microgrids.0.batteries.0.soc_min_percent", 60, "must not exceed soc_initial_percent = 50"),
        (
            "microgrids.0.batteries.0.charge_efficiency",
            90,
            "charge_efficiency = 90: must be less than or equal to 1",
        ),
        ("microgrids.0.renewables.0.curtailable", "often", "curtailable = 'often': must be true or false"),
        ("microgrids.0.renewables.0.forecast_kw", 501, "must not exceed rated_kw = 500"),
        ("microgrids.0.load.forecast_kw", -5, "load.forecast_kw = -5: is -5 in step 0"),
        ("microgrids.0.load.power_factor", 0, "power_factor = 0: must be greater than 0"),
        ("microgrids.B.bus", "site", "microgrids has no item 'B'"),
        ("name.first", "x", "name is 'tiny', which has no keys"),
        (
            "loads",
            [{"name": "A", "bus": "site", **load(1)}],
            "loads[0].name = 'A': this name is taken by microgrids[0]",
        ),
        ("control.replan_every_min", 20, "must be a multiple of 15"),
    ],
)
def test_bad_values_are_named(scenario, key, value, message):
    with pytest.raises(testbed.InputError, match=rf"^{re.escape(str(scenario))}.*{re.escape(message)}"):
        testbed.load(scenario, overrides={key: value})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("timezone: Europe/Rome", "timezone: Mars", "line 5: time.timezone = 'Mars'"),
        ("name: tiny", "name: tiny\nname: again", "lines 2 and 3: name is given twice"),
        ("name: tiny", "name: [tiny", "line 3: not valid YAML"),
        ("name: tiny", "name: !!python/object/apply:os.getcwd []", "is not allowed"),
        ("name: tiny", "name: tiny\nloads: &a [*a]", "levels deep"),
        ("name: tiny\n", "", "name: this key is required"),
    ],
)
def test_bad_files_are_named(scenario, old, new, message):
    with pytest.raises(testbed.InputError, match=re.escape(message)):
        testbed.load(edit(scenario, old, new))


def test_values_are_read_as_they_were_meant(scenario):
    edit(edit(edit(scenario, "name: A", "name: NO"), "name: gen", "name: 007"), "a: 0.001", "a: 1e-5")
    [site] = testbed.load(edit(scenario, "p_min_kw: 0", "<<: {p_min_kw: 010}")).microgrids
    [generator] = [unit.spec for unit in site.units if unit.kind == "generator"]
    assert (site.name, generator.name, generator.cost.a, generator.p_min_kw) == ("NO", "007", 1e-5, 10)


def test_an_override_changes_one_place_and_not_the_loaded_scenario(tmp_path):
    shared = load(5)  # written as a YAML anchor and an alias
    loaded = testbed.load(
        tiny(tmp_path, microgrids=[{"name": n, "bus": "site", "load": shared} for n in "AB"])
    )
    changed = testbed.load(loaded, overrides={"microgrids.B.load.forecast_kw": 9})
    assert [profile.forecast[0] for profile in changed.profiles] == [5, 9]
    assert testbed.load(loaded, overrides={"seed": 1}).profiles[1].forecast[0] == 5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_encodings(scenario, encoding):
    scenario.write_bytes(scenario.read_text().replace("tiny", "Süd").replace("\n", "\r\n").encode(encoding))
    assert testbed.load(scenario).name == "Süd"


def test_a_code_page_is_not_guessed(scenario):
    scenario.write_bytes(scenario.read_text().replace("tiny", "Süd").encode("cp1252"))
    with pytest.raises(testbed.InputError, match="line 2: this is not UTF-8"):
        testbed.load(scenario)


@pytest.mark.parametrize("name", ["belgium", "ieee13", "ieee37"])
def test_a_copy_of_a_bundled_scenario_is_whole_and_never_overwritten(tmp_path, name):
    path = testbed.new(name, tmp_path)
    assert testbed.check(path) == testbed.check(name)
    assert "Licence" in (tmp_path / "DATA.md").read_text(encoding="utf-8")
    path.write_text("edited")
    with pytest.raises(testbed.InputError, match="exists already"):
        testbed.new(name, tmp_path)
    assert path.read_text() == "edited"
