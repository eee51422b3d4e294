import re

import pytest

import testbed
from tests.cases import microgrid, solar, tiny

HEAD, EARLY = "time,issued,pv\n", "2024-06-12T06:00Z"


def row(time, value, issued=EARLY):
    return f"2024-06-12T{time}Z,{issued},{value}\n"


def recorded(tmp_path, text, **keys):
    (tmp_path / "issues.csv").write_text(text)
    plant = solar(50) | {"intraday_kw": {"file": "issues.csv", "column": "pv"}}
    return testbed.load(tiny(tmp_path, microgrids=[microgrid(renewables=[plant])], **keys))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,pv\n2024-06-12T10:00Z,5\n", "no column 'issued'"),
        (HEAD + row("10:00", 5, "yesterday"), "line 2: 'yesterday' is not a time"),
        (
            HEAD + row("10:00", 5) + row("10:00", 6),
            "lines 2 and 3: the time 2024-06-12T12:00+02:00 is given twice",
        ),
        (HEAD + row("10:00", 5) + row("10:15", 5) + row("11:15", 5), "lines 3 and 4: 60 minutes"),
        (
            HEAD + row("10:00", 5) + row("10:15", 501),
            "line 3: the forecast is 501, but must not exceed rated_kw",
        ),
        (HEAD + row("10:00", -1), "line 2: the forecast is -1, but must not be negative"),
        (HEAD + row("05:00", 5), "issued by the time that it is for"),
        (HEAD + "2023-06-12T10:00Z,2023-06-12T06:00Z,5\n", "has no forecast of 'pv' for the day"),
    ],
)
def test_a_record_that_cannot_be_replayed_is_refused(tmp_path, text, message):
    with pytest.raises(testbed.InputError, match=rf"intraday_kw.*issues\.csv.*{re.escape(message)}"):
        recorded(tmp_path, text)


def test_a_few_lead_times_do_not_cover_the_hours_between(tmp_path):
    rows = [
        row(f"{hour + lead}:00", 5, f"2024-06-12T{hour}:00Z") for hour in range(10, 15) for lead in (1, 6)
    ]
    levels = recorded(tmp_path, HEAD + "".join(rows)).profiles[0].issues[0].levels
    assert list(levels == 5) == [True] * 4 + [False] * 16 + [True] * 4


def test_a_record_cannot_forecast_a_drawn_reality(tmp_path):
    with pytest.raises(testbed.InputError, match="needs actual_kw"):
        recorded(tmp_path, HEAD + row("10:00", 5), forecast_error={"solar": {"std": 0.1}})
