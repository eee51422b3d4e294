"""The data that a scenario document points to: its network, series, recorded forecasts and past errors.

Each part is read if its own keys are sound, so that a fault elsewhere does not hide one here.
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
from scenarios.model.profile import Issue
from scenarios.networks.admittance import build_circuit
from scenarios.networks.network import Network, load_network
from scenarios.series.files import DataFiles
from scenarios.series.reader import read_series
from scenarios.series.recorded import read_issues
from scenarios.spec.fields import NonNegative
from scenarios.spec.forecast_errors import ForecastErrorSpec, Resample
from scenarios.spec.network import NetworkSource
from scenarios.spec.scenario import MarketSpec, TimeSpec
from scenarios.spec.series import FileColumn, FileSeries, Series
from scenarios.spec.units import Target
from scenarios.uncertainty.resampling import ErrorPool

Value = TypeVar("Value")
_SIGNED: tuple[str, ...] = "buy_price", "sell_price", "shortage_price", "surplus_price", "value"
_SIGNED += "activation_kw", "activation_up_price", "activation_down_price"
_SERIES: TypeAdapter[Any] = TypeAdapter(Series, config={"strict": True, "allow_inf_nan": False})
_RATING: TypeAdapter[float] = TypeAdapter(NonNegative)
_TIME, _RECORDED, _RESAMPLE = TypeAdapter(TimeSpec), TypeAdapter(FileColumn), TypeAdapter(Resample)


class Inputs:
    """Whatever could not be read is left out, and its cause is in `diagnostics`."""

    def __init__(self, diagnostics: Diagnostics) -> None:
        self.diagnostics, self.document = diagnostics, diagnostics.document
        self.series: dict[Key, Floats] = {}
        self.issues: dict[Key, tuple[Issue, ...]] = {}
        self.pools: dict[str, ErrorPool] = {}
        self.notes: dict[Key, str] = {}  # how each file was read
        self.network: Network | None = None
        self.circuit: Circuit | None = None
        time = self._sound(("time",), _TIME)
        self.clock = None if time is None else Clock.for_days(time.start, time.timezone, time.days)
        if self.clock and not self.clock.steps:
            diagnostics.add(("time", "start"), "the time zone skipped this day.")
            self.clock = None
        self._read_network()
        if time and self.clock:
            self._files = DataFiles(self.document.folder, ZoneInfo(time.timezone), self.document.attached)
            self._read_market(self.clock)
            self._read_members(self.clock)
            self._read_fmu_series(self.clock)
            self._read_pools(self.clock, time.timezone)

    def _sound(self, key: Key, adapter: TypeAdapter[Value]) -> Value | None:
        """The value at a key, unless it is absent or the check of the format has found fault with it."""
        with suppress(LookupError, TypeError, ValidationError):
            return adapter.validate_python(self.document.value(key))
        return None

    def _read_network(self) -> None:
        document, spoiled = self.document, self.diagnostics.spoiled()
        given = document.data.get("network")
        keys = {
            name: given[name]
            for name in NetworkSource.model_fields
            if isinstance(given, dict) and name in given
        }
        if "source" not in keys or any(("network", name) in spoiled for name in keys):
            return
        with self.diagnostics.at(key := ("network", "source")):
            network = load_network(NetworkSource(**keys), document.folder, self.clock, document.attached)
            self.circuit, self.network = build_circuit(network), network
            for doubt in network.warnings:
                self.diagnostics.warn(key, doubt)
            for at, member in (item for kind in MEMBERS for item in document.items((kind,))):
                if "bus" in member and (*at, "bus") not in spoiled:
                    with self.diagnostics.at((*at, "bus")):
                        network.require_bus(str(member["bus"]))

    def _read_market(self, clock: Clock) -> None:
        for name in (name for name in MarketSpec.model_fields if name.endswith(("_kw", "_price"))):
            self._read(("market", name), "kW" if name.endswith("_kw") else "EUR/kWh", clock)
        buy, sell = (self.series.get(("market", name)) for name in ("buy_price", "sell_price"))
        if buy is not None and sell is not None:
            inverted = sell > buy + 1e-12
            problem = f"must not exceed buy_price, {buy[np.argmax(inverted)]:g}, or Phase 1 is not convex"
            self._refuse(("market", "sell_price"), sell, inverted, problem, clock)
        for table in "load", "sgen":
            self._read(("network", f"{table}_profile"), "a factor", clock)

    def _followers(self) -> Iterator[Key]:
        """The loads and plants."""
        for key, _ in self.document.items(("microgrids",)):
            yield from (at for at, _ in self.document.items((*key, "renewables")))
            yield *key, "load"
        for kind in "loads", "renewables":
            yield from (at for at, _ in self.document.items((kind,)))

    def _read_members(self, clock: Clock) -> None:
        for key in self._followers():
            rating = self._sound((*key, "rated_kw"), _RATING)
            rating = math.inf if rating is None else rating
            for name in "forecast_kw", "actual_kw":
                self._read((*key, name), "kW", clock, rating)
            if recorded := self._sound(at := (*key, "intraday_kw"), _RECORDED):
                with self.diagnostics.at(at):
                    self.issues[at], self.notes[at] = read_issues(recorded, self._files, clock, rating)

    def _read_fmu_series(self, clock: Clock) -> None:
        microgrids, items = self.document.items(("microgrids",)), self.document.items
        units = (
            at
            for key, _ in microgrids
            for kind in ("generators", "batteries")
            for at, _ in items((*key, kind))
        )
        for key in *units, *self._followers():
            for at, _ in items((*key, "fmu", "series")):
                self._read((*at, "value"), "a factor", clock)

    def _read(self, key: Key, target: Target, clock: Clock, most: float = math.inf) -> None:
        if (series := self._sound(key, _SERIES)) is None:
            return
        with self.diagnostics.at(key):
            reading = read_series(series, target, self._files, clock)
            values, least, advice = reading.values, -math.inf if key[-1] in _SIGNED else 0, ""
            if isinstance(series, FileSeries):
                self.notes[key], advice = reading.note, ". To cut it off there, give `clip: true`"
                if series.clip:
                    self.notes[key] += f"; {((values < least) | (values > most)).sum()} steps clipped"
                    values = np.clip(values, least, most)
            for doubt in reading.warnings:
                self.diagnostics.warn(key, doubt)
            above = ". Is it in W? Give its `unit`" if values.max() > 100 * most > 0 else advice
            checks = (
                (~(np.abs(values) < 1e12), "is too large to be meant"),
                (values < least, f"must not be negative{advice}"),
                (values > most * (1 + 1e-9), f"must not exceed rated_kw = {most:g}{above}"),
            )
            if not any(self._refuse(key, values, steps, problem, clock) for steps, problem in checks):
                self.series[key] = np.minimum(values, most)
                self.series[key].flags.writeable = False

    def _refuse(self, key: Key, values: Floats, steps: Bools, problem: str, clock: Clock) -> bool:
        if steps.any():
            step = int(np.argmax(steps))
            others = f" The same goes for {steps.sum() - 1} more steps." if steps.sum() > 1 else ""
            self.diagnostics.add(key, f"is {values[step]:g} in {clock.label(step)}, but {problem}.{others}")
        return bool(steps.any())

    def _read_pools(self, clock: Clock, timezone: str) -> None:
        for name in ForecastErrorSpec.model_fields:
            if name == "imbalance_price" or not (
                spec := self._sound(key := ("forecast_error", name, "resample"), _RESAMPLE)
            ):
                continue
            if name == "load" and spec.capacity_column:
                problem = "a load has no rating, so its errors are shares of its forecast."
                self.diagnostics.add((*key, "capacity_column"), problem)
                continue
            with self.diagnostics.at(key):
                file = self._files.open(spec, spec.forecast_column)
                self.pools[name] = ErrorPool.read(file, spec, clock, timezone)
                for doubt in file.dated().warnings:
                    self.diagnostics.warn(key, f"{file.place}: {doubt}")
