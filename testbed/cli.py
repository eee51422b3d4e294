"""The command line."""

import re
import shlex
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import testbed
from controllers.errors import InfeasibleError, SolverError
from scenarios.errors import InputError

_STATUS = {InputError: 2, InfeasibleError: 3, SolverError: 1, OSError: 1}


class _Program(click.Group):
    """Turns the failures that users can meet into one message and an exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except tuple(_STATUS) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(next(status for kind, status in _STATUS.items() if isinstance(error, kind)))


def _overrides(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    for text in texts:
        if not re.match(r"[^=]+=", text):
            raise click.BadParameter(f"{text!r} is not KEY=VALUE, such as forecast_error.load.std=0.2")
    return {key.strip(): value for key, _, value in (text.partition("=") for text in texts)}


_scenario = click.argument("scenario")
_out = click.option("--out", metavar="DIR", type=Path, help="The results folder.  [default: results/NAME]")
_set = click.option(
    "--set", "overrides", metavar="KEY=VALUE", multiple=True, callback=_overrides,
    help="Override a scenario key, such as forecast_error.load.std=0.2. May be repeated.",
)  # fmt: skip
_no_report = click.option("--no-report", is_flag=True, help="Do not draw the overview figure.")


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="microgrid-testbed")
def main() -> None:
    """Plan and simulate an aggregation of microgrids.

    SCENARIO is a YAML file or a bundled name. Try: testbed run ieee13

    Exit status: 0 done, 2 bad input, 3 no feasible day-ahead plan, 1 any other failure.
    """


@main.command()
@_scenario
@_out
@click.option("--policy", metavar="P", help="open_loop or replan.  [default: the scenario's]")
@click.option("--seed", metavar="N", type=int, help="Seed of the forecast errors.  [default: the scenario's]")
@_set
@_no_report
def run(
    scenario: str,
    out: Path | None,
    policy: str | None,
    seed: int | None,
    overrides: dict[str, object],
    no_report: bool,
) -> None:
    """Plan the day ahead, then simulate it."""
    from testbed.api import run_overrides

    overrides = run_overrides(overrides, policy, seed)
    _execute(testbed.run, testbed.load(scenario, overrides=overrides), out, no_report)


@main.command()
@_scenario
@_out
@_set
@_no_report
def plan(scenario: str, out: Path | None, overrides: dict[str, object], no_report: bool) -> None:
    """Make the day-ahead plan alone."""
    _execute(testbed.plan, testbed.load(scenario, overrides=overrides), out, no_report)


@main.command()
@_scenario
@_set
def check(scenario: str, overrides: dict[str, object]) -> None:
    """Validate a scenario and say what was read."""
    click.echo(testbed.check(scenario, overrides=overrides))


@main.command("list")
def list_() -> None:
    """List the bundled scenarios."""
    formatter = click.HelpFormatter()
    formatter.write_dl(list(testbed.list_scenarios().items()))
    click.echo(formatter.getvalue(), nl=False)


@main.command()
@click.argument("name")
@click.argument("folder", metavar="DIR", type=Path)
def new(name: str, folder: Path) -> None:
    """Copy a bundled scenario and its data to DIR, to edit."""
    path = str(testbed.new(name, folder))
    click.echo(f"Wrote {path}. Edit it, then: testbed run {shlex.quote('./' * path.startswith('-') + path)}")


def _execute(
    verb: Callable[..., "testbed.Results"], scenario: "testbed.Scenario", out: Path | None, no_report: bool
) -> None:
    from testbed.folder import require_usable
    from testbed.results import FILES, OVERVIEW

    out = out or Path("results") / (re.sub(r"[^\w.-]+", "_", scenario.name)[:60].strip(".") or "scenario")
    require_usable(out, FILES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the printed results carry the same warnings
        results = verb(scenario, progress=True)
    earlier = results.save(out, report=not no_report)
    click.echo(f"{results}\n\nResults are in {out}" + ("" if no_report else f"; start with {out / OVERVIEW}"))
    if earlier is not None:
        click.echo(f"The results that were there are now in {earlier}")
