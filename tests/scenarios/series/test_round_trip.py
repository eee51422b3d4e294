"""Any series, written in any supported form, reads back equal."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from scenarios.clock import Clock
from scenarios.series.files import DataFiles
from scenarios.series.reader import read_series
from scenarios.spec.series import FileSeries
from tests import exports
from tests.cases import seeded

# Midnights UTC shortly before a clock change in Europe or America, a leap day, a new year and nothing at all.
DAYS = "2024-03-30", "2024-10-26", "2024-03-09", "2024-11-02", "2024-02-28", "2023-12-31", "2024-04-03"
FORMS = st.builds(
    exports.Form,
    zone=st.sampled_from(["Europe/Berlin", "Europe/Helsinki", "Europe/London", "America/New_York", "UTC"]),
    layout=st.sampled_from(exports.LAYOUTS),
    date=st.sampled_from(list(exports.DATES)),
    clock=st.sampled_from(exports.CLOCKS),
    numbers=st.sampled_from(exports.NUMBERS),
    delimiter=st.sampled_from(",;\t"),
    container=st.sampled_from(exports.CONTAINERS),
    extras=st.frozensets(st.sampled_from(exports.EXTRAS)),
)
SETTLING = {
    "`date_order": lambda form: {"date_order": exports.DATES[form.date]},
    "`decimal": lambda form: {"decimal": "point" if form.numbers[0] == "." else "comma"},
    "`stamps": lambda form: {"stamps": "start"},
}


def settled(read, form, path):
    """Read, and answer each question that the reader asks with the key that it names."""
    keys = {"timezone": form.zone}
    while True:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return read(keys)
        except testbed.InputError as error:
            answer = next((key(form) for word, key in SETTLING.items() if word in str(error)), {})
            if not answer.keys() - keys.keys():
                raise
            assert f"{path}" in str(error) and "line" in str(error)
            keys |= answer


def numbers(seed, count):
    random = np.random.default_rng(seed)
    return (random.normal(size=count) * 10.0 ** random.integers(0, 7)).round(random.integers(0, 5)).tolist()


@pytest.mark.slow
@seeded(300)
@given(
    form=FORMS,
    day=st.sampled_from(DAYS),
    hour=st.integers(6, 23),
    minutes=st.lists(st.sampled_from([60, 30, 15, 10, 5, 1]), min_size=1, max_size=2),
    hours=st.integers(5, 20),
    seed=st.integers(0, 999),
    blank=st.none() | st.integers(0, 4),
)
def test_rows_read_back(tmp_path_factory, form, day, hour, minutes, hours, seed, blank):
    lengths = [length for length in minutes for _ in range(min(60 * hours // length, 180))]
    bounds, values = exports.intervals(f"{day}T{hour:02}:00", lengths), numbers(seed, len(lengths))
    if blank is not None:
        values[blank] = None
    path = exports.write(tmp_path_factory.getbasetemp(), form, bounds, values)
    series = settled(lambda keys: testbed.read_series(path, exports.NAME, **keys), form, path)
    assert list(series.index) == bounds[:-1]
    np.testing.assert_array_equal(series, np.array(values, dtype=float))


@seeded(60)
@given(
    form=FORMS,
    day=st.sampled_from(DAYS),
    minutes=st.sampled_from([60, 30, 20, 15, 5]),
    seed=st.integers(0, 999),
)
def test_steps_are_the_means_of_their_minutes(tmp_path_factory, form, day, minutes, seed):
    bounds = exports.intervals(f"{day}T18:00", [minutes] * (36 * 60 // minutes))
    values, clock = numbers(seed, len(bounds) - 1), Clock.for_days(bounds[len(bounds) // 2].date(), form.zone)
    path = exports.write(tmp_path_factory.getbasetemp(), form, bounds, values)

    def read(keys):
        series = FileSeries(file=path.name, column=exports.NAME, **keys)
        return read_series(series, "kW", DataFiles(path.parent, None), clock).values

    first = int((clock.times[0] - bounds[0]).total_seconds()) // 60
    expected = np.repeat(values, minutes)[first : first + 15 * clock.steps].reshape(-1, 15).mean(axis=1)
    np.testing.assert_allclose(settled(read, form, path), expected, rtol=1e-12, atol=1e-8)
