"""Runs under real-time control, and the answers of a two-bus feeder worked out by hand."""

import numpy as np
import pytest

import testbed
from simulators.recorder import RecorderSimulator
from tests.cases import column

OLTC = {"step_percent": 1.25, "max_percent": 5}
FEEDBACK = {"policy": "open_loop", "realtime": "feedback"}


def run(file, overrides=None, **options):
    """The results, and the record of real-time control in each step."""
    records, prepare = [], RecorderSimulator.prepare

    def spy(recorder, on_record):
        prepare(recorder, lambda record: records.append(record.realtime) or on_record(record))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RecorderSimulator, "prepare", spy)
        results = testbed.run(file, overrides=overrides, **options)
    return results, records


def events(records, kind):
    return [event for record in records for event in record.events if event.kind == f"realtime_{kind}"]


def grid(results, name):
    return column(results.grid, name, stage="actual")


def at_steps(usual, **special):
    """A day's series: `at_steps(0, s3=1)` is 1 in step 3."""
    return [special.get(f"s{step}", usual) for step in range(96)]


def site_pu(p_kw, q_kvar, ohm, slack_pu=1.0):
    """The voltage of `two_buses` with R = X: v^4 - (v0^2 + 2 z (p + q)) v^2 + 2 z^2 (p^2 + q^2) = 0."""
    z = ohm / 1e5  # in pu for each kVA, at 10 kV
    half = slack_pu**2 / 2 + z * (p_kw + q_kvar)
    return np.sqrt(half + np.sqrt(half**2 - 2 * z**2 * (p_kw**2 + q_kvar**2)))
