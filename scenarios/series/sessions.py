"""Charging sessions, from a list or from a file with a row for each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.clock import STEP_S, Clock
from scenarios.errors import InputError, suggestion
from scenarios.model.sessions import HISTORY_DAYS, Session
from scenarios.series.column import Column
from scenarios.series.files import DataFile, DataFiles
from scenarios.series.remarks import plain_words
from scenarios.series.stamps import NotATimeError, read_stamps
from scenarios.series.stated_zones import zone_labels, zone_mention
from scenarios.series.time_names import words_of
from scenarios.series.timeline import candidate_zones, labelled_zones
from scenarios.spec.sessions import MOST_KWH, ListedSession, SessionFile, moment_of
from scenarios.spec.time_zones import DAY_S, zone_named
from scenarios.spec.units import parse_unit

_NAMES = {
    "arrival": re.compile(r"arriv|\bplug(?:ged)? ?in|\bstart|\bbegin|\bconnect"),
    "departure": re.compile(r"depart|\bplug(?:ged)? ?out|\bend|\bstop|\bdisconnect|\bunplug"),
    "energy": re.compile(r"energ|\b[km]? ?wh\b"),
}
# Columns with these words are something else, such as the end of charging or a battery's size.
_OTHER_TIMES = re.compile(r"charg(?:e|ing)\b")
_OTHER_AMOUNTS = re.compile(r"cost|price|\beur|\busd|\bfee|capacity|\bsize|\bbattery|\bsoc\b|\bmeter")
_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True, kw_only=True)
class SessionReading:
    sessions: tuple[Session, ...]  # in order of arrival
    note: str
    warnings: list[str]


def listed_sessions(item: ListedSession, clock: Clock, place: str) -> list[Session]:
    """One session or, for times of day, one on each day from before the run to its end."""
    zone = clock.times[0].tzinfo
    assert zone is not None
    arrival, departure = moment_of(item.arrival), moment_of(item.departure)
    if isinstance(arrival, datetime) and isinstance(departure, datetime):
        ends_s = _exact_s(arrival, zone), _exact_s(departure, zone)
        _require_order(*ends_s, item.arrival, item.departure)
        return [Session(*ends_s, item.energy_kwh, place=place)]
    assert isinstance(arrival, time) and isinstance(departure, time)
    sessions = []
    for number in range(-HISTORY_DAYS, len(clock.days)):
        day = clock.times[0].date() + timedelta(number)
        last_day = day if departure > arrival else day + timedelta(1)
        arrival_s = round(datetime.combine(day, arrival, zone).timestamp())
        departure_s = round(datetime.combine(last_day, departure, zone).timestamp())
        sessions.append(Session(arrival_s, max(departure_s, arrival_s), item.energy_kwh, place=place))
    return sessions


def _exact_s(moment: datetime, zone: tzinfo) -> int:
    """The seconds since 1970. A time without an offset is in this zone, and must occur there just once."""
    if moment.tzinfo is None:
        first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
        if first != second:
            change = "repeat" if first < second else "skip"
            raise InputError(f"the clocks of {zone} {change} {moment:%Y-%m-%d %H:%M}. Give its offset.")
        return round(first)
    return round(moment.timestamp())


def _require_order(arrival_s: float, departure_s: float, arrival: str, departure: str) -> None:
    if departure_s < arrival_s:
        raise InputError(f"this session ends at {departure}, before it begins at {arrival}.")


def read_sessions(keys: SessionFile, files: DataFiles, clock: Clock) -> SessionReading:
    """Every row must be sound, since rows outside the run make its forecast."""
    try:
        file = files.open_records(keys)
        arrival, departure, energy = (_column(file, role, getattr(keys, f"{role}_column")) for role in _NAMES)
        times = _Times(file, (arrival, departure))
    except NotATimeError as error:
        raise InputError(f"{error.problem}.") from None
    if arrival.at == departure.at:
        raise InputError(f"{file.place}: {arrival.name!r} cannot be both the arrival and the departure.")
    energy_kwh, energy_note = _energy_kwh(energy, keys.unit)
    zone = clock.times[0].tzinfo
    assert zone is not None
    sessions = []
    for k, row in enumerate(file.rows):
        place = file.table.sheet.where(row)
        ends_s = times.utc_s[:, k].tolist()
        try:
            _require_order(ends_s[0], ends_s[1], times.texts[0][k], times.texts[1][k])
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        arrival_s = _shifted_s(ends_s[0], keys.shift_days, zone)
        departure_s = arrival_s + round(ends_s[1] - ends_s[0])
        sessions.append(Session(arrival_s, departure_s, float(energy_kwh[k]), place=place))
    sessions.sort()
    notes = [f"sessions: {len(sessions)}", *times.notes, energy_note]
    if keys.shift_days:
        notes.append(f"moved by {keys.shift_days} days")
    warnings = [*times.warnings, *_coverage_warnings(sessions, clock, keys.shift_days)]
    stated, given = energy.unit, parse_unit(keys.unit or "")
    if stated and given and not stated.equals(given):
        warnings.append(
            f"{energy.name!r} is read as {given.text}, as `unit` says, but the file says {stated.text}."
        )
    return SessionReading(
        sessions=tuple(sessions),
        note=f"{keys.file}, columns {arrival.name!r} and {departure.name!r}: {'; '.join(notes)}",
        warnings=[f"{file.place}: {warning}" for warning in warnings],
    )


def _column(file: DataFile, role: str, name: str | None) -> Column:
    table = file.table
    if name is None:
        names = [plain_words(words_of(each)) for each in table.names]
        other = _OTHER_AMOUNTS if role == "energy" else _OTHER_TIMES
        found = [
            at for at, words in enumerate(names) if _NAMES[role].search(words) and not other.search(words)
        ]
        fitting = [at for at in found if (table.forms.get(at) == "moment") != (role == "energy")]
        found = fitting or found
        if len(found) != 1:
            hint = suggestion("", [table.names[at] for at in found] or table.names)
            raise InputError(f"{file.place}: say which column has the {role}, with `{role}_column`. {hint}")
        [at] = found
    else:
        at = table.position(name)
    return Column(table=table, at=at, source=file.source, rows=file.rows)


def _energy_kwh(column: Column, unit_key: str | None) -> tuple[Floats, str]:
    """And how it was read."""
    unit = column.unit if unit_key is None else parse_unit(unit_key)
    if unit is not None and unit.kind != "energy":
        raise InputError(
            f"{column.place}: column {column.name!r} is in {unit.text}, which is no energy. "
            "Name another with `energy_column`, or give its `unit`."
        )
    energy_kwh = column.numbers(column.rows) * (unit.factor if unit else 1.0)
    is_wrong = ~((energy_kwh >= 0) & (energy_kwh <= MOST_KWH))
    if is_wrong.any():
        k = int(is_wrong.argmax())
        found = "no value" if np.isnan(energy_kwh[k]) else f"{energy_kwh[k]:g} kWh"
        raise InputError(f"{column.where(column.rows[k])} has {found}. It takes 0 to {MOST_KWH:,.0f} kWh.")
    return (
        energy_kwh,
        f"{column.name!r} times {unit.factor:g} gives kWh" if unit else f"{column.name!r} taken as kWh",
    )


class _Times:
    """Columns of times, read together so that they share one order of day and month."""

    def __init__(self, file: DataFile, columns: Sequence[Column]) -> None:
        self._file = file
        self.texts = [file.table.texts(column.at, file.rows) for column in columns]
        self.notes: list[str] = []
        self.warnings: list[str] = []
        places = [column.where(row) for column in columns for row in file.rows]
        texts = [text for own in self.texts for text in own]
        stamps = read_stamps(texts, file.source.date_order, places.__getitem__)
        shape = len(columns), len(file.rows)
        for column, day, clock_s in zip(
            columns, *np.reshape([stamps.day, stamps.clock_s], (2, *shape)), strict=True
        ):
            if np.isnan(day).any() or np.isnan(clock_s).all():
                raise InputError(
                    f"{file.place}: column {column.name!r} must give both a date and a time of day."
                )
        if np.isnan(stamps.clock_s).any():
            place = places[int(np.isnan(stamps.clock_s).argmax())].removeprefix(f"{file.place}, ")
            self.warnings.append(f"{place} has a date without a time of day, which is taken as 00:00.")
        if stamps.date_order:
            self.notes.append(f"dates as {stamps.date_order}")
        wall_s = (DAY_S * stamps.day + np.nan_to_num(stamps.clock_s)).reshape(shape)
        self.utc_s = wall_s - stamps.offset_s.reshape(shape)
        for column, own_wall_s, own_utc_s in zip(columns, wall_s, self.utc_s, strict=True):
            naive = np.flatnonzero(np.isnan(own_utc_s))
            if len(naive):
                own_utc_s[naive] = self._localised_s(
                    column, own_wall_s[naive], file.rows[naive], stamps.zone_label
                )
        self.notes = list(dict.fromkeys(self.notes))
        if sum(note.startswith("times in") for note in self.notes) > 1:
            self.warnings.append(
                "its two columns of times are read in different zones. Give their `timezone`."
            )

    def _localised_s(self, column: Column, wall_s: Floats, rows: Ints, label: str) -> Floats:
        """Times without an offset, in the zone that the file names, or `timezone`, or else the scenario's."""
        file = self._file
        given = zone_named(file.source.timezone) if file.source.timezone else None
        labelled = labelled_zones([label, *zone_labels(file.table, file.rows, [column.at])], file.local)
        zones = candidate_zones(labelled, given, file.local)
        # By zone, row, and the two passes of a time that the clocks repeat.
        utc_s = np.array([[_passes_s(seconds, zone) for seconds in wall_s.tolist()] for zone in zones])
        if (utc_s != utc_s[0]).any():
            raise InputError(
                f"{file.place}: the file's zone may or may not keep summer time. "
                f"Say which with `timezone: {zones[-1]}` or `timezone: {zones[0]}`."
            )
        first_s, second_s = utc_s[0].T
        if (first_s > second_s).any():
            row = rows[int((first_s > second_s).argmax())]
            raise InputError(
                f"{column.where(row)} has a time that the clocks skipped in {zones[0]}. "
                "Name the file's zone with `timezone`, such as UTC or UTC+1."
            )
        if (first_s < second_s).any():
            line = file.table.sheet.lines[rows[int((first_s < second_s).argmax())]]
            self.warnings.append(
                f"the clocks repeat the time in line {line} of column {column.name!r}. Such a time is taken "
                "to be the first of the two. Give its offset to say which it is."
            )
        if given and labelled and zones[0] is not given and str(zones[0]) != str(given):
            self.warnings.append(f"{column.name!r} is in {zones[0]}, as the file says, and not in {given}.")
        if not given and not labelled and (mention := zone_mention(file.table, file.rows, [column.at])):
            self.warnings.append(
                f"what it says of its zone, at {mention!r}, is not understood, so its times are taken to be "
                f"in {zones[0]}. Name their zone with `timezone`."
            )
        self.notes.append(f"times in {zones[0]}")
        return first_s


def _passes_s(wall_s: float, zone: tzinfo) -> list[float]:
    wall = _EPOCH + timedelta(seconds=wall_s)
    return [wall.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1)]


def _shifted_s(seconds: float, days: int, zone: tzinfo) -> int:
    """So many days later, at the same time on the local clock."""
    if not days:
        return round(seconds)
    return round((datetime.fromtimestamp(seconds, zone) + timedelta(days)).timestamp())


def list_warnings(sessions: Sequence[Session], clock: Clock) -> list[str]:
    if not sessions or _any_in_run(sessions, clock):
        return []
    return [f"none of these sessions falls within {clock.period}. Check their dates, and `time.start`."]


def _any_in_run(sessions: Sequence[Session], clock: Clock) -> bool:
    start_s = clock.times[0].timestamp()
    end_s = start_s + STEP_S * clock.steps
    return any(each.departure_s > start_s and each.arrival_s < end_s for each in sessions)


def _coverage_warnings(sessions: Sequence[Session], clock: Clock, shift_days: int) -> list[str]:
    """A day without sessions is no fault, unless the file does not reach it."""
    zone = clock.times[0].tzinfo
    first = datetime.fromtimestamp(sessions[0].arrival_s, zone).date()
    last = datetime.fromtimestamp(sessions[-1].arrival_s, zone).date()
    days = list(clock.days)
    if first <= days[0] and days[-1] <= last:
        return []
    span = f"its sessions arrive from {first} to {last}" + (" once they are moved" if shift_days else "")
    if _any_in_run(sessions, clock):
        return [f"{span}, so no car arrives on the run's other days."]
    weeks = max((days[0] - first).days // 7 - 1, -((last - days[0]).days // 7))
    advice = (
        f"Check `time.start`, or move them by whole weeks, as with `shift_days: {shift_days + 7 * weeks}`."
    )
    return [f"{span}, so the run has none. {advice}"]
