from datetime import date

import numpy as np
import pandas as pd
import pytest

from scenarios.clock import Clock
from scenarios.errors import InputError
from scenarios.series import SeriesReader
from scenarios.spec import FileSeries


def rows(count, minutes, start="2024-06-11T22:00Z"):
    return [
        f"{time.isoformat()},{k}"
        for k, time in enumerate(pd.date_range(start, periods=count, freq=f"{minutes}min"))
    ]


def read(folder, lines, day=date(2024, 6, 12), header="time,x", **keys):
    (folder / "a.csv").write_text("\n".join([header, *lines]))
    return SeriesReader(folder, Clock.for_days(day, "Europe/Rome")).read(
        FileSeries(file="a.csv", column="x", **keys)
    )


def test_coarser_data_is_held_then_scaled_and_offset(tmp_path):
    values = read(tmp_path, rows(72, 60, "2024-06-10T22:00Z"), scale=2, offset=-1)
    assert list(values) == list(2 * np.repeat(range(24, 48), 4) - 1)


def test_finer_data_is_averaged(tmp_path):
    assert read(tmp_path, rows(288, 5)) == pytest.approx(3 * np.arange(96) + 1)


def test_order_and_blank_lines_do_not_matter(tmp_path):
    assert list(read(tmp_path, ["", *reversed(rows(96, 15)), ","])) == list(range(96))


def test_the_repeated_hour_has_values_of_its_own(tmp_path):
    values = read(tmp_path, rows(25, 60, "2024-10-26T22:00Z"), date(2024, 10, 27))
    assert list(values) == list(np.repeat(range(25), 4))


def test_faults_on_other_days_do_not_matter(tmp_path):
    assert read(tmp_path, [*rows(24, 60), "2024-06-20T00:00Z,"])[-1] == 23


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (rows(95, 15), "does not cover the day"),
        (rows(97, 15)[1:], "does not cover the day"),
        (rows(96, 15, "2023-06-11T22:00Z"), "does not cover the day"),
        (rows(96, 15)[:40] + rows(96, 15)[41:], "lines 41 and 42: 30 minutes"),
        (rows(200, 15)[:94] + rows(200, 15)[99:], "lines 95 and 96: 90 minutes"),
        (["2024-06-01T00:00Z,1", "2024-07-01T00:00Z,2"], "further apart than a day"),
        (rows(96, 15) + rows(96, 15)[7:8], "lines 9 and 98: the time .* is given twice"),
        ([*rows(95, 15), "2024-06-12T21:45Z,"], "line 97: column 'x' is empty"),
        ([*rows(95, 15), "2024-06-12T21:45Z,NaN"], "line 97: column 'x' holds 'NaN'"),
        ([*rows(95, 15), "2024-06-12T21:45Z,1,5"], "line 97: 3 cells under a header of 2"),
        (["2024-06-12 00:00,1"], "line 2: '2024-06-12 00:00' is not an ISO 8601 time with a UTC offset"),
        ([], "no rows of data"),
    ],
)
def test_nothing_is_guessed(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, lines)


@pytest.mark.parametrize(
    ("header", "message"), [("time,X", "Did you mean 'X'"), ("time;x", "comma-separated")]
)
def test_bad_headers(tmp_path, header, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, rows(96, 15), header=header)
