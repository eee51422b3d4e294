"""The table of scores, and what a reader must know before quoting it."""

from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from scenarios.spec.policies import YARDSTICK
from testbed.studies.design import SUITE_CASE, WITH_SETTINGS, is_own, policy_of
from testbed.studies.rows import COMPUTE_TIME, FIGURES, OCCASIONAL
from testbed.summary_text import RESERVE_UNIT
from testbed.wording import counted

if TYPE_CHECKING:
    from testbed.studies.findings import Study


class Indicator(NamedTuple):
    title: str
    unit: str
    digits: int

    @property
    def label(self) -> str:
        return f"{self.title}, {self.unit}" if self.unit else self.title


INDICATORS = {
    "cost_eur": Indicator("Cost", "EUR", 2),
    "regret_eur": Indicator("Regret", "EUR", 2),
    "violation_steps": Indicator("Violation steps", "", 1),
    "overload_percent_h": Indicator("Overload", "%·h", 2),
    "voltage_excess_percent_h": Indicator("Voltage excess", "%·h", 2),
    "charging_missing_kwh": Indicator("Charging missing", "kWh", 2),
    "discomfort_kh": Indicator("Discomfort", "K·h", 2),
    "co2_kg": Indicator("CO2", "kg", 1),
    "imbalance_kwh": Indicator("Imbalance", "kWh", 0),
    "reserve_shortfall_kwh": Indicator("Reserve missing", RESERVE_UNIT, 0),
    "below_min_reserve_steps": Indicator("Steps below minimum reserve", "", 1),
    "curtailed_kwh": Indicator("Curtailed", "kWh", 0),
    "tap_moves": Indicator("Tap moves", "", 1),
    "messages": Indicator("Messages", "", 0),
    "cost_at_expected_prices_eur": Indicator("Cost at expected prices", "EUR", 2),
    COMPUTE_TIME: Indicator("Compute time", "s", 1),
}
WITH_INTERVAL = "cost_eur", "regret_eur", "violation_steps"
_STATUSES = "ok", "infeasible", "failed", "pending"


def scores(study: "Study") -> pd.DataFrame:
    """A row for each case, and each policy that was asked for."""
    table = with_yardstick(study)
    return table[table.policy.isin(study.summary["suite"]["scored"])].reset_index(drop=True)


def with_yardstick(study: "Study") -> pd.DataFrame:
    """Means of a day. One that any run lacks is empty, because the other runs may be the easy ones."""
    suite = study.summary["suite"]
    statistics = study.statistics.set_index([SUITE_CASE, "policy", "figure"])
    rows = []
    for (case, entry), runs in study.runs.groupby([SUITE_CASE, "policy"], sort=False):
        row: dict[str, Any] = {"case": case, "policy": entry, "runs": len(runs)}
        row |= {status: int((runs.status == status).sum()) for status in _STATUSES}
        for name in INDICATORS:
            if name == COMPUTE_TIME:
                row[name] = runs[name].mean(skipna=False)
            else:
                row[name] = statistics.loc[(case, entry, name), "mean"]
        for name in WITH_INTERVAL:
            row |= {
                f"{name}_{end}": statistics.loc[(case, entry, name), end] for end in ("ci_low", "ci_high")
            }
        row["runs_with_warnings"] = int((runs.warnings != "").sum())
        row["settings"] = "; ".join(suite["settings"]) if is_own(entry) else ""
        rows.append(row | {"suite": suite["name"], "suite_version": suite["version"]})
    return pd.DataFrame(rows)


def cautions(study: "Study") -> list[str]:
    found = list(study.summary["warnings"])
    runs = dict(list(study.runs.groupby("policy", sort=False)))
    for entry, own in runs.items():
        done = own[own.status == "ok"]
        if unknown := int(done.cost_eur.isna().sum()):
            found.append(f"{entry} has no cost in {counted(unknown, 'run')}, so none in their cases.")
        if entry == YARDSTICK.name and (broken := int((done.violation_steps > 0).sum())):
            cases = ", ".join(done.loc[done.violation_steps > 0, SUITE_CASE].unique())
            found.append(f"the yardstick {entry} breaks a limit too, in {counted(broken, 'run')} of {cases}.")
        if entry.endswith(WITH_SETTINGS) and len(done) and _same_figures(own, runs[policy_of(entry)]):
            found.append(f"the settings changed no figure of any run of {policy_of(entry)}.")
        if is_own(entry) and (done.warnings != "").any():
            texts = done.warnings[done.warnings != ""]
            found.append(f"{entry} has warnings in {counted(len(texts), 'run')}. The first: {texts.iloc[0]}")
    return found


def _same_figures(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    columns = [*FIGURES, *OCCASIONAL, "messages"]
    return bool(first[columns].reset_index(drop=True).equals(second[columns].reset_index(drop=True)))
