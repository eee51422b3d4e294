"""Tables whose times are spread over columns, and tables that hold several series."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import testbed
from testbed.cli import main
from tests.cases import load, microgrid, solar, tiny

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read(folder, lines, column=None, **keys):
    (folder / "a.csv").write_text("\n".join(lines), encoding="utf-8")
    return testbed.read_series(folder / "a.csv", column, **{"timezone": "Europe/Rome"} | keys)


def counts_from(found, first, minutes, count):
    """Whether the values are 0, 1, 2 and so on, at even distances from a UTC time."""
    times = pd.date_range(f"{first}Z", periods=count, freq=f"{minutes}min")
    return list(found.items()) == list(zip(times, range(count), strict=True))


def joined(*cells):
    return ";".join(map(str, cells))


@pytest.mark.parametrize(
    "header", ["Start date;Start time;End date;End time", "Alkupäivä;Alkuaika;Loppupäivä;Loppuaika"]
)
def test_one_day_with_its_starts_and_ends(tmp_path, header):
    rows = [f"2024-06-13;{k:02}:00;2024-06-{13 + k // 23};{(k + 1) % 24:02}:00;{k}" for k in range(24)]
    assert counts_from(read(tmp_path, [f"{header};kWh", *rows]), "2024-06-12 22:00", 60, 24)


def test_a_fixed_zone_and_times_in_the_middle(tmp_path):
    lines = ["Place,Time Zone", "Mesa,-7", "Year,Month,Day,Hour,Minute,x"]
    lines += [f"2024,6,12,{hour},30,{hour}" for hour in range(5)]
    assert counts_from(read(tmp_path, lines, timezone=None), "2024-06-12 07:30", 60, 5)
    assert counts_from(read(tmp_path, lines, timezone=None, stamps="middle"), "2024-06-12 07:00", 60, 5)


def test_a_column_of_offsets_tells_the_repeated_hour_apart(tmp_path):
    lines = ["time;utc_offset;x", "2024-10-27 01:00;2;0", "2024-10-27 02:00;1;2", "2024-10-27 02:00;2;1"]
    assert counts_from(read(tmp_path, lines, timezone=None), "2024-10-26 23:00", 60, 3)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Data;Ora;Periodo", lambda k: (k // 4 + 1, k + 1)),
        ("Delivery Date;Delivery Hour;Delivery Interval", lambda k: (k // 4 + 1, k % 4 + 1)),
        ("Date;Quarter;Hour", lambda k: (k % 4 + 1, k // 4)),
        ("Datum;Stunde;Minute", lambda k: (k // 4, k % 4 * 15)),
        ("Date;Hour;Interval", lambda k: (k // 4 + 1.0, k % 4 + 1.0)),
        ("Fecha;Hora;Cuarto", lambda k: (k // 4 + 1, k % 4 + 1)),
    ],
)
def test_an_hour_and_its_quarter(tmp_path, header, cells):
    rows = [joined("13/10/2025", *cells(k), k) for k in range(96)]
    assert counts_from(read(tmp_path, [f"{header};x", *rows]), "2025-10-12 22:00", 15, 96)


@pytest.mark.parametrize("hours", [range(1, 26), [1, 2, 3, *range(3, 25)]])
def test_the_quarters_of_a_long_day(tmp_path, hours):
    rows = [joined("2024-10-27", hours[k // 4], k % 4 + 1, k) for k in range(100)]
    assert counts_from(read(tmp_path, ["Date;Hour;Interval;x", *rows]), "2024-10-26 22:00", 15, 100)


def test_a_spreadsheets_day_number_and_the_hour(tmp_path):
    rows = [joined(45456, k + 1, k) for k in range(24)]
    assert counts_from(read(tmp_path, ["Date;Hour;x", *rows]), "2024-06-12 22:00", 60, 24)


def test_a_tariff_period_does_not_divide_the_hour(tmp_path):
    rows = [joined("2024-06-13", k + 1, 1 + (k > 7), k) for k in range(24)]
    assert counts_from(read(tmp_path, ["Fecha;Hora;Periodo;x", *rows], "x"), "2024-06-12 22:00", 60, 24)


@pytest.mark.parametrize(
    ("name", "base", "count"),
    [("H{}", 1, 24), ("{}", 1, 24), ("HE{:02}", 1, 24), ("{}h", 0, 24), ("Hour {}", 0, 24), ("Q{}", 1, 96)],
)
def test_a_row_for_each_day_with_numbered_columns(tmp_path, name, base, count):
    lines = [joined("Date", *(name.format(base + k) for k in range(count)), "Total")]
    lines += [joined(f"2024-06-{13 + day}", *range(count * day, count * (day + 1)), 9) for day in range(2)]
    assert counts_from(read(tmp_path, lines), "2024-06-12 22:00", 1440 // count, 2 * count)


def test_numbered_columns_over_a_change_of_the_clocks(tmp_path):
    header = joined("Date", *(f"H{k}" for k in range(1, 26)))
    autumn = [header, joined("2024-10-26", *range(24), ""), joined("2024-10-27", *range(24, 49))]
    assert counts_from(read(tmp_path, autumn), "2024-10-25 22:00", 60, 49)
    for cells in range(23), [0, 1, "", *range(2, 23)]:
        spring = [header, joined("2024-03-31", *cells), joined("2024-04-01", *range(23, 47))]
        assert counts_from(read(tmp_path, spring), "2024-03-30 23:00", 60, 47)


def test_numbered_columns_may_be_meters(tmp_path):
    header = joined("Date", *range(1, 25))
    days = [joined(f"2024-06-1{k}", *[k] * 24) for k in (3, 4)]
    assert list(read(tmp_path, [header, *days], "7")) == [3, 4]
    with pytest.raises(testbed.InputError, match="say which `column`"):
        read(tmp_path, [header, *(joined(f"2024-06-13 0{k}:00", *[k] * 24) for k in range(3))])


@pytest.mark.parametrize(
    ("name", "after", "footer"), [("H{} (Wh)", [], ""), ("H{}", ["Wh"], ""), ("H{}", [], "Unit: Wh")]
)
def test_a_row_for_each_day_keeps_its_unit(tmp_path, name, after, footer):
    header = joined("Date", *map(name.format, range(1, 25)), *["Unit"] * len(after))
    assert read(tmp_path, [header, joined("2024-06-13", *range(24), *after), footer]).attrs["unit"] == "Wh"


@pytest.mark.parametrize(
    ("cells", "minutes"),
    [
        (lambda k: (2024, "06", 13, k + 1), 60),
        (lambda k: (2024, "06", 13, k + 1), 15),
        (lambda k: (13, 6, 2024, k), 60),
        (lambda k: (2024, 6, 13, k // 2, k % 2 * 30), 30),
        (lambda k: ("13/06/2024", k + 1), 60),
    ],
)
def test_a_title_and_no_header(tmp_path, cells, minutes):
    count = 1440 // minutes
    lines = ["PRICES;", *(joined(*cells(k), 50.5, k, "") for k in range(count)), "*"]
    found = read(tmp_path, lines, f"column {len(cells(0)) + 2}")
    assert counts_from(found, "2024-06-12 22:00", minutes, count)


def test_where_takes_several_values_of_a_column(tmp_path):
    lines = ["time;Register;x"]
    for k in range(24):
        tariff = "day" if 7 <= k < 22 else "night"
        lines += [f"2024-06-13 {k:02}:00;In {tariff};{k}", f"2024-06-13 {k:02}:00;Out {tariff};99"]
    assert counts_from(
        read(tmp_path, lines, where={"Register": ["In day", "In night"]}), "2024-06-12 22:00", 60, 24
    )
    options = ["--timezone", "UTC", "--where", "Register=In day", "--where", "Register=In night"]
    printed = CliRunner().invoke(main, ["series", str(tmp_path / "a.csv"), *options]).stdout
    assert [line.split(",")[1] for line in printed.split()[1:]] == [f"{k}.0" for k in range(24)]
    with pytest.raises(
        testbed.InputError, match=r"'In nihgt' in column 'Register'\. Did you mean 'In night'"
    ):
        read(tmp_path, lines, where={"Register": ["In day", "In nihgt"]})


def test_a_numbered_meter_is_offered_for_where(tmp_path):
    lines = ["volts;meter;time;x"]
    lines += [f"{230 + k + 3 * n};00{n};2024-06-13 0{k}:00;{k}" for n in (7, 8) for k in range(3)]
    with pytest.raises(testbed.InputError, match=r"`where: \{'meter': '007'\}`"):
        read(tmp_path, lines, "x")
    assert counts_from(read(tmp_path, lines, "x", where={"meter": "007"}), "2024-06-12 22:00", 60, 3)


def test_the_mean_of_duplicates_leaves_out_blanks(tmp_path):
    cells = ["00:00;2", "00:00;", "00:00;4", "01:00;", "01:00;"]
    with pytest.warns(UserWarning, match="1 of 2 are missing"):
        found = read(tmp_path, ["time;x", *(f"2024-06-13 {text}" for text in cells)], duplicates="mean")
    np.testing.assert_array_equal(found, [3, np.nan])


def series_of(folder, **units):
    """The first value of each series of a microgrid, by its key."""
    scenario = testbed.load(tiny(folder, microgrids=[microgrid(**units)]))
    return {key[-1]: values[0] for key, values in scenario.series.items() if key[0] == "microgrids"}


def test_a_row_for_each_day_without_a_unit(tmp_path):
    labels = [f"{k // 4:02}:{k % 4 * 15:02}-{(k + 1) // 4:02}:{(k + 1) % 4 * 15:02}" for k in range(96)]
    (tmp_path / "a.csv").write_text(f"{joined('Giorno', *labels)}\n{joined('12.06.2024', *['2,5'] * 96)}")
    assert series_of(tmp_path, load=load({"file": "a.csv", "unit": "kWh"})) == {"forecast_kw": 10}
    with pytest.warns(UserWarning, match="4 times that.*`unit: kWh`"):
        assert series_of(tmp_path, load=load({"file": "a.csv"})) == {"forecast_kw": 2.5}


def test_per_unit_values_are_shares_of_the_rating(tmp_path):
    times = pd.date_range("2024-06-11T12:00Z", periods=48, freq="h")
    rows = [f"2024-06-11T10:00Z,{time.isoformat()},0.25,50" for time in times]
    (tmp_path / "a.csv").write_text("\n".join(["issued,time,x,y [%]", *rows]))
    per_unit = {"file": "a.csv", "column": "x", "unit": "pu"}
    plant = solar(per_unit, {"file": "a.csv", "column": "y", "unit": "%"}) | {"rated_kw": 80}
    assert series_of(tmp_path, renewables=[plant]) == {"forecast_kw": 20, "actual_kw": 40}
    sites = [microgrid(renewables=[plant | {"intraday_kw": per_unit | {"scale": 0.5}}])]
    [[issue]] = testbed.load(tiny(tmp_path, microgrids=sites)).issues.values()
    assert list(issue.levels) == [10] * 96
    with pytest.warns(UserWarning, match="rat"):
        unscaled = series_of(
            tmp_path, renewables=[solar({"file": "a.csv", "column": "x"}) | {"rated_kw": 80}]
        )
    assert unscaled == {"forecast_kw": 0.25}
    with pytest.raises(testbed.InputError, match="If that is a share of `rated_kw`, give `unit: '%'`"):
        series_of(tmp_path, renewables=[solar({"file": "a.csv", "column": "y"})])
    with pytest.raises(testbed.InputError, match=r"there is no `rated_kw`.*`scale`"):
        series_of(tmp_path, load=load(per_unit))
