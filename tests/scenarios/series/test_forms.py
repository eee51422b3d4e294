"""Small files in the forms that portals and spreadsheets write, and the publishers' own exports."""

import json
import os
import re
import warnings
import zipfile
from datetime import datetime, time
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import testbed
from testbed.cli import main
from tests import exports
from tests.paths import OUTSIDE_DATA

EXPORTS = Path(os.environ.get("TESTBED_EXPORTS", OUTSIDE_DATA / "exports"))
EXPECTED = json.loads((EXPORTS / "expected.json").read_bytes()) if EXPORTS.is_dir() else {}


def series(path, *options):
    return CliRunner().invoke(main, ["series", str(path), *options], catch_exceptions=False)


def read(folder, text, column="x", encoding_="utf-8", **keys):
    """A bar in `text` ends a line."""
    (folder / "a.csv").write_bytes(text.replace("|", "\n").encode(encoding_))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return testbed.read_series(folder / "a.csv", column, **{"timezone": "Europe/Berlin"} | keys)


@pytest.mark.skipif(not EXPECTED, reason="set TESTBED_EXPORTS to a folder with the publishers' exports")
@pytest.mark.parametrize("name", EXPECTED)
def test_publishers_exports(name):
    expected = EXPECTED[name]
    zone = ["--timezone", "Europe/Berlin"] * ("wall clock" in expected["timestamps_in_file"])
    result = series(EXPORTS / name, "--column", expected["value_column"], *zone)
    times, values = zip(*(line.split(",") for line in result.stdout.splitlines()[1:]), strict=True)
    assert (result.exit_code, result.stderr) == (0, "")
    assert (len(times), times[0], times[-1]) == tuple(
        expected[k] for k in ("row_count", "first_utc", "last_utc")
    )
    assert sum(map(float, values)) == pytest.approx(expected["value_sum"], abs=1e-6)


@pytest.mark.parametrize(
    ("text", "first", "minutes"),
    [
        ("time,x|20240612:0010,1|20240612:0110,2||x: power (W)|(c) 2024", "06-12 00:10", 60),
        ("t,x|202406120015,1|202406120030,2", "06-11 22:15", 15),
        ("t,x|2024061200,1|2024061201,2", "06-11 22:00", 60),
        ("t,x|2024-06-12,1|2024-06-12 00:15,2", "06-11 22:00", 15),
        ("t,x|12.6.2024 0.00,1|12.6.2024 0.15,2", "06-11 22:00", 15),
        ("t;x|Mi., 12. Juni 2024 00:00 Uhr;1|Mi., 12. Juni 2024 00:15 Uhr;2", "06-11 22:00", 15),
        ("t,x|2024-06-12T00:00:02Z,1|2024-06-12T00:00:59Z,2", "06-12 00:00", 1),
        ("t,x|2024-06-12T00:00-05:00,1|2024-06-12T01:00-05:00,2", "06-12 05:00", 60),
        ("t,x|2024-06-12 00:00-01:00,1|2024-06-12 01:00-02:00,2|2024-06-12 02:00-03:00,3", "06-11 22:00", 60),
        (
            "t,x|2024-06-12T00:00Z/2024-06-12T01:00Z,1|2024-06-12T01:00Z/2024-06-12T02:00Z,2",
            "06-12 00:00",
            60,
        ),
        ("Area,MTU,x|DE,12.06.2024 00:00 - 12.06.2024 01:00 (UTC),1", "06-12 00:00", 60),
        ("Area,MTU,x|GR,12.06.2024 00:00 - 12.06.2024 01:00 (EET/EEST),1", "06-11 21:00", 60),
        ("MTU (EET/EEST),x|12.06.2024 00:00,1", "06-11 21:00", 60),
        (
            "# Note - time in UTC, local_time in Asia/Tokyo|time,local_time,x|"
            "2024-06-12 00:00,2024-06-12 09:00,1",
            "06-12 00:00",
            60,
        ),
        (
            "Datum;Zeitzone;von;bis;x|12.06.2024;UTC;23:45;00:00;1|13.06.2024;UTC;00:00;00:15;2",
            "06-12 23:45",
            15,
        ),
        (
            "Date;Start;End;x|Jun 12, 2024;11:45 PM;12:00 AM;1|Jun 13, 2024;12:00 AM;12:15 AM;2",
            "06-12 21:45",
            15,
        ),
        ("Date,Hours,x|13-06-2024,23 - 00,1|14-06-2024,00 - 01,2", "06-13 21:00", 60),
        ("Date,Time,x|12.06.2024,23:00,1|,23:30,2|13.06.2024,00:00,3", "06-12 21:00", 30),
        ("Date,Time,x|12.06.2024,23:45,1|12.06.2024,24:00,2", "06-12 21:30", 15),
        ("Date,Time,x|12.06.2024,23:30,1|12.06.2024,23:45,2|12.06.2024,00:00,3", "06-12 21:15", 15),
        ("Year,Month,Day,Hour,Minute,x|2024,6,12,0,0,1|2024,6,12,0,30,2", "06-11 22:00", 30),
        ("Date,x|45455,1|45455.0104166667,2", "06-11 22:00", 15),
        ("t,x|03/04/2024 23:00,1|04/04/2024 00:00,2", "04-03 21:00", 60),
        ("t,x|03/04/2024 23:00,1|03/05/2024 00:00,2", "03-04 22:00", 60),
        ("t,x|05/05/2024 02:00,1", "05-05 00:00", 60),
        (
            "updated,x,t|2024-01-01 09:00,1,2024-06-12 00:00|2024-01-02 09:00,2,2024-06-12 01:00",
            "06-11 22:00",
            60,
        ),
        ('t,"x|[kW]"|2024-06-12 00:00,1', "06-11 22:00", 60),
        ("Kunde;Müller|Zeit bis;x|12.06.2024 10:15;1|12.06.2024 10:30;2", "06-12 08:00", 15),
        ("Von;11.06.2024|Bis;13.06.2024|t;x|12.06.2024 10:15;1|12.06.2024 10:30;2", "06-12 08:15", 15),
        ("Endzeitpunkt;x|12.06.2024 10:15;1|12.06.2024 10:30;2", "06-12 08:00", 15),
        (
            "Datum;bis;x|12.06.2024;00:00;4|12.06.2024;23:45;3|12.06.2024;23:30;2|12.06.2024;23:15;1",
            "06-12 21:00",
            15,
        ),
        ("Date,Time (UTC),x|2024-06-12,900,1|2024-06-12,930,2", "06-12 09:00", 30),
        ("Date,Time,Half,x|2024-06-12,11:30,AM,1|2024-06-12,12:00,PM,2", "06-12 09:30", 30),
        ("Alle Zeiten in UTC|t,x|2024-06-12 10:00,1", "06-12 10:00", 60),
        ("Exported 2024-07-01 10:00 UTC|Wind park WEST|t,x|2024-06-12 10:00,1", "06-12 08:00", 60),
        ("utc_offset_seconds,timezone|3600,Europe/London|time,x|2024-06-12T10:00,1", "06-12 09:00", 60),
        ("t,timezone,x|2024-06-12 10:00,Europe/London,1", "06-12 09:00", 60),
        ("timezone,abbreviation|GMT,GMT|time,x|2024-06-12T10:00,1", "06-12 10:00", 60),
        ("sep=;|t;x|2024-06-12 00:00;1", "06-11 22:00", 60),
        ('"t,""x"""|"2024-06-12 00:00,""1"""|"2024-06-12 01:00,""2"""', "06-11 22:00", 60),
        ("t,x|2024-06-12 00:00,1|t,x|# a remark|Sum,1|2024-06-12 01:00,2", "06-11 22:00", 60),
        ('t;x|="12.06.2024 00:00";="1"', "06-11 22:00", 60),
        (
            "t,x|2024-10-27 01:30,1|2024-10-27 02:00,2|2024-10-27 02:00,4|"
            "2024-10-27 02:30,3|2024-10-27 02:30,5",
            "10-26 23:30",
            30,
        ),
        (
            "end,x|2024-10-27 02:30,1|2024-10-27 03:00,2|2024-10-27 02:30,3|2024-10-27 03:00,4",
            "10-27 00:00",
            30,
        ),
        ("end,x|2024-03-31 01:30,1|2024-03-31 02:00,2|2024-03-31 03:30,3", "03-31 00:00", 30),
        ("t,x|2024-03-31 01:00,1|2024-03-31 02:00,|2024-03-31 03:00,2", "03-31 00:00", 60),
    ],
)
def test_times(tmp_path, text, first, minutes):
    found = read(tmp_path, text)
    assert list(found) == list(range(1, int(max(re.findall(r'[,;"](\d)"*(?=\||$|,2024)', text))) + 1))
    assert list(found.index) == list(
        pd.date_range(f"2024-{first}Z", periods=len(found), freq=f"{minutes}min")
    )


@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [
        ("20240331", range(1, 24), "2024-03-30 23:00Z"),
        ("20241027", range(1, 26), "2024-10-26 22:00Z"),
        ("20240331", [0, 1, *range(3, 24)], "2024-03-30 23:00Z"),
        ("20241027", [1, 2, 3, *range(3, 25)], "2024-10-26 22:00Z"),
    ],
)
def test_numbered_hours(tmp_path, day, hours, first):
    found = read(tmp_path, "Data;Ora;x|" + "|".join(f"{day};{hour};{k}" for k, hour in enumerate(hours)))
    assert list(found.items()) == list(
        zip(pd.date_range(first, periods=len(hours), freq="h"), range(25), strict=False)
    )


def test_marks_are_not_taken_from_a_delimiter_or_a_code(tmp_path):
    assert list(read(tmp_path, "x|1.230|987|1.045")) == [1230, 987, 1045]
    with pytest.raises(testbed.InputError, match="`decimal"):
        read(tmp_path, "t;code;x|12.06.2024 10:00;1.29;1.234|12.06.2024 11:00;1.29;987")


def test_a_row_for_each_day(tmp_path):
    lines = [["Day", *(f"{hour}:00" for hour in range(24))]]
    lines += [[f"1{2 + day}.06.2024", *(str(24 * day + hour) for hour in range(24))] for day in range(2)]
    found = read(tmp_path, "|".join(map(";".join, lines)), None)
    assert list(found) == list(range(48)) and found.index[25] == pd.Timestamp("2024-06-12 23:00Z")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234", "0.5"], [1.234, 0.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.230", "987"], [1230, 987]),
        (["1.234;0,5", "2.345;1"], [1234, 2345]),
        (["1\u202f234,5", "\u22122,5"], [1234.5, -2.5]),
        (["2,5-", "-3,5 €"], [-2.5, -3.5]),
        (["1,5E+03", "+7"], [1500, 7]),
        (["n/e", "-"], [np.nan, np.nan]),
    ],
)
def test_numbers(tmp_path, cells, values):
    found = read(tmp_path, f"t;x;y|12.06.2024 10:00;{cells[0]}|12.06.2024 11:00;{cells[1]}")
    np.testing.assert_array_equal(found, values)


@pytest.mark.parametrize(
    ("text", "message", "keys", "first", "value"),
    [
        (
            "t,x|03/04/2024 10:00,1",
            "line 2: the date '03/04/2024' may be 2024-04-03 or 2024-03-04.*`date_order",
            {"date_order": "mdy"},
            "03-04 09:00",
            1,
        ),
        (
            "t;x|03.04.2024 10:00;1.234",
            "line 2: '1.234' may be 1.234 or 1234.*`decimal",
            {"decimal": "comma"},
            "04-03 08:00",
            1234,
        ),
        (
            't,x|03.04.2024 10:00,"1,234"',
            "line 2: '1,234' may be 1234 or 1.234.*`decimal",
            {"decimal": "comma"},
            "04-03 08:00",
            1.234,
        ),
        (
            "t,x|2024-04-03 10:00,1",
            "line 2: the time has no offset.*`timezone`",
            {"timezone": "+05:30"},
            "04-03 04:30",
            1,
        ),
        (
            "t (CET),x|2024-04-03 10:00,1",
            "line 2: .* may or may not keep summer time.*`timezone: UTC\\+01:00`",
            {"timezone": "UTC+01:00"},
            "04-03 09:00",
            1,
        ),
        (
            "t,x|2024-04-03 12:00Z,1|2024-04-04 00:00Z,2",
            "line 2: .* `stamps: end`",
            {"stamps": "end"},
            "04-03 00:00",
            1,
        ),
        (
            "t,x,x|2024-04-03 10:00Z,1,2",
            "more than one column 'x'.*'column 3'",
            {"column": "column 3"},
            "04-03 10:00",
            2,
        ),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(tmp_path, text, message, keys, first, value):
    zone = {"timezone": None} if "timezone" in keys else {}
    with pytest.raises(testbed.InputError, match=rf"a\.csv.*{message}"):
        read(tmp_path, text, **zone)
    assert next(read(tmp_path, text, **keys).items()) == (pd.Timestamp(f"2024-{first}Z"), value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;x|12.06.2024 10:00;1.5|12.06.2024 11:00;2,5", "line 3: the column has both '1.5' and '2,5'"),
        ("t,x|2024-12-06 23:00,1|13/06/2024 00:00,2", "line 2: the date '2024-12-06' is not written like"),
        ("t,x|2024-06-12 10:00,1|2024-06-31 11:00,2", "line 3: '2024-06-31 11:00' is not a time"),
        ("t,x|2024-06-12 10:00,1|2024-06-12 25:00,2", "line 3: '2024-06-12 25:00' is not a time"),
        ("t,x|2024-06-12 10:00,1|2024-06-12 11:00,2|2024-0,3", "line 4: '2024-0' is not a time"),
        ("t,x|2024-0,3|2024-06-12 10:00,1|2024-06-12 11:00,2", "line 2: '2024-0' is not a time"),
        ("t,x,y|2024-06-12 10:00,1,2|t,y,x|2024-06-12 11:00,2,1", "line 3: 't' is not a time"),
        ("t,x|2024-06-12 10:00,1_000", "line 2: column 'x' holds '1_000'"),
        ('t,x,"y|2024-06-12 10:00,1,"a"|2024-06-12 11:00,2,"a"', "line 1: a quotation mark is not closed"),
        ("t,xx|2024-06-12 10:00,1", "no column 'x'. Did you mean 'xx'"),
        ("<!DOCTYPE html><p>Log in</p>", "holds HTML"),
        ("\x89PNG\0\0\0\rIHDR", "is not a text file"),
        ("PK\x03\x04 cut short", "cannot be read as an Excel workbook"),
        ("", "no rows of data"),
    ],
)
def test_what_is_broken_is_refused(tmp_path, text, message):
    with pytest.raises(testbed.InputError, match=rf"a\.csv.*{re.escape(message)}"):
        read(tmp_path, text)


@pytest.mark.parametrize(("name", "page"), [("Zużycie", "cp1250"), ("Нагрузка", "cp1251"), ("Süd", "cp850")])
def test_the_name_of_the_column_shows_the_code_page(tmp_path, name, page):
    assert list(read(tmp_path, f"t;y;{name} [kW]|12.06.2024 10:00;1;2", f"{name} [kW]", page)) == [2]


def test_workbooks(tmp_path):
    book, day = openpyxl.Workbook(), datetime(2024, 6, 12)
    book.active.append(["Exported", day])
    for name, value in ("North", 1.234), ("South", 2.345):
        sheet = book.create_sheet(name)
        for row in ["Day", "Time", "x", name], [day, time(10), value, 5], [day, time(10, 15), value, "1,5"]:
            sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    assert list(testbed.read_series(path, "x", sheet="south", timezone="UTC")) == [2.345] * 2
    assert list(testbed.read_series(path, "North", decimal="comma", timezone="UTC")) == [5, 1.5]
    for column, message in (
        ("x", "several sheets.*`sheet`: North, South"),
        ("North", "line 3: '1,5' is text among"),
    ):
        with pytest.raises(testbed.InputError, match=message):
            testbed.read_series(path, column, timezone="UTC")
    book.active["XFD1000000"] = 1
    book.save(path)
    with pytest.raises(testbed.InputError, match="reaches to XFD1000000, beyond the limit"):
        testbed.read_series(path, "x")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("prices.csv", "")
    with pytest.raises(testbed.InputError, match=r"is an archive of prices\.csv"):
        testbed.read_series(path, "x")


def test_the_command_prints_a_missing_value_blank(tmp_path):
    rows = [["t", "x"], ["12.06.2024 10:00", "1,5"], ["12.06.2024 11:00", "-"]]
    path = exports.save(tmp_path / "a.csv", exports.Form(delimiter=";"), rows)
    result = series(path, "--column", "X ", "--timezone", "Europe/Berlin")
    assert (result.exit_code, result.stdout) == (
        0,
        "time,value\n2024-06-12T08:00:00Z,1.5\n2024-06-12T09:00:00Z,\n",
    )
    assert result.stderr.startswith(f"Warning: {path}, line 3: column 'x' has a missing value")
    for options, message in ([], "Give it with `--timezone`"), (["--timezone", "Berlin"], "Europe/Berlin"):
        result = series(path, *options)
        assert result.exit_code == 2 and message in result.stderr
