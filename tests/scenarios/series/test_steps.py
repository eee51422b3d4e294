"""A column on the steps of a run: resolution, units, gaps, typical days, and files without times."""

from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from scenarios.clock import Clock
from scenarios.errors import InputError
from scenarios.series.files import DataFiles
from scenarios.series.reader import read_series
from scenarios.spec.series import FileSeries

SPRING, AUTUMN = date(2024, 3, 31), date(2024, 10, 27)
HOURS = [f"{hour:02}:00,{hour}" for hour in range(24)]


def rows(count, minutes, start="2024-06-11T22:00Z"):
    times = pd.date_range(start, periods=count, freq=f"{minutes}min")
    return [f"{time.isoformat()},{k}" for k, time in enumerate(times)]


def without(lines, first, end):
    return lines[:first] + lines[end:]


def reading(folder, lines, day=date(2024, 6, 12), header="time,x", target="kW", days=1, **keys):
    (folder / "a.csv").write_text("\n".join([header, *lines]), encoding="utf-8")
    files, clock = DataFiles(folder, ZoneInfo("Europe/Rome")), Clock.for_days(day, "Europe/Rome", days)
    return read_series(FileSeries(file="a.csv", **keys), target, files, clock)


def read(*arguments, **keys):
    return list(reading(*arguments, **keys).values)


def held(values):
    return list(np.repeat(values, 4))


def test_coarser_data_is_held_then_scaled_and_offset(tmp_path):
    values = read(tmp_path, rows(72, 60, "2024-06-10T22:00Z"), scale=2, offset=-1)
    assert values == held(2 * np.arange(24, 48) - 1)


def test_finer_data_is_averaged(tmp_path):
    assert read(tmp_path, rows(288, 5)) == pytest.approx(3 * np.arange(96) + 1)


def test_rows_that_straddle_steps_are_weighted(tmp_path):
    assert read(tmp_path, rows(25, 60, "2024-06-11T21:09Z"))[:5] == pytest.approx([0.4, 1, 1, 1, 1.4])


def test_the_resolution_may_change(tmp_path):
    lines = rows(12, 60) + rows(48, 15, "2024-06-12T10:00Z")
    assert read(tmp_path, lines) == held(range(12)) + list(range(48))
    energy = read(tmp_path, lines, unit="kWh")
    assert energy == held(range(12)) + [4 * k for k in range(48)]


def test_a_sparse_stretch_may_be_a_gap(tmp_path):
    lines = rows(96, 15)
    lines[40:60] = lines[40:60:2]
    assert "from 2024-06-12T10:00+02:00 its rows are further apart" in reading(tmp_path, lines).warnings[0]
    assert read(tmp_path, lines, interval_min=15, gaps="zero")[40:43] == [40, 0, 42]


def test_a_value_a_day_lasts_the_local_day(tmp_path):
    lines = ["2024-10-26,24", "2024-10-27,50"]
    assert read(tmp_path, lines, date(2024, 10, 26), days=2, unit="kWh") == [1] * 96 + [2] * 100


def test_order_and_blank_lines_do_not_matter(tmp_path):
    assert read(tmp_path, ["", *reversed(rows(96, 15)), ","]) == list(range(96))


def test_the_repeated_hour_has_values_of_its_own(tmp_path):
    assert read(tmp_path, rows(25, 60, "2024-10-26T22:00Z"), AUTUMN) == held(range(25))


def test_faults_on_other_days_do_not_matter(tmp_path):
    later = ["2024-06-20T00:00Z,", "2024-06-20T00:00Z,broken"]
    assert read(tmp_path, [*rows(24, 60), *later])[-1] == 23


def test_a_wall_clock_is_the_scenarios_unless_said_otherwise(tmp_path):
    lines = rows(72, 60, "2024-06-11T00:00")
    assert read(tmp_path, lines)[0] == 24
    assert read(tmp_path, lines, timezone="UTC+1")[0] == 23
    assert read(tmp_path, lines, header="time (UTC),x")[0] == 22
    doubted = reading(tmp_path, lines, header="time (UTC),x", timezone="Europe/Rome")
    assert doubted.values[0] == 22 and "says that its times are in UTC" in doubted.warnings[0]


def test_a_clock_without_summer_time_gives_itself_away(tmp_path):
    with pytest.raises(InputError, match=r"line 28: .* clocks skipped in Europe/Rome.*`timezone`"):
        read(tmp_path, rows(24 * 90, 60, "2024-03-30T00:00"))
    assert "does not repeat the hour" in reading(tmp_path, rows(24 * 150, 60, "2024-06-01T00:00")).warnings[0]


@pytest.mark.parametrize(
    ("header", "keys", "target", "value"),
    [
        ("Price [EUR/MWh]", {}, "EUR/kWh", 0.008),
        ("Preis in ct/kWh", {}, "EUR/kWh", 0.08),
        ("price_eur_per_mwh", {"offset": 0.1}, "EUR/kWh", 0.108),
        ("aFRR (€/MW/h)", {}, "EUR/kWh", 0.008),
        ("Load (MW)", {}, "kW", 8000),
        ("meter_1_w", {}, "kW", 0.008),
        ("PV [MWh] Original", {}, "kW", 16000),
        ("ConsumptionkWh", {}, "kW", 16),
        ("Energy \uff08K Wh\uff09", {}, "kW", 16),
        ("PV 5 kW", {}, "kW", 8),
        ("PV5MW", {}, "kW", 8),
        ("PV1 kWh", {}, "kW", 16),
        ("1.8.0 kWh", {}, "kW", 16),
        ("Verbrauch/kWh", {}, "kW", 16),
        ("KWH/hh (per half hour)", {}, "kW", 16),
        ("E [kW·h/30 Min.]", {}, "kW", 16),
        ("Output (MWe)", {}, "kW", 8000),
        ("P (Watt)", {}, "kW", 0.008),
        ("load_p_mw", {}, "kW", 8000),
        ("P / MW", {}, "kW", 8000),
        ("Phase C kW", {}, "kW", 8),
        ("Roof W side", {}, "kW", 8),
        ("Preis 2024 ct/kWh", {}, "EUR/kWh", 0.08),
        ("PV (5 MW)", {}, "kW", 8),
        ("share [%]", {}, "a factor", 0.08),
        ("Price [EUR/MWh]", {"scale": 0.001}, "EUR/kWh", 0.008),
        ("Load (MW)", {"scale": 1}, "kW", 8),
        ("Load (MW)", {"unit": "kW"}, "kW", 8),
        ("Load (MW)", {"unit": "MW", "scale": 0.5}, "kW", 4000),
        ("G (W/m2)", {"scale": 0.25}, "kW", 2),
    ],
)
def test_units(tmp_path, header, keys, target, value):
    lines = [line.split(",")[0] + ",8" for line in rows(48, 30)]
    assert read(tmp_path, lines, header=f"time,{header}", target=target, **keys) == pytest.approx(
        [value] * 96
    )


def test_a_unit_may_stand_in_a_column_or_a_title(tmp_path):
    assert read(tmp_path, [line + ",kWh" for line in rows(96, 15)], header="time,x,Unit")[1] == 4
    assert read(tmp_path, rows(96, 15), header="All values in MW\ntime,x")[1] == 1000


@pytest.mark.parametrize(
    ("unit", "target"),
    [("GBP/MWh", "EUR/kWh"), ("EUR/MW", "EUR/kWh"), ("MW", "EUR/kWh"), ("W/m2", "kW"), ("kW", "a factor")],
)
def test_a_unit_that_does_not_fit_is_refused(tmp_path, unit, target):
    with pytest.raises(InputError, match=rf"is in {unit} \(from the header\), which cannot.*`scale`"):
        read(tmp_path, rows(96, 15), header=f"time,x [{unit}]", target=target)


@pytest.mark.parametrize(
    ("header", "target"),
    [
        ("time,Meter 1 kWh", "kW"),
        ("time,Pris (kr/kWh)", "EUR/kWh"),
        ("time,Price (GBP)", "EUR/kWh"),
        ("Leistung in kW und Arbeit in kWh\ntime,x", "kW"),
    ],
)
def test_a_doubtful_unit_is_not_passed_over(tmp_path, header, target):
    with pytest.raises(InputError, match=r"`unit`"):
        read(tmp_path, rows(96, 15), header=header, target=target)


def test_only_a_columns_own_unit_counts(tmp_path):
    lines = [f"{line},kWh,40,kW" for line in rows(96, 15)]
    assert read(tmp_path, lines, header="time,E,Unit,P,Unit", column="P") == [40] * 96
    assert read(tmp_path, [*rows(96, 15), "Summe in kWh"])[1] == 1
    assert read(tmp_path, rows(96, 15), header=",kWh\ntime,x")[1] == 4
    assert read(tmp_path, rows(96, 15), header="Anlage,Dach kW\nZeit,kWh")[1] == 4
    lines = [f"{line},{unit}" for line in rows(96, 15) for unit in ("kWh", "kVArh")]
    assert read(tmp_path, lines, header="time,x,Unit", where={"Unit": "kWh"})[1] == 4


def test_blocks_of_rows_each_have_their_repeated_hour(tmp_path):
    hours = [0, 1, 2, *range(2, 24)]
    lines = [f"2024-10-27 {hour:02}:00,{base + k}" for base in (0, 100) for k, hour in enumerate(hours)]
    assert read(tmp_path, lines, AUTUMN, duplicates="sum") == held(100 + 2 * np.arange(25))


def test_rows_last_as_long_as_their_end_says(tmp_path):
    tariff = ["00:00,06:30,1", "06:30,22:00,3", "22:00,24:00,2"]
    assert read(tmp_path, tariff, header="from,to,x", typical_day=True) == [1] * 26 + [3] * 62 + [2] * 8
    blocks = [f"27.10.2024,{hour}:00,{hour + 4}:00,20" for hour in range(0, 24, 4)]
    assert read(tmp_path, blocks, AUTUMN, header="day,from,to,kWh", stamps="end") == [4] * 20 + [5] * 80
    with pytest.raises(InputError, match=r"gap for 240 minutes"):
        read(tmp_path, without(blocks, 2, 3), AUTUMN, header="day,from,to,kWh")


@pytest.mark.parametrize(
    ("header", "keys"), [("time,kWh", {}), ("Zeit bis,kWh", {}), ("t,kWh", {"stamps": "end"})]
)
def test_a_register_is_read_at_its_stamp(tmp_path, header, keys):
    times = [line.split(",")[0] for line in rows(27, 60, "2024-06-11T21:00Z")]
    lines = [f"{time},{24 * (k > 2)}" for k, time in enumerate(times)]
    assert read(tmp_path, lines, header=header, cumulative=True, **keys) == held([0, 24] + [0] * 22)
    bridged = read(tmp_path, without(lines, 3, 4), header=header, cumulative=True, gaps="interpolate", **keys)
    assert bridged == held([0, 12, 12] + [0] * 21)


def test_a_register_is_differenced_on_request(tmp_path):
    lines = [f"{line.split(',')[0]},{5000 + k * k}" for k, line in enumerate(rows(25, 60))]
    assert read(tmp_path, lines, header="time,kWh", cumulative=True) == held(2 * np.arange(24) + 1)
    assert "`cumulative: true`" in reading(tmp_path, lines, header="time,kWh").warnings[0]
    with pytest.raises(InputError, match="does not cover the day"):
        read(tmp_path, lines[:-1], header="time,kWh", cumulative=True)


@pytest.mark.parametrize(
    ("gaps", "filling"), [("hold", [39] * 3), ("interpolate", [40, 41, 42]), ("zero", [0] * 3)]
)
def test_gaps_are_filled_on_request(tmp_path, gaps, filling):
    lines = without(rows(96, 15), 41, 43)
    lines[40] = lines[40].replace(",40", ",n/a")
    filled = reading(tmp_path, lines, gaps=gaps)
    assert list(filled.values) == pytest.approx([*range(40), *filling, *range(43, 96)])
    assert "45 minutes of gaps filled" in filled.note


def test_a_gap_at_midnight_is_filled_from_the_day_before(tmp_path):
    assert read(tmp_path, without(rows(48, 60, "2024-06-10T22:00Z"), 24, 25), gaps="hold")[:5] == [23] * 4 + [
        25
    ]


@pytest.mark.parametrize(("rule", "value"), [("first", 7), ("last", 100), ("mean", 53.5), ("sum", 107)])
def test_duplicates_are_settled_on_request(tmp_path, rule, value):
    lines = rows(96, 15) + [line.split(",")[0] + ",100" for line in rows(96, 15)]
    assert read(tmp_path, lines, duplicates=rule)[7] == value


def test_rows_of_one_region_can_be_chosen(tmp_path):
    lines = [f"{line}{digit},{name}" for line in rows(96, 15) for name, digit in (("North", 0), ("South", 1))]
    assert read(tmp_path, lines, header="time,x,Region", where={"region": "south"})[:2] == [1, 11]
    with pytest.raises(InputError, match=r"`where: \{'Region': 'North'\}`"):
        read(tmp_path, lines, header="time,x,Region")


def test_a_typical_day_follows_the_wall_clock(tmp_path):
    assert read(tmp_path, HOURS, typical_day=True, days=2) == 2 * held(range(24))
    assert read(tmp_path, HOURS, SPRING, typical_day=True) == held([0, 1, *range(3, 24)])
    assert read(tmp_path, HOURS, AUTUMN, typical_day=True) == held([0, 1, 2, *range(2, 24)])
    assert read(tmp_path, rows(24, 60), date(2030, 1, 1), typical_day=True) == held(range(24))
    assert read(tmp_path, rows(72, 60), date(2030, 1, 1), typical_day="2024-06-13") == held(range(24, 48))
    assert read(tmp_path, HOURS, header="time(UTC),x", typical_day=True) == held([22, 23, *range(22)])


def test_rows_without_times_are_the_steps(tmp_path):
    values = [str(k) for k in range(96)]
    assert read(tmp_path, values, header="x") == read(tmp_path, values, header="") == list(range(96))
    assert read(tmp_path, [f"{k},5" for k in range(96)], header="x") == [k + 0.5 for k in range(96)]
    assert read(tmp_path, [f"{k};{2 * k}" for k in range(96)], header="step;x") == list(range(0, 192, 2))
    assert read(tmp_path, values[:24], header="x", interval_min=60) == held(range(24))
    assert read(tmp_path, values[:24], SPRING, header="x", typical_day=True) == held([0, 1, *range(3, 24)])


@pytest.mark.parametrize(
    ("lines", "keys", "message"),
    [
        (rows(95, 15), {}, r"\(line 96\), which does not cover the day.*`time.start`.*`typical_day`"),
        (rows(97, 15)[1:], {}, "does not cover the day"),
        (rows(96, 15, "2023-06-11T22:00Z"), {"gaps": "hold"}, "does not cover the day"),
        (without(rows(96, 15), 40, 41), {}, "lines 41 and 42: rows are missing.* 15 minutes.*`gaps`"),
        (without(rows(96, 15), 40, 43), {}, "lines 41 and 42: rows are missing.* 45 minutes"),
        (without(rows(200, 15), 94, 99), {}, "lines 95 and 96: rows are missing.* 30 minutes"),
        (rows(96, 15)[:40] + rows(96, 15)[40::4], {"interval_min": 15, "day": date(2024, 6, 12)}, "cover"),
        (without(rows(72, 60, "2024-06-10T22:00Z"), 24, 48), {"gaps": "hold"}, "none in all of the day"),
        (["2024-06-01T00:00Z,1", "2024-07-01T00:00Z,2"], {}, "further apart than a day"),
        (rows(96, 15) + rows(96, 15)[7:8], {}, "lines 9 and 98: the time .* is given twice.*`duplicates`"),
        ([*rows(95, 15), "2024-06-12T21:45Z,"], {}, "line 97: column 'x' has no value.*`gaps`"),
        ([*rows(95, 15), "2024-06-12T21:45Z,NaN"], {"gaps": "interpolate"}, "no value after its gap"),
        ([*rows(95, 15), "2024-06-12T21:45Z,inf"], {"gaps": "hold"}, "line 97: column 'x' holds 'inf'"),
        ([*rows(95, 15), "2024-06-12T21:45Z,1,5"], {}, "line 97: 3 cells under a header of 2"),
        (rows(24, 60, "2024-10-27T00:00"), {"day": AUTUMN}, "lines 4 and 5: rows are missing.* 60 minutes"),
        (HOURS, {}, "line 2: the times have no date.*`typical_day`"),
        (HOURS[:-1], {"typical_day": True}, "does not cover a whole day"),
        (rows(48, 60), {"typical_day": True}, "more than one day.*`typical_day: 2024-06-12`"),
        (rows(25, 60, "2024-10-26T22:00Z"), {"typical_day": True}, "the clocks change on 2024-10-27"),
        ([str(k) for k in range(24)], {"header": "x"}, "no times and 24 rows, but the day has 96 steps"),
        ([f"{96 - k},1" for k in range(96)], {"header": "step,x"}, "line 3: column 'step' does not count up"),
        ([f"day 12 at {k // 4}:{k % 4}0,1" for k in range(96)], {}, "line 2: 'day 12 at 0:00' is not a time"),
        (
            [f"{k},1" for k in range(25) if k != 3],
            {"header": "hour,x", "typical_day": True},
            "line 5: column 'hour' does not count up evenly",
        ),
        ([], {}, "no rows of data"),
    ],
)
def test_nothing_is_guessed(tmp_path, lines, keys, message):
    with pytest.raises(InputError, match=rf"a\.csv.*{message}"):
        read(tmp_path, lines, **keys)
