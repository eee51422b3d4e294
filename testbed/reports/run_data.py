"""A run's long tables as arrays, with a row for each bus, branch, member or unit, and a column a step."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import yaml

from scenarios.arrays import Bools, Floats, Ints
from scenarios.files.yaml_limits import Loader
from scenarios.loading.snapshot import SCENARIO_FILE
from scenarios.model.base_power import USUAL_BASE_KW
from scenarios.model.devices.kinds import UNIT_KINDS
from scenarios.model.limits import Limits
from scenarios.model.microgrid import LOAD
from scenarios.model.taps import Taps
from testbed.charts.feeder import Feeder, FeederMap, Prices, State
from testbed.charts.model import RATING
from testbed.charts.timeline import Timeline
from testbed.reports.words import STAGES
from testbed.switches import policy_of

if TYPE_CHECKING:
    from testbed.results import Results


class RunTables:
    """The arrays that any results have. Those of a run that stopped early are NaN from there on."""

    def __init__(self, results: "Results") -> None:
        self.results = results
        self.summary = results.summary
        self.timeline = Timeline.of(results.prices.time)
        self.band: list[float] = self.summary["voltage_limits_pu"]
        self._parts: dict[str, dict[str, pd.DataFrame]] = {}

    def rows(self, table: str, stage: str, column: str) -> Floats:
        """One column of a table in one stage, with the axes (element, step)."""
        values = self._part(table, stage)[column].to_numpy(float)
        steps = len(self.results.prices)
        size = len(self._part(table, "phase3"))
        padded = np.pad(values, (0, size - len(values)), constant_values=np.nan)
        return padded.reshape(steps, size // steps).T

    def grid(self, stage: str, column: str) -> Floats:
        return self.rows("grid", stage, column)[0]

    def price(self, column: str) -> Floats:
        return self.results.prices[column].to_numpy(float)

    def by_name(self, table: str, column: str) -> Floats:
        """One column of a table that has no stages, with the axes (element, step)."""
        values = getattr(self.results, table)[column].to_numpy(float)
        return values.reshape(len(self.results.prices), -1).T

    def committed_kw(self, way: str) -> Floats:
        """The up or down reserve that was sold. Older results sold all that the plan held."""
        column = f"committed_{way}_kw"
        return self.grid("phase3", column if column in self.results.grid else f"reserve_{way}_kw")

    def step_of(self, times: pd.Series) -> np.ndarray:
        return pd.DatetimeIndex(self.results.prices.time).get_indexer(times)

    def _part(self, table: str, stage: str) -> pd.DataFrame:
        """The table's rows of one stage. There are none if the run did not reach it."""
        whole = getattr(self.results, table)
        if table not in self._parts:
            self._parts[table] = dict(list(whole.groupby("stage")))
        if stage not in self._parts[table]:
            return whole.iloc[:0]
        return self._parts[table][stage]


class RunData(RunTables):
    """The further arrays of a complete run or plan."""

    def __init__(self, results: "Results") -> None:
        super().__init__(results)
        self.simulated = "actual" in self.summary
        self.last_stage = "actual" if self.simulated else "phase3"
        self.outcome: dict[str, Any] = self.summary["actual" if self.simulated else "planned"]
        self.policy = policy_of(self.summary)
        self.microgrids: list[str] = list(self.outcome["microgrids"])
        self.base_kw: float = self.summary.get("base_kw", USUAL_BASE_KW)
        self.stages = [stage for stage in STAGES if self.simulated or stage != "actual"]

    def _first_step(self, table: str) -> pd.DataFrame:
        rows = self._part(table, "phase3")
        return rows.iloc[: len(rows) // self.summary["steps"]].reset_index(drop=True)

    @cached_property
    def scenario(self) -> dict[str, Any]:
        return dict(yaml.load(self.results._inputs[SCENARIO_FILE], Loader))

    @cached_property
    def taps(self) -> Taps | None:
        """None without a tap changer. Older results have it only in their scenario, and only on the slack."""
        if "taps" in self.summary:
            return Taps(**self.summary["taps"])
        oltc = self.scenario["network"].get("oltc")
        return None if oltc is None else Taps.about(0, oltc["step_percent"], oltc["max_percent"])

    @property
    def has_own_limits(self) -> bool:
        """Whether some bus or branch has a tighter limit than the scenario's."""
        limits = self.map.states["phase1"].limits
        return (
            max(limits.v_min_pu.values()) > self.band[0]
            or min(limits.v_max_pu.values()) < self.band[1]
            or min(limits.max_loading_percent.values()) < RATING.value
        )

    @cached_property
    def members(self) -> pd.DataFrame:
        """`name`, `bus` and `role`, in the order of the rows of `injections`."""
        members = self._first_step("injections")[["name", "bus"]]
        return members.assign(role=self.results.bills.role.iloc[: len(members)].to_numpy())

    @cached_property
    def units(self) -> pd.DataFrame:
        """`microgrid`, `unit` and `kind`, in the order of the rows of `units`."""
        units = self._first_step("units")
        kind_of_key = {kind.key: kind.kind for kind in UNIT_KINDS} | {"renewables": "renewable"}
        known = {}
        for microgrid in self.scenario["microgrids"]:
            for key, kind in kind_of_key.items():
                for unit in microgrid.get(key, ()):  # a stored run may be older than a kind
                    known[microgrid["name"], unit["name"]] = kind
        kinds = [known.get(key, LOAD) for key in zip(units.microgrid, units.unit, strict=True)]
        return units[["microgrid", "unit"]].assign(kind=kinds)

    @cached_property
    def unit_kinds(self) -> np.ndarray:
        """As `units.kind`, with each plant's own kind in place of `renewable`."""
        plants = {
            (microgrid["name"], plant["name"]): plant.get("kind", "solar")
            for microgrid in self.scenario["microgrids"]
            for plant in microgrid.get("renewables", ())
        }
        return np.array(
            [plants.get((owner, unit), kind) for owner, unit, kind in self.units.to_numpy()], object
        )

    @cached_property
    def member_kinds(self) -> np.ndarray:
        """As `members.role`, likewise. Older results do not have the kinds of the network's own plants."""
        plants = {plant["name"]: plant.get("kind", "solar") for plant in self.scenario.get("renewables", ())}
        if "kind" in self.results.bills:
            bills = self.results.bills[self.results.bills.role == "renewable"]
            plants = dict(zip(bills.name, bills.kind, strict=True))
        kinds = [
            plants.get(name, role) if role == "renewable" else role
            for name, role in zip(self.members.name, self.members.role, strict=True)
        ]
        is_storage = (self.members.role == LOAD) & self.members.name.str.fullmatch(r"network storage \d+")
        return np.where(is_storage, "battery", np.array(kinds, object))

    @cached_property
    def unit_rows(self) -> dict[str, Ints]:
        """Each microgrid's rows of `units`. One that its owner serves has none."""
        rows = self.units.groupby("microgrid").indices
        return {name: np.asarray(rows.get(name, ()), int) for name in self.microgrids}

    @cached_property
    def unit_keys(self) -> list[dict[str, Any]]:
        """The scenario's keys of each row of `units`. Only a dispatchable unit has any."""
        known = {
            (microgrid["name"], unit["name"]): unit
            for microgrid in self.scenario["microgrids"]
            for kind in UNIT_KINDS
            for unit in microgrid.get(kind.key, ())
        }
        return [known.get(key, {}) for key in zip(self.units.microgrid, self.units.unit, strict=True)]

    def rows_of(self, kind: str) -> Ints:
        """The rows of `units` that are of this kind."""
        return np.flatnonzero(self.units.kind == kind)

    def unit_column(self, stage: str, column: str) -> Floats:
        """As `rows`, for a column that `units` has only with some kind of unit. Without it, all are NaN."""
        if column not in self.results.units:
            return np.full((len(self.units), len(self.results.prices)), np.nan)
        return self.rows("units", stage, column)

    @cached_property
    def comfort_c(self) -> Floats:
        """The low and the high end of each unit's comfort band. NaN for any but a heat pump."""
        return np.reshape([keys.get("comfort_c", (np.nan, np.nan)) for keys in self.unit_keys], (-1, 2))

    def indoor_c(self, stage: str) -> Floats:
        """Each unit's indoor temperature, as the run starts and at the end of each step."""
        return np.hstack(
            [self.unit_column(stage, "indoor_c")[:, :1], self.unit_column(stage, "indoor_end_c")]
        )

    def total_kw(self, stage: str, kind: str) -> Floats:
        """All `load` or `renewable` power, or that of one kind of plant: positive, before any curtailment."""
        available_kw = self.rows("units", stage, "available_kw")
        member_kw = self.rows("injections", stage, "p_kw") - self.rows("injections", stage, "called_kw")
        return self.sum_of(kind, available_kw, member_kw + self.cut_kw(stage))

    def cut_kw(self, stage: str) -> Floats:
        """What was cut from the plants outside the microgrids, by member and step. Older runs cut none."""
        if "cut_kw" not in self.results.injections:
            return np.zeros((len(self.members), len(self.results.prices)))
        return self.rows("injections", stage, "cut_kw")

    def sum_of(self, kind: str, available_kw: Floats, member_kw: Floats) -> Floats:
        """As `total_kw`, from arrays with the axes (unit, step) and (member, step)."""
        inside_kw = available_kw[(self.units.kind == kind) | (self.unit_kinds == kind)].sum(axis=0)
        outside_kw = member_kw[(self.members.role == kind) | (self.member_kinds == kind)].sum(axis=0)
        total = inside_kw + outside_kw
        return -total if kind == "load" else total

    def soc_percent(self, stage: str) -> Floats:
        """Each unit's state of charge (SoC), at the start of each step and at the end of the last."""
        at_start = self.rows("units", stage, "soc_percent")
        at_end = self.rows("units", stage, "soc_end_percent")
        return np.hstack([at_start, at_end[:, -1:]])

    @property
    def batteries(self) -> Bools:
        return (self.units.kind == "battery").to_numpy()

    def asked(self, column: str, stage: str = "phase2") -> Floats:
        """What a stage adds to each microgrid's `p_kw` or `q_kvar` of Phase 1."""
        change = self.rows("injections", stage, column) - self.rows("injections", "phase1", column)
        return change[: len(self.microgrids)]

    def _prices(self, stage: str) -> Prices | None:
        """The plans have the day-ahead prices, and reality those of the latest negotiation."""
        if not self.policy.has_nodal_prices:
            return None
        members, at_connection = "energy_price", "internal_energy_price"
        if stage == "actual":
            members, at_connection = "redispatch_price", "latest_energy_price"
        return Prices(members=self.by_name("settlement", members), at_connection=self.price(at_connection))

    def _link_kw(self, stage: str, branch_of: Ints) -> Floats | None:
        """From each link's `from_bus` to its `to_bus`. Older results do not have it."""
        if "p_kw" not in self.results.branches:
            return None
        link_kw = self.rows("branches", stage, "p_kw")[branch_of]
        link_kw[branch_of < 0] = np.nan
        for kind, column in ("trafo3w_mv", "p_mv_kw"), ("trafo3w_lv", "p_lv_kw"):
            windings = (self.results.links.kind == kind).to_numpy()
            if windings.any():
                link_kw[windings] = self.rows("branches", stage, column)[branch_of[windings]]
        return link_kw

    @cached_property
    def map(self) -> FeederMap:
        nodes, links = self.results.nodes, self.results.links
        buses = pd.Index(nodes.bus)
        branches = pd.Index(self._first_step("branches").branch)
        feeder = Feeder(
            buses=list(buses),
            slack=int(nodes.slack.argmax()),
            given=nodes[["x", "y"]].to_numpy(float),
            ends=np.column_stack([buses.get_indexer(links.from_bus), buses.get_indexer(links.to_bus)]),
            closed=links.closed.to_numpy(bool),
            branch_of=branches.get_indexer(links.branch),
            branches=list(branches),
            members=list(self.members.name),
            member_bus=buses.get_indexer(self.members.bus),
            microgrid_count=len(self.microgrids),
            transformers=np.flatnonzero(links.branch.str.startswith("trafo")).tolist(),
        )
        # Only under `network.limits: own` do the tables have each element's limits.
        own_percent = links.get("max_loading_percent", pd.Series(RATING.value, links.index))
        limits = Limits(
            v_min_pu=dict(zip(buses, nodes.get("v_min_pu", [self.band[0]] * len(buses)), strict=True)),
            v_max_pu=dict(zip(buses, nodes.get("v_max_pu", [self.band[1]] * len(buses)), strict=True)),
            max_loading_percent=own_percent.groupby(links.branch)
            .min()
            .reindex(branches)
            .fillna(RATING.value)
            .to_dict(),
        )
        states = {
            stage: State(
                label=STAGES[stage],
                v_pu=self.rows("buses", stage, "v_pu"),
                loading_percent=self.rows("branches", stage, "loading_percent"),
                member_kw=self.rows("injections", stage, "p_kw"),
                export_kw=self.grid(stage, "p_kw"),
                tap=self.grid(stage, "tap"),
                limits=limits,
                prices=self._prices(stage),
                link_kw=self._link_kw(stage, feeder.branch_of),
            )
            for stage in self.stages
        }
        at_start = FeederMap(
            feeder=feeder, timeline=self.timeline, band=self.band, states=states, stage="phase1", step=0
        )
        return at_start.at(self.timeline.whole)
