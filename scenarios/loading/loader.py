"""From a scenario file, or an owner's file, to what a run needs."""

import tempfile
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

from scenarios import library
from scenarios.files.document import Document
from scenarios.loading.assembly import Assembler
from scenarios.loading.conflicts import check_control, check_extensions, check_owner
from scenarios.loading.diagnostics import Diagnostics
from scenarios.loading.event_checks import check_events
from scenarios.loading.inputs import Inputs
from scenarios.loading.plausibility import doubts
from scenarios.loading.snapshot import SCENARIO_FILE
from scenarios.loading.validation import validate
from scenarios.scenario import Portfolio, Scenario
from scenarios.spec.policies import PLUGIN_POLICY
from scenarios.spec.scenario import PortfolioSpec, ScenarioSpec


def load_scenario(
    source: str | Path | Scenario,
    overrides: Mapping[str, object] | None = None,
    policy: object = None,
    seed: int | None = None,
) -> Scenario:
    """Read a file or a bundled scenario, with `overrides` such as {"forecast_error.load.std": 0.2}.

    A loaded scenario's files are read again only for overrides, not for another policy or seed.
    """
    document = read_document(source)
    chosen = {"control.policy": policy, "seed": seed}
    if not isinstance(policy, str | None):
        chosen |= {"control.policy": PLUGIN_POLICY.name, "plugins.policy": policy}
    for key, value in (*(overrides or {}).items(), *(item for item in chosen.items() if item[1] is not None)):
        document.override(key, value)
    return _resolved(document, source if isinstance(source, Scenario) and not overrides else None)


def load_snapshot(
    files: Mapping[str, str],
    policy: str | None = None,
    seed: int | None = None,
    objects: Mapping[str, object] | None = None,
) -> Scenario:
    """From the text of a resolved scenario's files. Without `objects`, its plug-ins are not looked for."""
    with tempfile.TemporaryDirectory(prefix="testbed-") as folder:
        for name, text in files.items():
            Path(folder, name).write_bytes(text.encode())
        document = Document.read(Path(folder, SCENARIO_FILE))
        document.objects.update(objects or {})
        for key, value in ("control.policy", policy), ("seed", seed):
            if value is not None:
                document.override(key, value)
        return _resolved(document, None, to_run=objects is not None)


def load_portfolio(source: str | Path | Scenario, overrides: Mapping[str, object] | None = None) -> Portfolio:
    """Read an owner's file."""
    document = read_document(source)
    for key, value in (overrides or {}).items():
        document.override(key, value)
    spec = validate(diagnostics := Diagnostics(document), PortfolioSpec)
    inputs = Inputs(diagnostics)
    diagnostics.raise_errors()
    assert spec is not None
    portfolio = Assembler(spec, inputs).portfolio()
    for check in check_owner, check_events, check_extensions:
        check(portfolio, diagnostics)
    diagnostics.raise_errors()
    return replace(portfolio, warnings=diagnostics.warnings)


def read_document(source: str | Path | Scenario) -> Document:
    """A document of one's own, to override."""
    return (
        deepcopy(source.document) if isinstance(source, Scenario) else Document.read(library.locate(source))
    )


def is_owners_file(source: str | Path | Scenario) -> bool:
    return not isinstance(source, Scenario) and not read_document(source).data.keys() & {"network", "market"}


def _resolved(document: Document, loaded: Scenario | None, to_run: bool = True) -> Scenario:
    spec = validate(diagnostics := Diagnostics(document), ScenarioSpec)
    if loaded is not None:
        scenario = replace(loaded, document=document, spec=spec or loaded.spec)
    else:
        inputs = Inputs(diagnostics)
        diagnostics.raise_errors()
        assert spec is not None
        scenario = Assembler(spec, inputs).scenario(spec)
        for place, doubt in doubts(scenario):
            diagnostics.warn(place, doubt)
        check_events(scenario, diagnostics)
        scenario = replace(scenario, warnings=diagnostics.warnings)
    check_control(scenario, diagnostics)
    if to_run:
        check_extensions(scenario, diagnostics)
    diagnostics.raise_errors()
    return scenario
