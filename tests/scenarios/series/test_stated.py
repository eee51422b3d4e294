"""What a file says about its own unit, currency and zone, and what only looks as if it did."""

import re
from datetime import date
from zoneinfo import ZoneInfo

import pytest

from scenarios.clock import Clock
from scenarios.errors import InputError
from scenarios.series.files import DataFiles
from scenarios.series.reader import read_series
from scenarios.spec.series import FileSeries

PRICE = "EUR/kWh"


def reading(folder, lines, target="kW", **keys):
    """For 13 June 2024 in Rome, which begins at 22:00 UTC."""
    (folder / "a.csv").write_text("\n".join(lines), encoding="utf-8")
    files = DataFiles(folder, ZoneInfo("Europe/Rome"))
    clock = Clock.for_days(date(2024, 6, 13), "Europe/Rome")
    return read_series(FileSeries(file="a.csv", **keys), target, files, clock)


def eights(folder, head, cells="8", target="kW", foot="", **keys):
    """Half-hourly rows with the same cells, below the lines of `head`, between which there are bars."""
    rows = [f"2024-06-13T{k // 2:02}:{k % 2 * 30:02}+02:00;{cells}" for k in range(48)]
    return reading(folder, [*head.split("|"), *rows, foot], target, **keys)


@pytest.mark.parametrize(
    ("head", "cells", "kw"),
    [
        ("Compteur;Début;Unité;Pas|17;13/06/2024;W;|Horodate;x", "8", 0.008),
        ("Zähler;Maßeinheit|4711;Wh|Zeit;x", "8", 0.016),
        ("Site;Bakery;Unit of measure;MW|time;x", "8", 8000),
        ("Unità di misura: kWh|ora;x", "8", 16),
        ("# UOM = W|# meter = 7|time;x", "8", 0.008),
        ("Einheit kWh|Zeit;x", "8", 16),
        ("Mérés;kWh|Azonosító;abc|idő;x", "8", 16),
        ("Jednostka;W|Licznik;12|czas;x", "8", 0.008),
        ("Site;x Units;y Units|Mill;MW;W|time;x;y", "8;1", 8000),
        ("Courbe de charge en W|time;x", "8", 0.008),
        ("Load curve (W)|time;x", "8", 0.008),
        ("Messgröße: Wirkarbeit [kWh]|time;x", "8", 16),
        ("time;x;UOM", "8;W", 0.008),
        ("time;x;Μονάδα", "8;MWh", 16000),
        ("time;meter_id;Unit;x", "7;Wh;8", 0.016),
        ("time;y;x;y_unit;x_unit", "1;8;MW;W", 0.008),
        # None of these is about the column.
        ("Installed capacity (MW);5|time;x (kW)", "8", 8),
        ("Plant;5;MW|time;x;y", "8;1", None),
        ("Name;Installed capacity in MW;Town|Mill;5;Bonn|time;x", "8", None),
        ("Inverter (MW): 5|time;x", "8", None),
        ("Wind farm, 5 MW|time;x", "8", None),
        ("Unit: Turbine 5 MW|time;x", "8", None),
        ("Capacity unit: MW|time;x", "8", None),
        ("Longitude;105.2;W|time;x", "8", None),
        ("x: 5 MW|time;x", "8", None),
        ("y: power (W)|time;x;y", "8;1", None),
        ("time;x;Load in MW", "8;1", None),
        ("time;x;Status", "8;W", None),
        ("Currency: DKK|time;x", "8", None),
    ],
)
def test_a_unit_is_heeded_wherever_it_stands(tmp_path, head, cells, kw):
    found = eights(tmp_path, head, cells, column="x")
    assert list(found.values) == pytest.approx([kw or 8] * 96)
    assert ["states no unit, and is taken as kW. As" in text for text in found.warnings] == [True] * (not kw)


def test_a_unit_in_the_preamble_with_times_that_end_their_rows(tmp_path):
    rows = [f"2024-06-13T{k // 2:02}:{k % 2 * 30:02}:00+02:00;{300 + k}" for k in range(1, 48)]
    lines = ["Point;Grandeur;Unite;Pas", "123;Energie active;W;", "Horodate;Valeur", *rows]
    found = reading(tmp_path, [*lines, "2024-06-14T00:00:00+02:00;348"], stamps="end")
    assert (found.values[0], found.values[-1], found.warnings) == (
        pytest.approx(0.301),
        pytest.approx(0.348),
        [],
    )


def test_a_unit_for_all_columns_leaves_the_hours_a_time(tmp_path):
    rows = [f"2024-06-13;{hour};{hour}" for hour in range(1, 25)]
    assert list(reading(tmp_path, ["Unit: MW", "Date;Hour;x", *rows]).values[3:5]) == [1000, 2000]


@pytest.mark.parametrize(
    ("name", "target", "value"),
    [
        ("ActivePowerW", "kW", 0.008),
        ("LoadMw", "kW", 8000),
        ("EnergyWh", "kW", 0.016),
        ("PVkWh", "kW", 16),
        ("ImportKwhDelivered", "kW", 16),
        ("MWhConsumed", "kW", 16000),
        ("energy_watt_hours", "kW", 0.016),
        ("Verbrauch in Kilowattstunden", "kW", 16),
        ("P (kW)", "kW", 8),
        ("load_kr_mw", "kW", 8000),
        ("PowerPhaseW", "kW", 8),
        ("PowerWest", "kW", 8),
        ("SpotPriceEurPerMwh", PRICE, 0.008),
        ("PriceEURperMWh", PRICE, 0.008),
        ("PriceEURMWh", PRICE, 0.008),
        ("price_ct_kwh", PRICE, 0.08),
        ("Price (cents per kWh)", PRICE, 0.08),
        ("Price DK1", PRICE, 8),
        ("price_de", PRICE, 8),
        ("price_fr", PRICE, 8),
        ("Price (FR)", PRICE, 8),
        ("p_buy", PRICE, 8),
        ("price_eur", PRICE, 8),
        ("Prezzo ore", PRICE, 8),
        ("Frontier price", PRICE, 8),
    ],
)
def test_a_name_in_any_spelling(tmp_path, name, target, value):
    found = eights(tmp_path, f"time;{name}", target=target)
    assert (list(found.values), found.warnings) == (pytest.approx([value] * 96), [])


@pytest.mark.parametrize(
    ("head", "cells", "money"),
    [
        *((f"time;x {name}", "8", name) for name in ("DKK", "zł", "£", "Kč", "öre", "pence", "BRL")),
        *(
            (f"time;x ({name})", "8", name)
            for name in ("kr/kWh", "zł/kWh", "Rp./kWh", "Ft/kWh", "p", "R$/MWh")
        ),
        ("time;xSpotDKK", "8", "DKK"),
        ("time;xSEKperMWh", "8", "SEK per MWh"),
        ("time;x_nok", "8", "nok"),
        ("time;x_ct", "8", "ct"),
        ("time;x;Valuta", "8;NOK", "NOK"),
        ("time;x;Unit;Currency", "8;MWh;PLN", "PLN/MWh"),
        ("time;x [EUR/MWh];Currency", "8;GBP", "EUR/MWh or GBP"),
        ("Währung: CHF|time;x", "8", "CHF"),
        ("Currency: US dollars|time;x (c/kWh)", "8", "c/kWh or dollars"),
        ("Area;Currency;Year|SE3;SEK;2024|time;x", "8", "SEK"),
        ("Priser i DKK|time;x", "8", "DKK"),
    ],
)
def test_another_currency_is_refused_by_name_until_it_is_scaled(tmp_path, head, cells, money):
    with pytest.raises(InputError, match=rf"in {re.escape(money)}[ .].*`scale`"):
        eights(tmp_path, head, cells, PRICE)
    scaled = eights(tmp_path, head, cells, PRICE, scale=0.125)
    assert (list(scaled.values), scaled.warnings) == ([1] * 96, [])


@pytest.mark.parametrize("head", ["time;x [Currency/MWh];Currency", "Unit: MWh|time;x;Currency"])
def test_euros_and_their_energy_may_stand_apart(tmp_path, head):
    assert eights(tmp_path, head, "8;EUR", PRICE).values[0] == pytest.approx(0.008)


@pytest.mark.parametrize(
    ("head", "cells", "keys", "value", "warning"),
    [
        ("time;x", "8", {}, 8, "would be 2 times that. Say which with `unit: kW` or `unit: kWh`"),
        ("Unit: W|time;x (kW)", "8", {}, 8, "read as kW, from the header, but a remark says W"),
        ("time;x (MW)", "8", {"unit": "kW"}, 8, "read as kW, as `unit` says, but the header says MW"),
        ("time;x DKK", "8", {"unit": "EUR/MWh", "target": PRICE}, 0.008, "the header says DKK"),
        ("Load curves (W)|time;x;y", "8;1", {"column": "x"}, 8, "the file mentions W. Give its `unit`"),
        ("Sent by MW Solar|time;x", "8", {}, 8, "the file mentions MW"),
        ("time;x;channel", "8;import_wh", {}, 8, "the file mentions wh"),
        ("Elspot_hourly_NOK|time;x", "8", {"target": PRICE}, 8, "the file mentions NOK"),
        ("time;x", "8", {"foot": "Sum in MWh"}, 8, "the file mentions MWh"),
    ],
)
def test_a_guess_or_a_contradiction_is_warned_of(tmp_path, head, cells, keys, value, warning):
    found = eights(tmp_path, head, cells, **keys)
    assert found.values[0] == pytest.approx(value)
    [text] = found.warnings
    assert warning in text


@pytest.mark.parametrize(
    ("head", "keys"),
    [
        ("time;x", {"unit": "kW"}),
        ("time;x", {"scale": 1}),
        ("time;Leistung", {}),
        ("Unit: W|time;x (kW)", {"unit": "kW"}),
        ("time;Meter 1 kWh", {"unit": "kW"}),
    ],
)
def test_a_settled_unit_is_not_warned_of(tmp_path, head, keys):
    found = eights(tmp_path, head, **keys)
    assert (found.values[0], found.warnings) == (8, [])


def test_hourly_rows_need_no_unit(tmp_path):
    assert reading(tmp_path, ["time;x", *(f"2024-06-13 {hour:02}:00;8" for hour in range(24))]).warnings == []


def hours(folder, head, cells="", **keys):
    """Each value is the hours of its wall clock since 12 June began. The run begins at 22 in UTC."""
    rows = [f"2024-06-{12 + k // 24} {k % 24:02}:00;{k}{cells}" for k in range(72)]
    return reading(folder, [*head.split("|"), *rows], column="x", **keys)


@pytest.mark.parametrize(
    ("head", "cells", "offset_h"),
    [
        ("Lat;Time Zone;Height;Local Time Zone|40.1;0;1600;-7|t;x", "", 0),
        ("Local Time Zone;Time Zone|America/Denver;-7|t;x", "", -7),
        ("Time Zone;-7|t;x", "", -7),
        ("Site;Time Zone|---;---|Mill;-7|t;x", "", -7),
        ("# time zone -7|t;x", "", -7),
        ("Zeitzone: +01:00|t;x", "", 1),
        ("UTC offset (minutes): 180|t;x", "", 3),
        ("utc_offset_seconds;elevation|-18000;12|t;x", "", -5),
        ("Fuseau horaire;Site|America/Chicago;Usine|t;x", "", -5),
        ("Tijdzone = UTC|t;x", "", 0),
        ("tz: asia/tokyo|t;x", "", 9),
        ("t;x;UTC Offset", ";3", 3),
        ("t;x;TimeZone", ";-7", -7),
        ("UTCTime;x", "", 0),
        ("time_utc_plus_3;x", "", 3),
        ("Time (UTC \u2212 5);x", "", -5),
        ("time_europe_london;x", "", 1),
        # None of these is about the times.
        ("Created (UTC);2024-07-01 10:00|t;x", "", 2),
        ("Site;Exported (UTC)|Mill;2024-07-01 10:00|t;x", "", 2),
        ("Exported 2024-07-01 10:00 (UTC)|t;x", "", 2),
        ("Bidding zone;1|t;x", "", 2),
        ("Time zone: local|t;x", "", 2),
        ("time_utc;x;utc_offset", ";2", 0),
    ],
)
def test_a_zone_is_heeded_wherever_it_stands(tmp_path, head, cells, offset_h):
    found = hours(tmp_path, head, cells)
    assert (found.values[0], found.warnings) == (22 + offset_h, [])


@pytest.mark.parametrize(
    ("head", "keys", "first", "warning"),
    [
        (
            "A;Time Zone|1;0|t;x",
            {"timezone": "America/Denver"},
            22,
            "in UTC, so the zone America/Denver is not",
        ),
        ("A;Time Zone|1;-7|t;x", {"timezone": "America/Denver"}, 15, "are in UTC-07:00, so the zone"),
        ("t (CET);x", {"timezone": "UTC"}, 22, "as `timezone` says, but the file says UTC+01:00 or Europe/"),
        ("Time zone: AEST|t;x", {}, 24, "at 'Time zone', is not understood"),
        ("Time (CST);x", {}, 24, "at 'Time (CST)', is not understood"),
        ("All in local standard time|t;x", {}, 24, "Name their zone with `timezone`"),
    ],
)
def test_a_doubtful_zone_is_warned_of(tmp_path, head, keys, first, warning):
    found = hours(tmp_path, head, **keys)
    [text] = found.warnings
    assert found.values[0] == first and warning in text
