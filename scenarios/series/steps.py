"""Rows as intervals of time, and intervals spread over steps."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from scenarios.arrays import Bools, Floats, Ints
from scenarios.clock import STEP_S
from scenarios.spec.time_zones import DAY_S, HOUR_S

_RUN = 4  # so many equal distances in a row are a resolution, and fewer are gaps


@dataclass(frozen=True)
class Intervals:
    """Values in order of time; NaN where a row has none."""

    starts_s: Floats
    ends_s: Floats
    values: Floats
    rows: Ints  # in the table

    def __getitem__(self, which: Bools | Ints | slice) -> "Intervals":
        return Intervals(
            starts_s=self.starts_s[which],
            ends_s=self.ends_s[which],
            values=self.values[which],
            rows=self.rows[which],
        )

    def __len__(self) -> int:
        return len(self.rows)

    def merged(self, other: "Intervals") -> "Intervals":
        """The intervals of both, in order of time."""
        both = Intervals(
            starts_s=np.concatenate([self.starts_s, other.starts_s]),
            ends_s=np.concatenate([self.ends_s, other.ends_s]),
            values=np.concatenate([self.values, other.values]),
            rows=np.concatenate([self.rows, other.rows]),
        )
        return both[np.argsort(both.starts_s)]


def usual_interval_s(starts_s: Floats, default: float = STEP_S) -> float:
    """The most common distance between sorted times."""
    spacing = np.diff(starts_s)
    distances, counts = np.unique(spacing[spacing > 0], return_counts=True)
    return float(distances[counts.argmax()]) if len(counts) else default


def row_lengths_s(starts_s: Floats, stated_s: Floats) -> Floats:
    """How long each of these distinct, sorted times holds: as stated, or else as the rows before it do."""
    spacing = np.diff(starts_s, append=np.inf)
    usual_s = usual_interval_s(starts_s)
    run = np.cumsum(np.diff(spacing, prepend=np.nan) != 0)  # numbers the runs of equal distances
    in_long_run = np.bincount(run)[run] >= _RUN
    regular = (in_long_run & (spacing <= HOUR_S)) | (spacing == usual_s)
    if abs(usual_s - DAY_S) <= HOUR_S:  # daily rows, of which one may have a change of the clocks
        regular |= np.abs(spacing - DAY_S) <= HOUR_S
    # A label such as 00:00 - 00:14 stops up to a minute short of a multiple of five minutes.
    stated_s = np.where(stated_s % 300 >= 240, np.ceil(stated_s / 300) * 300, stated_s)
    stated = stated_s > 0
    known = stated | regular
    known_s = np.where(stated, stated_s, spacing)
    if not known.any():
        return np.full(len(starts_s), usual_s)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
    return np.minimum(known_s[latest], spacing)


def on_steps(values: Floats, starts_s: Floats, ends_s: Floats, first_s: float, steps: int) -> Floats:
    """Each step's mean of values that hold over sorted intervals; NaN where these do not cover it whole."""
    edges = first_s + STEP_S * np.arange(steps + 1)
    cuts = np.unique(np.clip(np.concatenate([edges, starts_s, ends_s]), edges[0], edges[-1]))
    step = np.searchsorted(edges, cuts[:-1], side="right") - 1
    row = np.searchsorted(starts_s, cuts[:-1], side="right") - 1
    held = (row >= 0) & (cuts[:-1] < ends_s[row])
    shares = csr_array((np.diff(cuts)[held] / STEP_S, (step[held], row[held])), shape=(steps, len(values)))
    return np.where(shares.sum(axis=1) > 1 - 1e-9, shares @ values, np.nan)
