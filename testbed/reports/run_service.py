"""Whether the cars were charged and the buildings comfortable: the verdict, and the sessions left short."""

from typing import Any

import numpy as np
import pandas as pd

from scenarios.clock import STEP_H
from testbed.reports import shortfalls
from testbed.reports.page import Card, Table
from testbed.reports.run_data import RunData
from testbed.reports.words import kilowatts, listing, number
from testbed.wording import counted, is_visible

_MOST_SESSIONS = 5
_ROUNDING_K = 1e-4


def service_card(run: RunData) -> Card | None:
    """None if the results show no charger and no heat pump."""
    chargers, heat_pumps = len(run.rows_of("charger")), len(run.rows_of("heat_pump"))
    if not chargers and not heat_pumps:
        return None
    asked = []
    if chargers:
        asked.append("the cars charged")
    if heat_pumps:
        asked.append("the buildings comfortable")
    question = f"{'Were' if run.simulated else 'Does the plan keep'} {listing(asked)}?"
    amounts = known_shortfalls(run)
    sentences = []
    if chargers and run.simulated:
        sentences.append(_cars(run))
    if heat_pumps:
        sentences.append(_buildings(run))
    if chargers and not run.simulated:
        sentences.append("The sessions are those of the forecast.")
    if run.summary["served"]:
        sentences.append("The units of a served microgrid are not counted.")
    detail = " ".join(sentences)
    if found := shortfalls.occurring(amounts):
        is_slight = not any(is_visible(amounts[key]) for key in found)
        return Card(question, f"No: {shortfalls.in_words(amounts)}", detail, "mixed" if is_slight else "bad")
    if run.summary["served"]:
        return Card(question, "Yes, as far as is known", detail)
    return Card(question, "Yes", detail, "good")


def known_shortfalls(run: RunData) -> dict[str, Any]:
    """The outcome's. With a served microgrid it has none, and they are those of the other microgrids."""
    if not run.summary["served"]:
        return run.outcome
    missing_kwh = _short(run).missing_kwh.sum()
    if not run.simulated:  # a plan has no table of sessions, and its events have each charger's worst step
        events = run.results.events
        missing_kwh = events.amount[events.kind == "charging_missing"].sum()
    return {"charging_missing_kwh": missing_kwh, "discomfort_kh": STEP_H * _outside_k(run).sum()}


def _ended(run: RunData) -> pd.DataFrame:
    """The sessions whose car has left."""
    sessions = run.results.sessions
    if "missing_kwh" not in sessions:
        return pd.DataFrame({"missing_kwh": []})
    return sessions.dropna(subset="missing_kwh")


def _short(run: RunData) -> pd.DataFrame:
    ended = _ended(run)
    return ended[ended.missing_kwh > 0]


def _cars(run: RunData) -> str:
    ended, short = len(_ended(run)), len(_short(run))
    if not ended:
        return "No car left during the run."
    return f"Of {counted(ended, 'car')} that left, {short or 'none'} lacked energy."


def _outside_k(run: RunData) -> np.ndarray:
    """How far each building ends each step outside its comfort band."""
    rows = run.rows_of("heat_pump")
    indoor_c = run.unit_column(run.last_stage, "indoor_end_c")[rows]
    comfort_c = run.comfort_c[rows]
    outside_k = np.abs(indoor_c - np.clip(indoor_c, comfort_c[:, :1], comfort_c[:, 1:]))
    return np.where(outside_k >= _ROUNDING_K, outside_k, 0)


def _buildings(run: RunData) -> str:
    worst_k = _outside_k(run).max(axis=1)
    count = np.count_nonzero(worst_k)
    left = "left" if run.simulated else "would leave"
    text = f"Of {counted(len(worst_k), 'building')}, {count or 'none'} {left} the comfort band"
    return f"{text}, by up to {kilowatts(worst_k.max(), 'K')}." if count else f"{text}."


def short_sessions(run: RunData) -> Table | None:
    short = _short(run)
    if short.empty:
        return None
    rows = [
        [
            f"{row.microgrid}: {row.unit}",
            f"{row.arrival:%d %b %H:%M}",
            f"{row.departure:%d %b %H:%M}",
            *(number(kwh, 2) for kwh in (row.energy_kwh, row.given_kwh, row.missing_kwh)),
        ]
        for row in short.nlargest(_MOST_SESSIONS, "missing_kwh").itertuples()
    ]
    note = ""
    if len(short) > len(rows):
        note = f"These are the worst {len(rows)} of {len(short)}. sessions.csv has all."
    return Table(
        title="The cars that left short",
        head=["Charger", "Arrived", "Left", "Needed, kWh", "Given, kWh", "Missing, kWh"],
        rows=rows,
        kinds="ttt",
        note=note,
        stacked=True,
    )
