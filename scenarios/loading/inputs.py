"""The data that a scenario document points to: its network, series, recorded forecasts and past errors.

Each part is read if its own keys are valid, so that an error elsewhere does not hide one here.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import TypeAdapter, ValidationError

from scenarios.arrays import Bools, Floats
from scenarios.clock import Clock
from scenarios.files.document import Key
from scenarios.loading.diagnostics import Diagnostics
from scenarios.loading.validation import MEMBERS
from scenarios.model.circuit import Circuit
from scenarios.model.devices.kinds import UNIT_KINDS
from scenarios.model.profile import Issue
from scenarios.model.sessions import Session
from scenarios.networks.admittance import build_circuit
from scenarios.networks.network import Network, load_network
from scenarios.series.files import DataFiles
from scenarios.series.reader import read_series
from scenarios.series.recorded import read_issues
from scenarios.series.sessions import list_warnings, listed_sessions, read_sessions
from scenarios.spec.fields import NonNegative
from scenarios.spec.forecast_errors import ForecastErrorSpec, Resample
from scenarios.spec.microgrid import MOST_CO2_KG_PER_KWH, unit_model
from scenarios.spec.network import PROFILE_KEYS, NetworkSource
from scenarios.spec.scenario import MarketSpec, TimeSpec
from scenarios.spec.series import FileColumn, FileSeries, Series
from scenarios.spec.sessions import SessionFile, Sessions
from scenarios.spec.unit_data import SeriesData, data_keys
from scenarios.spec.units import Target
from scenarios.uncertainty.resampling import ErrorPool

Value = TypeVar("Value")
# The series that may be negative.
_SIGNED = {
    "buy_price", "sell_price", "shortage_price", "surplus_price", "value", "storage_profile",
    "activation_kw", "activation_up_price", "activation_down_price", "actual_shortage_price",
    "actual_surplus_price", "from",
}  # fmt: skip
_SERIES: TypeAdapter[Any] = TypeAdapter(Series, config={"strict": True, "allow_inf_nan": False})
_SESSIONS: TypeAdapter[Any] = TypeAdapter(Sessions, config={"strict": True})
_GRID_CO2 = SeriesData("kg/kWh", 0, MOST_CO2_KG_PER_KWH)
_RATING: TypeAdapter[float] = TypeAdapter(NonNegative)
_TIME = TypeAdapter(TimeSpec)
_RECORDED = TypeAdapter(FileColumn)
_RESAMPLE = TypeAdapter(Resample)


class Inputs:
    """Whatever could not be read is left out, and its cause is in `diagnostics`."""

    def __init__(self, diagnostics: Diagnostics) -> None:
        self.diagnostics = diagnostics
        self.document = diagnostics.document
        self.series: dict[Key, Floats] = {}
        self.issues: dict[Key, tuple[Issue, ...]] = {}
        self.sessions: dict[Key, tuple[Session, ...]] = {}
        self.pools: dict[str, ErrorPool] = {}
        self.notes: dict[Key, str] = {}  # how each file was read
        self.network: Network | None = None
        self.circuit: Circuit | None = None
        time = self._valid(("time",), _TIME)
        self.clock = None if time is None else Clock.for_days(time.start, time.timezone, time.days)
        if self.clock and not self.clock.steps:
            diagnostics.add(("time", "start"), "the time zone skipped this day.")
            self.clock = None
        self._read_network()
        if time and self.clock:
            self._files = DataFiles(self.document.folder, ZoneInfo(time.timezone), self.document.attached)
            self._read_market(self.clock)
            self._read_members(self.clock)
            self._read_unit_data(self.clock)
            self._read_component_series(self.clock)
            self._read_pools(self.clock, time.timezone)

    def _valid(self, key: Key, adapter: TypeAdapter[Value]) -> Value | None:
        """The value at a key, or None if it is absent or invalid. The check of the format reports that."""
        with suppress(LookupError, TypeError, ValidationError):
            return adapter.validate_python(self.document.value(key))
        return None

    def _item_keys(self, *key: str | int) -> list[Key]:
        """The keys of the mappings in the list at a key."""
        return [item_key for item_key, _ in self.document.items(key)]

    def _read_network(self) -> None:
        document = self.document
        given = document.data.get("network")
        if not isinstance(given, dict) or "source" not in given:
            return
        keys = {name: given[name] for name in NetworkSource.model_fields if name in given}
        invalid = self.diagnostics.keys_with_errors()
        if any(("network", name) in invalid for name in keys):
            return
        key = ("network", "source")
        with self.diagnostics.at(key):
            network = load_network(NetworkSource(**keys), document.folder, self.clock, document.attached)
            self.circuit = build_circuit(network)
            self.network = network
            for warning in network.warnings:
                self.diagnostics.warn(key, warning)
            self._check_buses(network, invalid)

    def _check_buses(self, network: Network, invalid: set[Key]) -> None:
        for kind in MEMBERS:
            for key, member in self.document.items((kind,)):
                if "bus" in member and (*key, "bus") not in invalid:
                    with self.diagnostics.at((*key, "bus")):
                        network.require_bus(str(member["bus"]))

    def _read_market(self, clock: Clock) -> None:
        for name in MarketSpec.model_fields:
            if name.endswith("_kw"):
                self._read(("market", name), "kW", clock)
            elif name.endswith("_price"):
                self._read(("market", name), "EUR/kWh", clock)
        buy = self.series.get(("market", "buy_price"))
        sell = self.series.get(("market", "sell_price"))
        if buy is not None and sell is not None:
            inverted = sell > buy + 1e-12
            if inverted.any():
                problem = f"must not exceed buy_price, {buy[np.argmax(inverted)]:g}, or Phase 1 is not convex"
                self._refuse(("market", "sell_price"), sell, inverted, problem, clock)
        for name in PROFILE_KEYS:
            self._read(("network", name), "a factor", clock)
        self._read(("emissions", "grid_kg_per_kwh"), _GRID_CO2.target, clock, bounds=_GRID_CO2)

    def _loads_and_plants(self) -> Iterator[Key]:
        for microgrid in self._item_keys("microgrids"):
            yield from self._item_keys(*microgrid, "renewables")
            yield (*microgrid, "load")
        yield from self._item_keys("loads")
        yield from self._item_keys("renewables")

    def _generators_and_batteries(self) -> Iterator[Key]:
        for microgrid in self._item_keys("microgrids"):
            yield from self._item_keys(*microgrid, "generators")
            yield from self._item_keys(*microgrid, "batteries")

    def _read_members(self, clock: Clock) -> None:
        for member in self._loads_and_plants():
            rating = self._valid((*member, "rated_kw"), _RATING)
            if rating is None:
                rating = math.inf
            for name in "forecast_kw", "actual_kw":
                self._read((*member, name), "kW", clock, rating)
            key = (*member, "intraday_kw")
            if recorded := self._valid(key, _RECORDED):
                with self.diagnostics.at(key):
                    issues, self.notes[key], warnings = read_issues(recorded, self._files, clock, rating)
                    self.issues[key] = issues
                    for warning in warnings:
                        self.diagnostics.warn(key, warning)

    def _read_unit_data(self, clock: Clock) -> None:
        for microgrid in self._item_keys("microgrids"):
            for kind in UNIT_KINDS:
                for unit in self._item_keys(*microgrid, kind.key):
                    for name, mark in data_keys(unit_model(kind.key)):
                        if isinstance(mark, SeriesData):
                            self._read((*unit, name), mark.target, clock, bounds=mark)
                        else:
                            self._read_sessions((*unit, name), clock)

    def _read_sessions(self, key: Key, clock: Clock) -> None:
        given = self._valid(key, _SESSIONS)
        if isinstance(given, list):
            sessions = []
            for k, item in enumerate(given):
                with self.diagnostics.at((*key, k)):
                    line = self.document.line((*key, k))
                    sessions += listed_sessions(item, clock, f"line {line}" if line else f"item {k}")
            self.sessions[key] = tuple(sorted(sessions))
            for warning in list_warnings(sessions, clock):
                self.diagnostics.warn(key, warning)
        elif given is not None:
            with self.diagnostics.at(key):
                keys = SessionFile(file=given) if isinstance(given, str) else given
                reading = read_sessions(keys, self._files, clock)
                self.sessions[key] = reading.sessions
                self.notes[key] = reading.note
                for warning in reading.warnings:
                    self.diagnostics.warn(key, warning)

    def _read_component_series(self, clock: Clock) -> None:
        for part in (*self._generators_and_batteries(), *self._loads_and_plants()):
            for key in self._item_keys(*part, "fmu", "series"):
                self._read((*key, "value"), "a factor", clock)
        for key in self._item_keys("connections"):
            self._read((*key, "from"), "a factor", clock)

    def _read(
        self, key: Key, target: Target, clock: Clock, most: float = math.inf, bounds: SeriesData | None = None
    ) -> None:
        """Read the series at a key, if there is one, and keep it if it is within its rating or its bounds."""
        series = self._valid(key, _SERIES)
        if series is None:
            return
        with self.diagnostics.at(key):
            reading = read_series(series, target, self._files, clock, rated_kw=most)
            values = reading.values
            least = -math.inf if key[-1] in _SIGNED else 0
            if bounds is not None:
                least, most = bounds.least, bounds.most
            clip_advice = ""
            if isinstance(series, FileSeries):
                self.notes[key] = reading.note
                clip_advice = ". To cut it off there, give `clip: true`"
                if series.clip:
                    self.notes[key] += f"; {((values < least) | (values > most)).sum()} steps clipped"
                    values = np.clip(values, least, most)
            for warning in reading.warnings:
                self.diagnostics.warn(key, warning)
            high_advice = ". Is it in W? Give its `unit`" if values.max() > 100 * most > 0 else clip_advice
            checks = [
                (~(np.abs(values) < 1e12), "is too large to be meant"),
                (values < least, f"must not be negative{clip_advice}"),
                (values > most * (1 + 1e-9), f"must not exceed rated_kw = {most:g}{high_advice}"),
            ]
            if bounds is not None:
                problem = f"must be from {least:g} to {most:g}. Check its `unit`, `scale` and `offset`"
                checks = [(~((values >= least) & (values <= most)), problem)]
            for wrong, problem in checks:
                if wrong.any():
                    self._refuse(key, values, wrong, problem, clock)
                    return
            self.series[key] = np.minimum(values, most)
            self.series[key].flags.writeable = False

    def _refuse(self, key: Key, values: Floats, wrong: Bools, problem: str, clock: Clock) -> None:
        """Record an error that names the first of the wrong steps, and counts the rest."""
        step = int(np.argmax(wrong))
        others = f" The same goes for {wrong.sum() - 1} more steps." if wrong.sum() > 1 else ""
        self.diagnostics.add(key, f"is {values[step]:g} in {clock.label(step)}, but {problem}.{others}")

    def _read_pools(self, clock: Clock, timezone: str) -> None:
        for name in ForecastErrorSpec.model_fields:
            if name in ("temperature", "imbalance_price", "scale"):
                continue
            key = ("forecast_error", name, "resample")
            spec = self._valid(key, _RESAMPLE)
            if spec is None:
                continue
            if name == "load" and spec.capacity_column:
                problem = "a load has no rating, so its errors are shares of its forecast."
                self.diagnostics.add((*key, "capacity_column"), problem)
                continue
            with self.diagnostics.at(key):
                file = self._files.open(spec, spec.forecast_column)
                self.pools[name] = ErrorPool.read(file, spec, clock, timezone)
                for warning in file.dated().warnings:
                    self.diagnostics.warn(key, f"{file.place}: {warning}")
