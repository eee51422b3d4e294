"""Charging sessions from files and lists, and their forecast."""

from datetime import UTC, datetime

import pandas as pd
import pytest

import testbed
from tests.cases import column
from tests.demand import HOUSE, one_site, session
from tests.paths import OUTSIDE_DATA

HEAD = "arrival,departure,energy_kwh\n"
GOOD = "2024-06-11 18:05,2024-06-12 07:00,12.5\n2024-06-12 08:00,2024-06-12 09:00,3\n"
EXPECTED = [("06-11 16:05", "06-12 05:00", 12.5), ("06-12 06:00", "06-12 07:00", 3)]  # in UTC


def loaded(folder, sessions, overrides=None, **keys):
    site = {"chargers": [{"name": "cars", "p_max_kw": 7.4, "sessions": sessions}]}
    return testbed.load(one_site(folder, site=site, **keys), overrides=overrides)


def from_text(folder, text, **keys):
    (folder / "cars.csv").write_text(text, encoding="utf-8")
    return loaded(folder, {"file": "cars.csv", **keys} if keys else "cars.csv")


def read(scenario):
    [sessions] = scenario.sessions.values()
    return [
        (*(f"{datetime.fromtimestamp(s, UTC):%m-%d %H:%M}" for s in each[:2]), each.energy_kwh)
        for each in sessions
    ]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (HEAD + GOOD, {}),
        ("Garage 4\nID;Plug in;Plug out;Energy [Wh]\n7;11.06.2024 18:05;12.06.2024 07:00;12500\n"
         "8;12.06.2024 08:00;12.06.2024 09:00;3000\n", {}),
        ("kWh,end_utc,start_utc\n3,2024-06-12 07:00,2024-06-12 06:00\n"
         "12.5,2024-06-12 05:00,2024-06-11 16:05\n", {}),
        ("a,b,c,site\n2024-06-04T16:05Z,2024-06-05T05:00Z,12.5,x\n2024-06-05T06:00Z,2024-06-05T07:00Z,3,x\n"
         "2024-06-05T06:00Z,2024-06-05T07:00Z,9,y\n",
         {"arrival_column": "a", "departure_column": "b", "energy_column": "c", "where": {"site": "x"},
          "shift_days": 7}),
    ],
)  # fmt: skip
def test_files_in_several_forms_give_the_same_sessions(tmp_path, text, keys):
    scenario = from_text(tmp_path, text, **keys)
    assert read(scenario) == EXPECTED and not scenario.warnings


def test_so_do_a_list_and_a_pandas_table(tmp_path):
    listed = [
        {"arrival": "2024-06-11T16:05Z", "departure": "2024-06-12 07:00", "energy_kwh": 12.5},
        session("08:00", "09:00", 3),
    ]
    assert read(loaded(tmp_path, listed)) == EXPECTED
    (tmp_path / "cars.csv").write_text(HEAD + GOOD)
    table = pd.read_csv(tmp_path / "cars.csv", parse_dates=["arrival", "departure"])
    assert read(loaded(tmp_path, [], {"microgrids.A.chargers.cars.sessions": table})) == EXPECTED


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        (
            "2024-06-12 10:00,2024-06-12 09:59,1",
            "cars.csv, line 4: this session ends at 2024-06-12 09:59, before it",
        ),
        ("2024-06-12 10:00,,1", "cars.csv, line 4: column 'departure': '' is not a time"),
        (",2024-06-12 10:00,1", "line 4: column 'arrival': '' is not a time"),
        ("unknown,2024-06-12 10:00,1", "line 4: column 'arrival': 'unknown' is not a time"),
        ("2024-06-12 10:00,2024-06-12 11:00,", "cars.csv, line 4: column 'energy_kwh' has no value"),
        ("2024-06-12 10:00,2024-06-12 11:00,-1", "cars.csv, line 4: column 'energy_kwh' has -1 kWh"),
        (
            "2024-03-31 02:30,2024-03-31 11:00,1",
            "line 4: column 'arrival' has a time that the clocks skipped",
        ),
    ],
)
def test_a_bad_row_is_refused_with_its_file_and_line(tmp_path, row, problem):
    for rest in "", GOOD:
        with pytest.raises(testbed.InputError) as raised:
            from_text(tmp_path, f"{HEAD}{GOOD}{row}\n{rest}")
        assert problem in str(raised.value)


def test_a_listed_session_that_ends_before_it_begins_is_refused_with_its_line(tmp_path):
    with pytest.raises(testbed.InputError) as raised:
        loaded(tmp_path, [session("08:00", "09:00", 1), session("10:00", "09:00", 1)])
    line = (tmp_path / "tiny.yaml").read_text().splitlines().index("    - arrival: 2024-06-12 10:00") + 1
    assert f"tiny.yaml, line {line}: microgrids[0].chargers[0].sessions[1]: this session ends at" in str(
        raised.value
    )


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (GOOD.replace("2024-06", "2023-06"), "so the run has none. Check `time.start`"),
        (GOOD.replace("06-11 18", "06-12 01"), "there is no earlier day to forecast the sessions from"),
        (GOOD.replace("06-12 08:00", "06-12"), "line 3: column 'arrival' has a date without a time of day"),
        (GOOD.replace(",3", ",30"), "cars.csv, line 3: this session needs 30 kWh"),
        ("2023-10-29 02:30,2023-10-29 09:00,1\n" + GOOD, "the clocks repeat the time in line 2"),
    ],
)
def test_what_may_be_a_slip_is_warned_of(tmp_path, text, warning):
    [found] = from_text(tmp_path, HEAD + text).warnings
    assert warning in found


@pytest.mark.parametrize(
    ("head", "key"),
    [("arrival,departure,energy_cost", "energy_column"), ("arrival,charging end,kWh", "departure_column")],
)
def test_a_column_that_only_sounds_right_is_not_taken(tmp_path, head, key):
    with pytest.raises(testbed.InputError, match=key):
        from_text(tmp_path, f"{head}\n{GOOD}")


def test_a_list_of_another_year_and_a_contradicted_unit_are_warned_of(tmp_path):
    [warning] = loaded(tmp_path, [session("08:00", "09:00", 1, day="2023-06-12")]).warnings
    assert "none of these sessions falls within the day" in warning
    [warning] = from_text(tmp_path, HEAD + GOOD, unit="Wh").warnings
    assert "is read as Wh, as `unit` says, but the file says kwh" in warning


def test_the_forecast_is_an_average_day_of_the_week_before_and_the_results_run_again(tmp_path):
    """Seven morning cars with 1 to 7 kWh make one with 4. The eighth day back, and today, play no part."""
    rows = [f"2024-06-{day:02} 08:00,2024-06-{day:02} 10:00,{day - 4}\n" for day in range(5, 12)]
    rows += ["2024-06-04 12:00,2024-06-04 13:00,7\n", "2024-06-12 15:00,2024-06-12 16:00,7\n"]
    scenario = from_text(tmp_path, HEAD + "".join(rows))
    results = testbed.run(scenario, policy="open_loop", out=tmp_path / "out")
    planned_kw = column(results.units, "p_kw", stage="phase3")
    assert (planned_kw[32:40].sum(), planned_kw.sum()) == pytest.approx((-16, -16))
    assert column(results.units, "p_kw", stage="actual")[60:64].sum() == pytest.approx(-28)
    pd.testing.assert_frame_equal(
        testbed.open_results(tmp_path / "out").sessions, results.sessions, check_dtype=False
    )
    (tmp_path / "cars.csv").unlink()
    again = testbed.run(tmp_path / "out" / "resolved-scenario.yaml")
    pd.testing.assert_frame_equal(again.units, results.units)


def test_the_real_file_reads_as_it_is(tmp_path):
    real = OUTSIDE_DATA / "vehicles" / "ev_sessions_trondheim_2019-11.csv"
    if not real.exists():
        pytest.skip("the month of sessions is not here")
    time = {"start": "2019-11-01", "timezone": "Europe/Oslo", "days": 30}
    scenario = loaded(tmp_path, {"file": str(real)}, time=time)
    [sessions] = scenario.sessions.values()
    assert len(sessions) == 1107
    assert sum(each.energy_kwh for each in sessions) == pytest.approx(pd.read_csv(real).energy_kwh.sum())
    assert "6 sessions of the run need too much" in scenario.warnings[0]


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"outdoor_c": 275}, "must be from -70 to 60"),
        (
            {"outdoor_c": {"file": "t.csv", "column": "temp_degF", "typical_day": True}},
            "seems not to be in °C",
        ),
        ({"cop": 0}, "must be from 0.5 to 15"),
        ({"comfort_c": [22, 20]}, "must be [low, high]"),
        (
            {"outdoor_c": {"file": "t.csv", "column": "T", "typical_day": True}},
            "is in °F (from the header), which cannot be",
        ),
    ],
)
def test_a_heat_pump_with_implausible_data_is_refused(tmp_path, keys, problem):
    (tmp_path / "t.csv").write_text(
        "hour,T [°F],temp_degF\n" + "".join(f"{h}:00,40,40\n" for h in range(24)), encoding="utf-8"
    )
    with pytest.raises(testbed.InputError) as raised:
        testbed.load(one_site(tmp_path, site={"heat_pumps": [HOUSE | keys]}))
    assert problem in str(raised.value)
