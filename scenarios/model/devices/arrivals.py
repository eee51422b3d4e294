"""A charger's surroundings: the cars that come to it, and their forecast."""

from collections.abc import Sequence
from dataclasses import dataclass

from scenarios.clock import STEP_S, Clock
from scenarios.model.devices.surroundings import Surroundings
from scenarios.model.sessions import SERVED_KWH, DaySessions, Session, typical_sessions


@dataclass(frozen=True, kw_only=True)
class Arrivals(Surroundings):
    """A charger's sessions. Without a `forecast`, each day has that of the days before it."""

    sessions: tuple[Session, ...]
    forecast: tuple[Session, ...] | None
    clock: Clock
    p_max_kw: float

    def actual(self, day: slice) -> DaySessions:
        return DaySessions.of(self.sessions, self.clock.times[day.start].timestamp(), day.stop - day.start)

    def day_ahead(self, day: slice) -> DaySessions:
        """The cars that came before midnight are known."""
        midnight = self.clock.times[day.start]
        assert midnight.tzinfo is not None
        expected: Sequence[Session] | None = self.forecast
        if expected is None:
            expected = typical_sessions(self.sessions, midnight.date(), midnight.tzinfo, self.p_max_kw)
        forecast = DaySessions.of(expected, midnight.timestamp(), day.stop - day.start)
        return forecast.updated(0, self.actual(day).seen_by(-1))

    def doubts(self) -> list[tuple[str, str]]:
        start_s = self.clock.times[0].timestamp()
        end_s = start_s + STEP_S * self.clock.steps
        in_run = [each for each in self.sessions if each.departure_s >= start_s and each.arrival_s < end_s]
        doubts = []
        beyond_kwh = [each.energy_kwh - each.most_kwh(self.p_max_kw) for each in in_run]
        if too_large := [each for each, kwh in zip(in_run, beyond_kwh, strict=True) if kwh >= SERVED_KWH]:
            first = too_large[0]
            warning = (
                f"{first.place}: this session needs {first.energy_kwh:g} kWh, but at p_max_kw = "
                f"{self.p_max_kw:g} its time allows only {first.most_kwh(self.p_max_kw):.4g} kWh. "
                "The rest counts as missing."
            )
            if len(too_large) > 1:
                total_kwh = sum(max(kwh, 0) for kwh in beyond_kwh)
                warning += (
                    f" {len(too_large)} sessions of the run need too much, by {total_kwh:.4g} kWh in all."
                )
            doubts.append(("sessions", warning))
        if in_run and self.forecast is None and min(self.sessions).arrival_s >= start_s:
            warning = (
                "there is no earlier day to forecast the sessions from, so the first day-ahead plan expects "
                "none. Give earlier sessions, or `forecast_sessions`."
            )
            doubts.append(("sessions", warning))
        return doubts
