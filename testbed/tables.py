"""A run as long tables. docs/results.md describes each column."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from controllers.events import Event
from scenarios.microgrid import Microgrid
from scenarios.profile import Profile
from simulators.recorder import StepRecord
from testbed.day import Day, Stage, Units, planned_units
from testbed.events import actual_events
from testbed.settlement import settle

_PRODUCTS = ("energy_price", "reserve_up_price", "reserve_down_price")
_QUANTITIES = ("export_kw", "reserve_up_kw", "reserve_down_kw")


def day_tables(day: Day, figures: dict[str, Any]) -> dict[str, pd.DataFrame]:
    builder, records = _Builder(day), day.records
    by_stage = [(name, builder.stage(stage)) for name, stage in day.stages.items()]
    tables = {
        table: pd.concat([_label(parts[table], 1, stage=name) for name, parts in by_stage if table in parts])
        for table in by_stage[0][1]
    }
    tables |= builder.negotiation(records[0]) | builder.replans(records) | builder.accounts(figures)
    tables["events"] = builder.events(records, day.stages.get("actual"))
    # Solvers' rounding below a milliwatt is noise. Prices can be small, so they keep their digits.
    powers = {name: dict.fromkeys(table.filter(regex="_kw$|_kvar$"), 6) for name, table in tables.items()}
    return {name: table.round(powers[name]) for name, table in tables.items()}


def join_days(days: Sequence[dict[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    filled = {name: [day[name] for day in days if len(day[name])] for name in days[0]}
    return {name: pd.concat(parts or [days[0][name]], ignore_index=True) for name, parts in filled.items()}


def _label(table: pd.DataFrame, position: int, **label: object) -> pd.DataFrame:
    [(name, value)] = label.items()
    table.insert(position, name, value)
    return table


class _Builder:
    def __init__(self, day: Day) -> None:
        self.day, self.scenario, scenario = day, day.scenario, day.scenario
        self.date = scenario.clock.times[0].date().isoformat()
        self.time = pd.to_datetime(scenario.clock.times, utc=True).tz_convert(scenario.spec.time.timezone)
        members: list[Microgrid | Profile] = [*scenario.microgrids, *scenario.profiles_of("")]
        self.members = {"name": [m.name for m in members], "bus": [m.bus for m in members]}

    def long(
        self, labels: Mapping[str, Sequence[object]], start: int = 0, /, **values: np.ndarray
    ) -> pd.DataFrame:
        """Arrays with a row for each label and a column for each step from `start` on, time first."""
        arrays = {name: np.atleast_2d(array) for name, array in values.items()}
        rows, steps = next(iter(arrays.values())).shape
        columns = {"time": self.time[start : start + steps].repeat(rows)}
        columns |= {name: list(label) * steps for name, label in labels.items()}
        return pd.DataFrame(columns | {name: array.T.ravel() for name, array in arrays.items()})

    def stage(self, stage: Stage) -> dict[str, pd.DataFrame]:
        network = self.scenario.network
        return {
            "grid": self.long(
                {},
                p_kw=stage.exchange_kva.real,
                q_kvar=stage.exchange_kva.imag,
                tap=stage.tap,
                reserve_up_kw=stage.reserve_kw[0],
                reserve_down_kw=stage.reserve_kw[1],
                v_min_pu=stage.v_pu.min(axis=0),
                v_max_pu=stage.v_pu.max(axis=0),
                max_loading_percent=stage.max_loading_percent,
            ),
            "injections": self.long(self.members, p_kw=stage.member_kva.real, q_kvar=stage.member_kva.imag),
            "buses": self.long({"bus": list(network.buses)}, v_pu=stage.v_pu),
            "branches": self.long(
                {"branch": network.branch_names},
                current_a=stage.current_a,
                loading_percent=stage.loading_percent,
            ),
        } | ({"units": self.units(stage.units)} if stage.units else {})

    def units(self, sites: Sequence[Units], start: int = 0) -> pd.DataFrame:
        soc_percent, available_kw = [], []
        for site in sites:
            count, steps = site.power_kva.shape
            soc, available = np.full((count, steps + 1), np.nan), np.full((count, steps), np.nan)
            capacity_kwh = np.array([battery.capacity_kwh for battery in site.microgrid.batteries])
            soc[site.microgrid.battery_rows] = 100 * site.stored_kwh / capacity_kwh[:, None]
            available[site.microgrid.forecast_rows] = site.available_kw
            soc_percent.append(soc)
            available_kw.append(available)
        owners, names = zip(
            *((s.microgrid.name, name) for s in sites for name in s.microgrid.unit_names), strict=True
        )
        power_kva = np.vstack([site.power_kva for site in sites])
        return self.long(
            {"microgrid": owners, "unit": names},
            start,
            p_kw=power_kva.real,
            q_kvar=power_kva.imag,
            soc_percent=np.vstack(soc_percent)[:, :-1],
            soc_end_percent=np.vstack(soc_percent)[:, 1:],
            available_kw=np.vstack(available_kw),
        )

    def negotiation(self, first: StepRecord) -> dict[str, pd.DataFrame]:
        market, agreement = self.scenario.market, first.minutes.agreement
        assert agreement is not None
        numbers = list(range(1, len(agreement.rounds) + 1))
        by_round = np.reshape([each.prices for each in agreement.rounds], (-1, *agreement.prices.shape))
        residuals = np.reshape(
            [(each.residual_kw, each.price_residual) for each in agreement.rounds], (-1, 2)
        )
        # The aggregation's export and reserves, had each round's offers been final.
        outside_kw = self.day.stages["phase1"].member_kva[len(self.scenario.microgrids) :].real
        plants_kw = outside_kw[[profile.is_plant for profile in self.scenario.profiles_of("")]].sum(axis=0)
        total_kw = np.reshape([each.offered_kw for each in agreement.rounds], by_round.shape)
        total_kw += [outside_kw.sum(axis=0), 0 * plants_kw, plants_kw]
        trade_eur = [market.energy_cost_eur(kw[0]) - market.reserve_revenue_eur(kw[1:]) for kw in total_kw]
        return {
            "prices": self.long(
                {},
                buy_price=market.buy_price,
                sell_price=market.sell_price,
                reserve_up_price=market.reserve_price[0],
                reserve_down_price=market.reserve_price[1],
                min_reserve_up_kw=market.min_reserve_kw[0],
                min_reserve_down_kw=market.min_reserve_kw[1],
                shortage_price=self.day.imbalance.shortage_price,
                surplus_price=self.day.imbalance.surplus_price,
                **{f"internal_{name}": row for name, row in zip(_PRODUCTS, agreement.prices, strict=True)},
            ),
            "rounds": pd.DataFrame(
                {
                    "date": [self.date] * len(numbers),
                    "round": numbers,
                    "residual_kw": residuals[:, 0],
                    "price_residual": residuals[:, 1],
                    "cost_eur": np.sum([trade_eur, *(j.bid_costs_eur for j in first.journals)], axis=0),
                    "below_min_reserve_kw": (market.min_reserve_kw - total_kw[:, 1:]).max((1, 2), initial=0),
                }
            ),
            "round_prices": self.long(
                {"round": numbers},
                **{name: by_round[:, k] for k, name in enumerate(_PRODUCTS)},
                **{name: total_kw[:, k] for k, name in enumerate(_QUANTITIES)},
            ),
        }

    def accounts(self, figures: dict[str, Any]) -> dict[str, pd.DataFrame]:
        bills, days = [], []
        for stage, key in ("phase3", "planned"), ("actual", "actual"):
            if key in figures:
                label = {"date": self.date, "stage": stage}
                days.append(
                    label | {k: figures[key][k] for k, v in figures["planned"].items() if np.isscalar(v)}
                )
                bills += [
                    label
                    | {"name": share.name, "role": share.role}
                    | {f"{item}_eur": eur for item, eur in share.bill.items()}
                    | {"cost_eur": sum(share.bill.values()), "alone_eur": share.alone_eur}
                    for share in settle(self.day, self.day.stages[stage])
                ]
        return {"bills": pd.DataFrame(bills), "days": pd.DataFrame(days)}

    def replans(self, records: Sequence[StepRecord]) -> dict[str, pd.DataFrame]:
        """Every re-plan. With none, the day-ahead plan lends the empty tables their columns."""
        made = [(record, "replan") for record in records if "replan" in record.minutes.plans]
        parts = [self._replan(record, stage) for record, stage in made or [(records[0], "phase3")]]
        return {
            name: pd.concat([part[name] for part in parts]).iloc[: None if made else 0] for name in parts[0]
        }

    def _replan(self, record: StepRecord, stage: str) -> dict[str, pd.DataFrame]:
        plan = record.minutes.plans[stage]
        tables = {
            "replans": self.long(
                {},
                plan.start,
                tap=plan.tap,
                reserve_up_kw=plan.reserve_kw[0],
                reserve_down_kw=plan.reserve_kw[1],
            ),
            "replan_injections": self.long(
                self.members, plan.start, p_kw=plan.member_kva.real, q_kvar=plan.member_kva.imag
            ),
            "replan_units": self.units(planned_units(self.scenario, record, stage), plan.start),
        }
        return {name: _label(table, 0, issued=self.time[plan.start]) for name, table in tables.items()}

    def events(self, records: Sequence[StepRecord], actual: Stage | None) -> pd.DataFrame:
        def found() -> Iterator[tuple[int, str, Event]]:
            for step, record in enumerate(records):
                for events in record.minutes.events, *(journal.events for journal in record.journals):
                    yield from ((step, "replan" if step else "day_ahead", event) for event in events)
            if actual is not None:
                yield from ((event.step, "actual", event) for event in actual_events(self.scenario, actual))

        rows = [{"issued": step, "stage": stage, **asdict(event)} for step, stage, event in found()]
        table = pd.DataFrame(rows, columns=["issued", "stage", *(field.name for field in fields(Event))])
        table["issued"] = self.time[table.issued.to_numpy(int)]
        return _label(table, 1, time=self.time[table.pop("step").to_numpy(int)]).astype(
            {"amount": float, "steps": int}
        )
