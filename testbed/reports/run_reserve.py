"""Reserve as committed, as available and as deliverable: its card in the verdict, and its figures."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.clock import STEP_H
from testbed.charts import styles
from testbed.charts.model import Line, Plate, Plot
from testbed.reports import run_plots as plots
from testbed.reports.page import Card, Table
from testbed.reports.run_data import RunData
from testbed.reports.words import kilowatts, number
from testbed.wording import counted, is_visible

_LOSSES = 0.05  # up to this share of the committed reserve may be undeliverable without the answer saying so
_AVAILABLE = styles.Style(styles.REALITY.color, 2.8)  # each is finer than the last, since they often coincide
_DELIVERABLE = styles.Style(styles.GREEN, 1.5)


@dataclass(frozen=True, kw_only=True)
class _Reserve:
    """Up or down, in each step of reality or, without a simulation, of the plan."""

    committed_kw: Floats
    available_kw: Floats
    deliverable_kw: Floats  # NaN in a step without a power flow
    minimum_kw: Floats

    @classmethod
    def of(cls, run: RunData, way: str) -> "_Reserve":
        return cls(
            committed_kw=run.committed_kw(way),
            available_kw=run.grid(run.last_stage, f"reserve_{way}_kw"),
            deliverable_kw=run.grid(run.last_stage, f"deliverable_{way}_kw"),
            minimum_kw=plots.minimum_kw(run, way, actual=run.simulated),
        )


def reserve_card(run: RunData) -> Card | None:
    """None where no reserve is traded."""
    reserves = {way: _Reserve.of(run, way) for way in plots.traded_ways(run)}
    if not reserves:
        return None
    committed_kw, available_kw, deliverable_kw, minimum_kw = (
        np.array([getattr(each, name) for each in reserves.values()])
        for name in ("committed_kw", "available_kw", "deliverable_kw", "minimum_kw")
    )
    known = ~np.isnan(available_kw + deliverable_kw).any(axis=0)
    question = "Was the reserve there?" if run.simulated else "Does the plan hold the reserve?"
    if not known.any():
        return Card(question, "Unknown", "No step has a power flow.", "bad")
    rows = [
        [way.capitalize(), *(_mean(kw[row, known]) for kw in (committed_kw, available_kw, deliverable_kw))]
        for row, way in enumerate(reserves)
    ]
    table = Table("", ["Mean kW", "Committed", "Available", "Deliverable"], rows)
    blocked_kw = np.maximum(committed_kw - deliverable_kw, 0)[:, known]
    blocked = blocked_kw.sum() / committed_kw[:, known].sum() if is_visible(STEP_H * blocked_kw.sum()) else 0
    missing_kw = np.fmax(committed_kw - available_kw, 0).sum(axis=0)
    is_missing = is_visible(STEP_H * missing_kw.sum())
    detail = _minimum(run, minimum_kw, deliverable_kw)
    if not known.all():
        detail += f" The means leave out {counted(int((~known).sum()), 'step')} without a power flow."

    short = run.outcome["below_min_reserve_steps"]
    share = f"{100 * blocked:.0f} %"
    if short and blocked >= _LOSSES:
        answer = f"{share} not deliverable; {counted(short, 'step')} below minimum"
    elif short:
        answer = f"No: below the minimum in {short} of {run.summary['steps']} steps"
    elif _misses_deliverable_minimum(run):
        answer = "No: the minimum was not always deliverable"
    elif blocked >= _LOSSES:
        answer = f"{share} of it {'was' if run.simulated else 'is'} not deliverable"
    elif is_missing:
        answer = "Not all that was committed"
        detail += f" On average, {kilowatts(missing_kw.mean())} of the commitment was missing."
    elif (
        is_visible(run.outcome["below_min_deliverable_kwh"])
        and (deliverable_kw < (1 - _LOSSES) * minimum_kw).any()
    ):
        answer = "Yes, but not always deliverable"
    elif is_visible(run.outcome["undelivered_kwh"]):
        answer = "Yes, but an activation fell short"
    else:
        return Card(question, "Yes", detail, "good", table=table)
    is_bad = short or _misses_deliverable_minimum(run)
    return Card(question, answer, detail, "bad" if is_bad else "mixed", table=table)


def _mean(kw: Floats) -> str:
    return number(kw.mean(), 0 if kw.mean() >= 10 else 1)


def _minimum(run: RunData, minimum_kw: Floats, deliverable_kw: Floats) -> str:
    """A sentence on the market's minimum, up and down together."""
    outcome = run.outcome
    if not minimum_kw.any():
        return "The market asks for no minimum."
    if short := outcome["below_min_reserve_steps"]:
        mean = kilowatts(outcome["below_min_reserve_kwh"] / (STEP_H * short))
        return f"In {counted(short, 'step')} the minimum is missed, by {mean} on average."
    if is_visible(outcome["below_min_deliverable_kwh"]):
        most = kilowatts(np.nanmax(minimum_kw - deliverable_kw))
        return f"Up to {most} of the minimum is not deliverable."
    return f"The minimum holds in all {run.summary['steps']} steps."


def _misses_deliverable_minimum(run: RunData) -> bool:
    """There are such events only where the scenario asks for a minimum that is deliverable."""
    events = run.results.events
    own = events[events.stage == ("actual" if run.simulated else "day_ahead")]
    return bool(own.kind.isin(["min_deliverable_up", "min_deliverable_down"]).any())


def reserve(run: RunData) -> Plate:
    """Where none is traded, the page leaves this out, and the figure has the units' headroom both ways."""
    panels = []
    for way in plots.traded_ways(run) or plots.WAYS:
        own = _Reserve.of(run, way)
        lines = [
            Line("Committed", own.committed_kw, styles.PLAN),
            Line("Available", own.available_kw, _AVAILABLE),
            Line("Deliverable", own.deliverable_kw, _DELIVERABLE),
            Line("Minimum", own.minimum_kw, styles.LIMIT),
        ]
        panels.append(Plot(f"{way.capitalize()} reserve", "kW", run.timeline, lines=lines, include=(0,)))
    had = "really had" if run.simulated else "have in the plan"
    caption = (
        f"Committed reserve is what the day-ahead plan sold. Available is the headroom that the units {had}. "
        "Deliverable is the part of that which reaches the main grid with the tap where it is, after the "
        "losses and without breaking a limit."
    )
    return Plate.of("reserve", "Committed, available and deliverable", caption, *panels)


def activations(run: RunData) -> Plate | None:
    if not run.simulated or not run.outcome["asked_kwh"]:
        return None
    activated_kw = run.rows("injections", "actual", "called_kw")
    took_part = activated_kw.any(axis=1)
    lines = plots.peers(list(run.members.name[took_part]), activated_kw[took_part])
    members = Plot("Who delivered it", "kW", run.timeline, lines=lines, include=(0,))
    caption = "Up is above zero. What is delivered is paid for, and does not count as imbalance."
    return Plate.of("calls", "Reserve activation", caption, plots.activation(run), members)
