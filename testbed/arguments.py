"""The options that several commands share, and the parsers of compound arguments."""

import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import click
import yaml

from scenarios.errors import InputError

_MOST_DATES = 3660
_READING = {  # each key that says how to read a data file, with its option's metavar and help
    "timezone": ("Z", "The zone of times that have no offset, if the file names none."),
    "sheet": ("NAME", "The sheet of a workbook."),
    "encoding": ("NAME", "The code page of a text file, such as cp1250."),
    "decimal": ("point|comma", "The decimal mark, if the numbers do not show it."),
    "date_order": ("dmy|mdy|ymd", "The order within a date, if the dates do not show it."),
    "time_column": ("C", "The column of times, if there are several."),
    "stamps": ("start|middle|end", "Which point of its interval a time marks."),
    "interval_min": ("N", "The length of a row, in minutes."),
    "where": ("COLUMN=VALUE", "Read only such rows. May be repeated, also for more values of one column."),
    "duplicates": ("first|last|mean|sum", "What to make of several rows at one time."),
}


def reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command an option for each key that says how to read a data file."""
    extras: dict[str, dict[str, Any]] = {
        "interval_min": {"type": int},
        "where": {"multiple": True, "callback": _row_filters},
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
        text = re.sub(r"`where: \{'(.*?)': '(.*?)'\}`", _filter_as_typed, str(error))
        key_and_value = rf"`({'|'.join(_READING)}|column)(?::( [^`]*))?`"
        raise InputError(re.sub(key_and_value, _key_as_option, text)) from None


def _filter_as_typed(match: re.Match[str]) -> str:
    column, value = match.groups()
    argument = shlex.quote(f"{column}={value}")
    return f"`where: {argument}`"


def _key_as_option(match: re.Match[str]) -> str:
    key, value = match.groups(default="")
    return f"`{_flag(key)}{value}`"


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _row_filters(
    context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for column, value in _pairs(texts, "COLUMN=VALUE"):
        filters.setdefault(column, []).append(value)
    return filters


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
        listed = f"[{text}]"
        try:
            items = yaml.compose(listed, yaml.SafeLoader)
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
            ends = [date.fromisoformat(end.strip()) for end in part.split("..", 1)]
        except ValueError:
            raise click.BadParameter(
                f"{part!r} is not a date like 2022-05-09, or two with .. between."
            ) from None
        first, last = ends[0], ends[-1]
        days = (last - first).days + 1
        if not 0 < days <= _MOST_DATES:
            raise click.BadParameter(f"{part!r} must run forward, over at most {_MOST_DATES} days.")
        found += [first + timedelta(k) for k in range(days)]
    return found


def steps(text: str) -> list[int]:
    found: list[int] = []
    for part in re.split(r"[,\s]+", text.strip()):
        span = _step_range(part)
        if not span:
            raise click.BadParameter(
                f"{part!r} is not a step like 48, or a range like 44..52.", param_hint="--steps"
            )
        found += span
    return found


def _step_range(text: str) -> range:
    """Empty if the text is malformed, or its range runs backward."""
    match = re.fullmatch(r"([0-9]{1,6})(?:(?:\.\.|-)([0-9]{1,6}))?", text)
    if match is None:
        return range(0)
    first, last = match.groups(default=match[1])
    return range(int(first), int(last) + 1)


def _pairs(texts: tuple[str, ...], form: str) -> list[tuple[str, str]]:
    pairs = []
    for text in texts:
        key, equals, value = text.partition("=")
        if not key or not equals:
            raise click.BadParameter(f"{text!r} is not {form}")
        pairs.append((key.strip(), value))
    return pairs


scenario_argument = click.argument("scenario")
out_option = click.option(
    "--out", metavar="DIR", type=Path, help="The results folder.  [default: results/NAME]"
)
set_option = click.option(
    "--set",
    "overrides",
    metavar="KEY=VALUE",
    multiple=True,
    callback=overrides,
    help="Override a scenario key, such as forecast_error.load.std=0.2. May be repeated.",
)
no_report_option = click.option("--no-report", is_flag=True, help="Do not write report.html.")
allow_code_option = click.option(
    "--allow-code", is_flag=True, help="Run the plug-ins and components that the file names."
)
workers_option = click.option(
    "--workers", metavar="N", type=int, help="How many local processes.  [default: one a core]"
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
skip_changed_option = click.option(
    "--skip-changed", is_flag=True, help="Leave out files that were changed since the run, and use the rest."
)
figures_option = click.option(
    "--figures", metavar="DIR", type=Path, help="Also save every chart in this folder."
)
format_option = click.option(
    "--format",
    type=click.Choice(["png", "svg", "pdf"]),
    multiple=True,
    help="The file format of the saved charts. May be repeated.  [default: png]",
)
