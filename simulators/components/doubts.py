"""What speaks against the components' outputs, once a run has ended."""

from collections.abc import Iterator, Sequence

import numpy as np

from scenarios.arrays import Bools
from scenarios.components.ports import AVAILABLE, Port
from scenarios.components.wiring import Variable
from simulators.components.boundary import END, MAX, MIN
from simulators.components.exchange import Exchange

_FAR = 200  # times the forecast, or a share of it
_ASKED_KW = 1e-3  # a set-point that is more than a solver's rounding


def doubts(exchange: Exchange) -> list[str]:
    finders = _stopped_early, _missed_steps, _gave_zero, _far_from_forecast, _unknown_values
    return [doubt for find in finders for doubt in find(exchange)]


def _missed_steps(exchange: Exchange) -> Iterator[str]:
    ticks = exchange.parts.ticks
    for name, proxy in exchange.parts.proxies.items():
        sources = [link.source for link in exchange.wiring.links_into(name)]
        is_set = any(isinstance(source, Port) and source.name.startswith("set_") for source in sources)
        if is_set and proxy.longest_step > ticks.per_step:
            seconds = proxy.longest_step / ticks.of(1)
            yield f"{proxy.label} takes steps of up to {seconds:g} s, so it misses set-points."
        if proxy.omitted is not None:
            attribute, time = proxy.omitted
            yield f"{proxy.label} gave no {attribute} in {ticks.label(time)}. Its last value then holds."


def _far_from_forecast(exchange: Exchange) -> Iterator[str]:
    for profile in exchange.portfolio.profiles:
        peak_kw = exchange.peak_kw.get(profile.key, 0.0)
        forecast_kw = profile.forecast.max() * profile.kw_per_level
        if peak_kw and forecast_kw and exchange.is_whole and not 1 / _FAR < peak_kw / forecast_kw < _FAR:
            port = exchange.wiring.driven_profiles[profile.key]
            yield (
                f"{exchange.label_of(port)} gave {port} a peak of {peak_kw:.4g} kW, which is implausibly "
                f"far from the forecast's {forecast_kw:.4g} kW. Check its `unit`."
            )


def _unknown_values(exchange: Exchange) -> Iterator[str]:
    for link, step in exchange.unknown.items():
        given = "kept its last value" if link.delay_s else "was given NaN"
        when = exchange.portfolio.clock.label(step)
        yield f"{link.target} {given} where the power flow had no solution, first in {when}."


def _stopped_early(exchange: Exchange) -> Iterator[str]:
    parts = exchange.parts
    for name, proxy in parts.proxies.items():
        links = exchange.wiring.links_from(name)
        if proxy.last_step is None or not (links or exchange.wiring.components[name].recorded):
            continue
        held = "Its last values"
        if len(links) == 1 and parts.units[links[0]].target == "kW" and links[0] in exchange.variables:
            convert = parts.units[links[0]].convert
            recording = exchange.recording_of(exchange.variables[links[0]][0])
            columns = [recording.column[variable] for variable in exchange.variables[links[0]]]
            held = f"Its {convert(recording.steps[-1][END, columns]).sum():.4g} kW"
        when = parts.ticks.label(proxy.last_step)
        yield f"{proxy.label} took its last step in {when}. {held} then hold to the end of the run."


def _gave_zero(exchange: Exchange) -> Iterator[str]:
    """Of the power that a component gives a port or, if it gives none, of all that is recorded of it."""
    for name, component in exchange.wiring.components.items():
        powers: dict[Port, list[Variable]] = {}
        for link in exchange.wiring.links_from(name):
            if isinstance(link.target, Port) and link.target.name in (AVAILABLE, "p_kw"):
                powers.setdefault(link.target, []).extend(exchange.variables[link])
        for port, variables in powers.items():
            is_asked = np.abs(exchange.set_kw[port.member]) > _ASKED_KW if port.name == "p_kw" else None
            if days := _whole_days(exchange, _is_zero(exchange, variables), is_asked):
                yield f"{component.label} gave 0 for {port} all day, {days}. Does it lack an input?"
        watched = (each.variable for recording in exchange.recordings.values() for each in recording.watched)
        recorded = [variable for variable in watched if variable.component == name]
        if recorded and not powers and (days := _whole_days(exchange, _is_zero(exchange, recorded), None)):
            yield f"{component.label} gave nothing but 0 all day, {days}. Does it lack an input?"


def _is_zero(exchange: Exchange, variables: Sequence[Variable]) -> Bools:
    """In each step so far. They are all of one component."""
    recording = exchange.recording_of(variables[0])
    columns = [recording.column[variable] for variable in variables]
    return np.array([not step[[MIN, MAX]][:, columns].any() for step in recording.steps], dtype=bool)


def _whole_days(exchange: Exchange, is_zero: Bools, is_asked: Bools | None) -> str:
    """Names the days. Zero is the right answer on one on which nothing `is_asked`."""
    dates = [
        date
        for date, at in exchange.parts.ticks.clock.days.items()
        if at.stop <= len(is_zero) and is_zero[at].all() and (is_asked is None or is_asked[at].any())
    ]
    if not dates:
        return ""
    return f"on {dates[0]}" + (f" and {len(dates) - 1} more" if len(dates) > 1 else "")
