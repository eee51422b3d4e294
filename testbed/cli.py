"""The commands of the command line. Each imports what it needs when it runs, so that --help is fast."""

import json
import re
import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

import testbed
from controllers.errors import InfeasibleError, SolverError
from scenarios.spec.policies import POLICIES
from testbed import arguments
from testbed.failures import Program
from testbed.wording import counted


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="microgrid-testbed")
def main() -> None:
    """Plan and simulate an aggregation of microgrids.

    SCENARIO is a YAML file or a bundled name. Try: testbed run ieee13

    Exit status: 0 done, 2 bad input, 3 no feasible day-ahead plan, 1 any other failure.
    """


@main.command()
@arguments.scenario_argument
@arguments.out_option
@click.option("--policy", metavar="P", help=f"One of {', '.join(POLICIES)}.  [default: the scenario's]")
@click.option("--seed", metavar="N", type=int, help="Seed of the forecast errors.  [default: the scenario's]")
@arguments.set_option
@arguments.allow_code_option
@arguments.no_report_option
def run(
    scenario: str,
    out: Path | None,
    policy: str | None,
    seed: int | None,
    overrides: dict[str, object],
    allow_code: bool,
    no_report: bool,
) -> None:
    """Plan each day ahead, then simulate it."""
    from testbed.api import load_and_warn

    loaded = load_and_warn(scenario, overrides, policy, seed)
    _execute(loaded, simulated=True, out=out, allow_code=allow_code, report=not no_report)


@main.command()
@arguments.scenario_argument
@arguments.out_option
@arguments.set_option
@arguments.allow_code_option
@arguments.no_report_option
def plan(
    scenario: str, out: Path | None, overrides: dict[str, object], allow_code: bool, no_report: bool
) -> None:
    """Make the day-ahead plan alone."""
    loaded = testbed.load(scenario, overrides=overrides)
    _execute(loaded, simulated=False, out=out, allow_code=allow_code, report=not no_report)


@main.command()
@click.argument("scenario", default="ieee13")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8350, show_default=True, help="0 takes a free one."
)
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(path_type=Path),
    default="saved",
    show_default=True,
    help="Where the page saves scenarios.",
)
@arguments.set_option
@arguments.allow_code_option
def live(
    scenario: str, port: int, no_browser: bool, out: Path, overrides: dict[str, object], allow_code: bool
) -> None:
    """Serve the classroom page on this machine, until Ctrl-C. SCENARIO is ieee13 by default."""
    from testbed.classroom.server import serve

    loaded = testbed.load(scenario, overrides=overrides)
    serve(loaded, port=port, out=out, allow_code=allow_code, opens_browser=not no_browser, say=click.echo)


@main.command("serve-mgcc")
@click.argument("file")
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=5601, show_default=True, help="0 takes a free one."
)
@arguments.out_option
@arguments.set_option
@arguments.allow_code_option
def serve_mgcc(
    file: str, host: str, port: int, out: Path | None, overrides: dict[str, object], allow_code: bool
) -> None:
    """Serve one microgrid from its owner's FILE, for one run.

    This process is the microgrid central controller (MGCC), and the aggregator supervisor (AGS) runs
    elsewhere. The units, costs and load stay here. The protocol has no authentication, so reach it through
    a tunnel.
    """
    from scenarios.loading.loader import load_portfolio
    from scenarios.plugins.references import require_permission
    from testbed.serving.server import serve_run

    portfolio = load_portfolio(file, overrides)
    require_permission(portfolio.spec, portfolio.document, allow_code)
    for message in portfolio.warnings:
        warnings.warn(message, UserWarning, stacklevel=1)
    if out is None:
        out = _default_folder(portfolio.name)
    summary = serve_run(portfolio, host, port, out, click.echo)
    own = summary.get("actual", summary["planned"])
    costs = ", ".join(f"{key} {value:z.2f}" for key, value in own.items() if value is not None)
    click.echo(f"The run is over. Your own figures: {costs or 'unknown'}\nYour results are in {out}")


@main.command()
@arguments.scenario_argument
@arguments.set_option
@click.option(
    "--allow-code", is_flag=True, help="Compile the Modelica sources, and ask each simulator for its models."
)
def check(scenario: str, overrides: dict[str, object], allow_code: bool) -> None:
    """Validate a scenario, or an owner's file, and say what was read."""
    click.echo(testbed.check(scenario, overrides=overrides, allow_code=allow_code))


@main.command()
@arguments.scenario_argument
@click.option(
    "--runs", metavar="N", type=int, required=True, help="How many seeds, from the scenario's own on."
)
@click.option(
    "--policies",
    metavar="P,Q",
    callback=arguments.names,
    help=f"Any of {', '.join(POLICIES)}.  [default: the scenario's]",
)
@click.option(
    "--vary", metavar="KEY=X,Y", multiple=True, callback=arguments.varied,
    help="Run each of these values of a scenario key. May be repeated, for all combinations.",
)  # fmt: skip
@click.option(
    "--dates", metavar="FIRST..LAST", callback=arguments.dates,
    help="Run each of these days, and pool them. Takes dates and ranges, with commas between.",
)  # fmt: skip
@arguments.set_option
@arguments.allow_code_option
@arguments.workers_option
@arguments.scheduler_option
@click.option("--out", metavar="DIR", type=Path, required=True, help="The study's folder.")
def study(scenario: str, out: Path, **options: Any) -> None:
    """Run a Monte Carlo study over seeds, policies, values and days.

    The same command again resumes a study that was stopped, or adds to one.
    """
    with _resumable(out):
        result = testbed.study(scenario, out=out, progress=True, **options)
    click.echo(f"{result}\n\nResults are in {out}; start with {out / 'report.html'}")
    counts = result.summary["runs"]
    if not counts["ok"]:
        raise _lost_runs(f"no run succeeded. See {out / 'runs.csv'}", counts["failed"])


@main.command()
@click.option(
    "--policies",
    metavar="P,Q",
    required=True,
    callback=arguments.names,
    help=f"Any of {', '.join(POLICIES)}.",
)
@click.option("--out", metavar="DIR", type=Path, required=True, help="The benchmark's folder.")
@click.option(
    "--suite", metavar="quick|full", default="quick", show_default=True, help="Which days and seeds."
)
@click.option(
    "--set", "overrides", metavar="KEY=VALUE", multiple=True, callback=arguments.overrides,
    help="A key of control or plugins, or microgrids.*.mgcc. Each policy is then scored as it is and, as "
    "POLICY+set, with these. May be repeated.",
)  # fmt: skip
@arguments.allow_code_option
@arguments.workers_option
@arguments.scheduler_option
def benchmark(out: Path, **options: Any) -> None:
    """Score policies, or your own controller, on a fixed suite of cases.

    The same command again resumes a benchmark that was stopped, or adds policies to one.
    """
    with _resumable(out):
        made = testbed.benchmark(out=out, progress=True, **options)
    click.echo(f"{made}\n\nThe scores are in {out / 'scores.csv'}; start with {out / 'report.html'}")
    counts = json.loads((out / "summary.json").read_bytes())["runs"]
    if lost := counts["failed"] + counts["infeasible"]:
        message = f"{counted(lost, 'run')} gave no result, so scores are missing. See {out / 'runs.csv'}"
        raise _lost_runs(message, counts["failed"])


@main.command()
@click.argument("folder", metavar="DIR", type=Path)
@arguments.figures_option
@arguments.format_option
@arguments.skip_changed_option
def report(folder: Path, figures: Path | None, format: tuple[str, ...], skip_changed: bool) -> None:
    """Build report.html again, from a stored run, study or benchmark."""
    _publish(testbed.report(folder, skip_changed=skip_changed), folder, figures, format)


@main.command()
@click.argument("folders", metavar="DIR DIR...", type=Path, nargs=-1, required=True)
@click.option(
    "--out",
    metavar="DIR",
    type=Path,
    default="results/comparison",
    show_default=True,
    help="The page's folder.",
)
@arguments.figures_option
@arguments.format_option
@arguments.skip_changed_option
def compare(
    folders: tuple[Path, ...], out: Path, figures: Path | None, format: tuple[str, ...], skip_changed: bool
) -> None:
    """Set stored runs, or studies, side by side."""
    made = testbed.compare(*folders, skip_changed=skip_changed)
    click.echo(f"{made}\n")
    _publish(made, out, figures, format)


@main.command()
@click.option(
    "--out",
    metavar="DIR",
    type=Path,
    required=True,
    help="The folder for the page, its figures and the plans.",
)
@arguments.format_option
def paper(out: Path, format: tuple[str, ...]) -> None:
    """Reproduce the paper's two case studies. Takes a minute or two."""
    from testbed.reproduction.api import FIGURES

    made = testbed.paper(out=out, progress=True)
    click.echo(f"{made}\n")
    _publish(made, out, out / FIGURES, format)


@main.command()
@click.argument("folder", metavar="DIR", type=Path)
@click.option(
    "--steps",
    metavar="N,FIRST..LAST",
    multiple=True,
    help="Counted from 0 at the first midnight.  [default: all]",
)
@click.argument("more", metavar="", nargs=-1)
@click.option(
    "--time-limit", metavar="S", type=float, default=10.0, show_default=True, help="Seconds for each step."
)
@arguments.skip_changed_option
def certify(
    folder: Path, steps: tuple[str, ...], more: tuple[str, ...], time_limit: float, skip_changed: bool
) -> None:
    """Prove with SCIP how near a stored plan is to the optimum."""
    if more and not steps:
        raise click.UsageError(f"Got unexpected extra argument ({more[0]})")
    chosen = arguments.steps(",".join((*steps, *more))) if steps else None
    results = testbed.open_results(folder, skip_changed=skip_changed)
    click.echo(testbed.certify(results, steps=chosen, time_limit_s=time_limit, progress=True))


@main.command()
@click.argument("file", type=Path)
@click.option("--kind", metavar="K", help="load, solar or wind.  [default: each that the columns name]")
@click.option("--forecast", metavar="COLUMN", help="The day-ahead forecast.  [default: found by its name]")
@click.option("--measured", metavar="COLUMN", help="The measurement.  [default: found by its name]")
@click.option(
    "--capacity", metavar="COLUMN", help="The installed power, or ''.  [default: found by its name]"
)
@arguments.reading
def calibrate(file: Path, **columns: Any) -> None:
    """Fit the error model to a file of forecasts and measurements."""
    from testbed.commands.calibrate import as_yaml

    with arguments.keys_as_options():
        click.echo(as_yaml(testbed.calibrate(file, **columns)))


@main.command()
@click.argument("file", type=Path)
@click.option("--column", metavar="C", help="Its name in the header.  [default: the only column of numbers]")
@arguments.reading
def series(file: Path, column: str | None, **keys: Any) -> None:
    """Print a column of a CSV or Excel file as it is read.

    Times are the starts of the file's own intervals, in UTC, and values keep its unit. Each option is also
    a key of a series in a scenario: --date-order is `date_order`.
    """
    from testbed.commands.series import as_csv

    with arguments.keys_as_options():
        click.echo(as_csv(testbed.read_series(file, column, **keys)))


@main.command()
def schema() -> None:
    """Print the JSON Schema of a scenario file, for editors."""
    from scenarios.spec.schema import schema_text

    click.echo(schema_text(), nl=False)


@main.command("list")
def list_() -> None:
    """List the bundled scenarios and lessons."""
    from scenarios.library import list_lessons

    formatter = click.HelpFormatter()
    formatter.write_dl(list(testbed.list_scenarios().items()))
    with formatter.section("Notebooks to copy with `testbed new`; `lessons` names them all"):
        formatter.write_dl(list(list_lessons().items()))
    click.echo(formatter.getvalue(), nl=False)


@main.command()
@click.argument("name")
@click.argument("folder", metavar="DIR", type=Path)
def new(name: str, folder: Path) -> None:
    """Copy a bundled scenario with its data, or a lesson, to DIR."""
    from scenarios.library import first_run

    path = str(testbed.new(name, folder))
    quoted = shlex.quote(f"./{path}" if path.startswith("-") else path)  # or it would read as an option
    if path.endswith(".yaml"):
        click.echo(f"Wrote {path}. Edit it, then: {first_run(name).format(quoted)}")
    else:
        click.echo(f"Copied to {folder}. With the extra `lessons` installed: jupyter lab {quoted}")


@contextmanager
def _resumable(out: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # the printed results carry the same warnings
            yield
    except KeyboardInterrupt:
        click.echo(f"\nFinished runs are kept in {out}. Repeat the command to go on.", err=True)
        raise


def _lost_runs(message: str, failed: int) -> Exception:
    return SolverError(message) if failed else InfeasibleError(message)


def _publish(made: "testbed.Report", out: Path, figures: Path | None, formats: tuple[str, ...]) -> None:
    if formats and figures is None:
        raise click.UsageError("--format needs --figures DIR, to say where the charts go.")
    click.echo(f"The report is {made.save(out)}")
    if figures is not None:
        distinct = list(dict.fromkeys(formats)) if formats else ["png"]
        count = sum(len(made.save_figures(figures, format)) for format in distinct)
        click.echo(f"{count} figures are in {figures}")


def _default_folder(name: str) -> Path:
    safe_name = re.sub(r"[^\w.-]+", "_", name)[:60].strip(".")
    return Path("results", safe_name or "scenario")


def _execute(
    scenario: "testbed.Scenario", *, simulated: bool, out: Path | None, allow_code: bool, report: bool
) -> None:
    from testbed.execution import execute
    from testbed.storage.folder import REPORT

    if out is None:
        out = _default_folder(scenario.name)
    results = execute(
        scenario, simulated=simulated, out=out, allow_code=allow_code, progress=True, report=report
    )
    earlier = results.save(out, report=report)
    where = f"Results are in {out}"
    if report:
        where += f"; start with {out / REPORT}"
    click.echo(f"{results}\n\n{where}")
    if earlier is not None:
        click.echo(f"The results that were there are now in {earlier}")
