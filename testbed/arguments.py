"""The command line's compound arguments."""

import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from typing import Any

import click
import yaml

from scenarios.errors import InputError

_MOST_DATES = 3660
_READING = {
    "timezone": ("Z", "The zone of times that have no offset, if the file names none."),
    "sheet": ("NAME", "The sheet of a workbook."),
    "encoding": ("NAME", "The code page of a text file, such as cp1250."),
    "decimal": ("point|comma", "The decimal mark, if the numbers do not show it."),
    "date_order": ("dmy|mdy|ymd", "The order within a date, if the dates do not show it."),
    "time_column": ("C", "The column of times, if there are several."),
    "stamps": ("start|end", "Which end of its interval a time marks."),
    "interval_min": ("N", "The length of a row, in minutes."),
    "where": ("COLUMN=VALUE", "Read only such rows. May be repeated."),
    "duplicates": ("first|last|mean|sum", "What to make of several rows at one time."),
}


def reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command an option for each key that says how to read a data file."""
    extras: dict[str, dict[str, Any]] = {
        "interval_min": {"type": int},
        "where": {"multiple": True, "callback": lambda _, __, texts: dict(_pairs(texts, "COLUMN=VALUE"))},
    }
    for key, (metavar, text) in reversed(_READING.items()):
        command = click.option(_flag(key), metavar=metavar, help=text, **extras.get(key, {}))(command)
    return command


@contextmanager
def keys_as_options() -> Iterator[None]:
    """Where an error advises `decimal: comma`, a command takes `--decimal comma`."""
    try:
        yield
    except InputError as error:
        text = re.sub(
            r"`where: \{'(.*?)': '(.*?)'\}`",
            lambda m: f"`where: {shlex.quote(f'{m[1]}={m[2]}')}`",
            str(error),
        )
        keys = rf"`({'|'.join(_READING)}|column)(?::( [^`]*))?`"
        raise InputError(re.sub(keys, lambda m: f"`{_flag(m[1])}{m[2] or ''}`", text)) from None


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def overrides(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    return dict(_pairs(texts, "KEY=VALUE, such as forecast_error.load.std=0.2"))


def varied(
    context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[str]]:
    """Each key's values as typed. They are split as a YAML list, so a value may hold commas in brackets."""
    axes: dict[str, list[str]] = {}
    for key, text in _pairs(texts, "KEY=X,Y, such as forecast_error.load.std=0.1,0.2"):
        if key in axes:
            raise click.BadParameter(f"{key} is given twice. Put all its values in one list.")
        try:
            items = yaml.compose(listed := f"[{text}]", yaml.SafeLoader)
        except (yaml.YAMLError, RecursionError):
            items = None
        if not isinstance(items, yaml.SequenceNode):
            raise click.BadParameter(f"{text!r} is not a list of values with commas between them.")
        axes[key] = [listed[item.start_mark.index : item.end_mark.index] for item in items.value]
    return axes


def names(context: click.Context, parameter: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def dates(context: click.Context, parameter: click.Parameter, text: str | None) -> list[date] | None:
    if text is None:
        return None
    found: list[date] = []
    for part in text.split(","):
        try:
            first, *rest = (date.fromisoformat(end.strip()) for end in part.split("..", 1))
        except ValueError:
            raise click.BadParameter(
                f"{part!r} is not a date like 2022-05-09, or two with .. between."
            ) from None
        days = (rest[0] - first).days + 1 if rest else 1
        if not 0 < days <= _MOST_DATES:
            raise click.BadParameter(f"{part!r} must run forward, over at most {_MOST_DATES} days.")
        found += [first + timedelta(k) for k in range(days)]
    return found


def steps(text: str) -> list[int]:
    found: list[int] = []
    for part in re.split(r"[,\s]+", text.strip()):
        ends = re.fullmatch(r"([0-9]{1,6})(?:(?:\.\.|-)([0-9]{1,6}))?", part)
        if not ends or int(ends[2] or ends[1]) < int(ends[1]):
            raise click.BadParameter(
                f"{part!r} is not a step like 48, or a range like 44..52.", param_hint="--steps"
            )
        found += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    return found


def _pairs(texts: tuple[str, ...], form: str) -> list[tuple[str, str]]:
    for text in texts:
        if not re.match(r"[^=]+=", text):
            raise click.BadParameter(f"{text!r} is not {form}")
    return [(key.strip(), value) for key, _, value in (text.partition("=") for text in texts)]
