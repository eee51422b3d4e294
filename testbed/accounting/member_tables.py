"""The tables of the members' prices and bills, and of real-time control."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from testbed.accounting.day import Day
from testbed.accounting.long_tables import Tabulator
from testbed.accounting.realtime import RealtimeActions
from testbed.accounting.settlement import Settled


def nodal_prices(day: Day, tabulator: Tabulator) -> pd.DataFrame:
    names = [microgrid.name for microgrid in day.scenario.microgrids]
    prices = day.energy_prices
    return tabulator.long(
        {"microgrid": names},
        energy_price=prices.total[: len(names)],
        loss_price=prices.loss[: len(names)],
        congestion_price=prices.congestion[: len(names)],
    )


def settlement(day: Day, settled: Settled, tabulator: Tabulator) -> pd.DataFrame:
    """What each member is paid for in each step, and at which price. A day that is not whole has no rows."""
    last = settled.get("actual", settled.get("phase3"))
    members, prices = (last.members, last.tariffs) if last else ([], [])
    accounts = [member.account for member in members]

    def by_member(rows: Sequence[Floats]) -> Floats:
        return np.reshape(rows, (len(members), day.scenario.clock.steps))

    return tabulator.long(
        {"name": [member.name for member in members]},
        committed_kw=by_member([account.committed_kw for account in accounts]),
        energy_price=by_member([tariff.energy for tariff in prices]),
        redispatch_kw=by_member([account.redispatch_kw for account in accounts]),
        redispatch_price=by_member([tariff.redispatch for tariff in prices]),
        imbalance_kw=by_member([account.deviation_kw for account in accounts]),
        imbalance_price=by_member([tariff.imbalance for tariff in prices]),
        committed_up_kw=day.committed_reserve_kw[: len(members), 0],
        committed_down_kw=day.committed_reserve_kw[: len(members), 1],
    )


def bills_and_days(day: Day, settled: Settled, date: str, figures: dict[str, Any]) -> dict[str, pd.DataFrame]:
    kinds = {profile.name: profile.kind for profile in day.scenario.profiles_of("") if profile.is_plant}
    bills = []
    days = []
    for stage, key in ("phase3", "planned"), ("actual", "actual"):
        if key not in figures:
            continue
        label = {"date": date, "stage": stage}
        columns = [name for name, value in figures["planned"].items() if np.isscalar(value)]
        days.append(label | {name: figures[key][name] for name in columns})
        for member in settled[stage].bills:
            amounts = member.bill | {"cost": member.cost_eur, "alone": member.alone_eur}
            amounts |= member.included | {"alone_grid_fee": member.alone_grid_fee_eur}
            row = {f"{name}_eur": eur for name, eur in amounts.items()}
            kind = kinds[member.name] if member.role == "renewable" else ""
            bills.append({**label, "name": member.name, "role": member.role, **row, "kind": kind})
    if not days:
        return {name: pd.DataFrame({"date": [], "stage": []}) for name in ("bills", "days")}
    return {"bills": pd.DataFrame(bills), "days": pd.DataFrame(days)}


def realtime(day: Day, tabulator: Tabulator, labels: Mapping[str, Sequence[str]]) -> dict[str, pd.DataFrame]:
    """Without real-time control the tables have no rows. `labels` name the members."""
    actions = day.stages["actual"].realtime if day.simulated else None
    if actions is None:
        actions = RealtimeActions.empty(len(day.feeder.buses))
    steps = tabulator.long(
        {},
        iterations=actions.iterations,
        tap_change=actions.tap_change,
        violated_before=actions.violated.astype(int),
        p_before_kw=actions.exchange_kw,
        v_min_before_pu=actions.v_min_pu,
        v_max_before_pu=actions.v_max_pu,
        max_loading_before_percent=actions.max_loading_percent,
    )
    changes = tabulator.long(labels, dp_kw=actions.change_kva.real, dq_kvar=actions.change_kva.imag)
    return {"realtime": steps, "realtime_injections": changes}
