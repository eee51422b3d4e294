"""A run as long tables. docs/reference/results.md describes each column."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from controllers.events import Event
from scenarios.arrays import Floats
from scenarios.model.microgrid import Microgrid
from scenarios.model.outside_members import outside_offer_kw
from scenarios.model.profile import Profile
from simulators.recorder import StepRecord
from testbed.accounting import member_tables
from testbed.accounting.day import Day, Stage
from testbed.accounting.events import actual_events, plant_events, scenario_events
from testbed.accounting.long_tables import Tabulator, labelled, rounded
from testbed.accounting.settlement import Settled

_PRODUCTS = ("energy_price", "reserve_up_price", "reserve_down_price")
_QUANTITIES = ("export_kw", "reserve_up_kw", "reserve_down_kw")


def day_tables(day: Day, settled: Settled, figures: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """A day that is not whole has nothing `settled`, no `figures`, and no rows that rest on those."""
    builder = _Builder(day)
    records = day.records
    by_stage = [(name, builder.stage(stage)) for name, stage in day.stages.items()]
    tables = {
        table: pd.concat(
            [labelled(parts[table], 1, stage=name) for name, parts in by_stage if table in parts]
        )
        for table in by_stage[0][1]
    }
    tables |= builder.negotiation(records[0]) | builder.replans(records)
    tables |= member_tables.bills_and_days(day, settled, builder.date, figures)
    tables |= member_tables.realtime(day, builder, builder.members)
    tables["nodal_prices"] = member_tables.nodal_prices(day, builder)
    tables["settlement"] = member_tables.settlement(day, settled, builder)
    if day.simulated:
        tables |= builder.unit_records(day.stages["actual"].units, day.is_whole)
    if day.components is not None:
        tables |= day.components.tables(builder)
    return rounded(tables | {"events": builder.events(_events(day))})


def _events(day: Day) -> Iterator[tuple[int, str, Event]]:
    steps = len(day.records) if day.simulated else day.scenario.clock.steps
    yield from ((event.step, "scenario", event) for event in scenario_events(day.event_schedule, steps))
    yield from ((0, "day_ahead", event) for event in plant_events(day, day.commitment))
    for step, record in enumerate(day.records):
        for events in record.ags.events, *(mgcc.events for mgcc in record.mgccs):
            yield from ((step, "replan" if step else "day_ahead", event) for event in events)
    if day.simulated:
        actual = day.stages["actual"]
        yield from ((event.step, "actual", event) for event in actual_events(day, actual))
        if actual.realtime is not None:
            yield from ((step, "actual", event) for step, event in actual.realtime.issued_events())


def _winding_columns(stage: Stage) -> dict[str, Floats]:
    """Only a network with three-winding transformers has these. They are its last branches."""
    count = stage.winding_kw.shape[1]
    if not count:
        return {}
    others = len(stage.branch_kw) - count
    medium_kw, low_kw = np.pad(stage.winding_kw, ((0, 0), (others, 0), (0, 0)), constant_values=np.nan)
    return {"p_mv_kw": medium_kw, "p_lv_kw": low_kw}


class _Builder(Tabulator):
    def __init__(self, day: Day) -> None:
        super().__init__(day.scenario)
        self.day = day
        self.scenario = scenario = day.scenario
        members: list[Microgrid | Profile] = [*scenario.microgrids, *scenario.profiles_of("")]
        self.members = {"name": [m.name for m in members], "bus": [m.bus for m in members]}

    def stage(self, stage: Stage) -> dict[str, pd.DataFrame]:
        network = self.scenario.network
        committed_kw = self.day.committed_reserve_kw.sum(axis=0)[:, : len(stage.tap)]
        tables = {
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
                deliverable_up_kw=stage.deliverable_kw[0],
                deliverable_down_kw=stage.deliverable_kw[1],
                asked_kw=stage.asked_kw,
                delivered_kw=stage.delivered_kw,
                committed_up_kw=committed_kw[0],
                committed_down_kw=committed_kw[1],
                **self._emission_columns(stage),
            ),
            "injections": self.long(
                self.members,
                p_kw=stage.member_kva.real,
                q_kvar=stage.member_kva.imag,
                called_kw=stage.called_kw,
                cut_kw=self._by_member(stage.outside_cut_kw),
            ),
            "buses": self.long({"bus": list(network.buses)}, v_pu=stage.v_pu),
            "branches": self.long(
                {"branch": network.branch_names},
                current_a=stage.current_a,
                loading_percent=stage.loading_percent,
                p_kw=stage.branch_kw,
                **_winding_columns(stage),
            ),
        }
        if stage.units:
            tables["units"] = self.units(stage.units)
        return tables

    def _emission_columns(self, stage: Stage) -> dict[str, Floats]:
        emissions = self.scenario.emissions
        return {"co2_grid_kg": emissions.grid_kg(stage.exchange_kva.real)} if emissions.are_counted else {}

    def _by_member(self, outside_kw: Floats) -> Floats:
        """With a row of zeros for each microgrid."""
        return np.pad(outside_kw, ((len(self.scenario.microgrids), 0), (0, 0)))

    def negotiation(self, first: StepRecord) -> dict[str, pd.DataFrame]:
        market = self.scenario.market
        agreement = self.day.agreement
        internal = [agreement.prices[0], *self.day.reserve_prices]
        numbers = list(range(1, len(agreement.rounds) + 1))
        by_round = np.reshape([each.prices for each in agreement.rounds], (-1, *agreement.prices.shape))
        residuals = np.reshape(
            [(each.residual_kw, each.price_residual) for each in agreement.rounds], (-1, 2)
        )
        # The aggregation's export and reserves, had each round's offers been final.
        outside_kw = self.day.stages["phase1"].member_kva[len(self.scenario.microgrids) :].real
        total_kw = np.reshape([each.offered_kw for each in agreement.rounds], by_round.shape)
        total_kw += outside_offer_kw(outside_kw, self.scenario.outside_is_plant)
        trade_eur = [market.energy_cost_eur(kw[0]) - market.reserve_revenue_eur(kw[1:]) for kw in total_kw]
        costs = (mgcc.bid_costs_eur for k, mgcc in enumerate(first.mgccs) if k not in first.ags.absent)
        units_eur = [eur if len(eur) == len(numbers) else [np.nan] * len(numbers) for eur in costs]
        return {
            "prices": self.long(
                {},
                buy_price=market.buy_price,
                sell_price=market.sell_price,
                reserve_up_price=market.reserve_price[0],
                reserve_down_price=market.reserve_price[1],
                min_reserve_up_kw=market.min_reserve_kw[0],
                min_reserve_down_kw=market.min_reserve_kw[1],
                actual_min_reserve_up_kw=self.day.min_reserve_kw[0],
                actual_min_reserve_down_kw=self.day.min_reserve_kw[1],
                activation_price=self.scenario.activation.paid(self.day.imbalance),
                shortage_price=self.day.imbalance.shortage_price,
                surplus_price=self.day.imbalance.surplus_price,
                **{f"internal_{name}": row for name, row in zip(_PRODUCTS, internal, strict=True)},
                latest_energy_price=self.day.latest_energy_prices.at_connection,
                expected_shortage_price=self.day.expected_imbalance.shortage_price,
                expected_surplus_price=self.day.expected_imbalance.surplus_price,
            ),
            "rounds": pd.DataFrame(
                {
                    "date": [self.date] * len(numbers),
                    "round": numbers,
                    "residual_kw": residuals[:, 0],
                    "price_residual": residuals[:, 1],
                    "cost_eur": np.sum([trade_eur, *units_eur], axis=0),
                    "below_min_reserve_kw": (market.min_reserve_kw - total_kw[:, 1:]).max((1, 2), initial=0),
                }
            ),
            "round_prices": self.long(
                {"round": numbers},
                **{name: by_round[:, k] for k, name in enumerate(_PRODUCTS)},
                **{name: total_kw[:, k] for k, name in enumerate(_QUANTITIES)},
            ),
        }

    def replans(self, records: Sequence[StepRecord]) -> dict[str, pd.DataFrame]:
        """Every re-plan. With none, the day-ahead plan lends the empty tables their columns."""
        parts = [self._replan(record, "replan") for record in records if "replan" in record.ags.plans]
        if not parts:
            return {name: table.iloc[:0] for name, table in self._replan(records[0], "phase3").items()}
        return {name: pd.concat([part[name] for part in parts]) for name in parts[0]}

    def _replan(self, record: StepRecord, stage: str) -> dict[str, pd.DataFrame]:
        plan = record.ags.plans[stage]
        tables = {
            "replans": self.long(
                {},
                plan.start,
                tap=plan.tap,
                reserve_up_kw=plan.reserve_kw[0],
                reserve_down_kw=plan.reserve_kw[1],
            ),
            "replan_injections": self.long(
                self.members,
                plan.start,
                p_kw=plan.member_kva.real,
                q_kvar=plan.member_kva.imag,
                cut_kw=self._by_member(plan.outside_cut_kw),
            ),
            "replan_units": self.units(self.day.planned_units(record, stage), plan.start),
        }
        return {name: labelled(table, 0, issued=self.time[plan.start]) for name, table in tables.items()}
