"""From a scenario file, or an owner's file, to what a run needs."""

import tempfile
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

from scenarios import library
from scenarios.files.document import Document
from scenarios.loading.assembly import Assembler
from scenarios.loading.conflicts import check_control, check_extensions, check_owner, control_warnings
from scenarios.loading.connection_checks import check_wiring
from scenarios.loading.connections import read_wiring
from scenarios.loading.diagnostics import Diagnostics
from scenarios.loading.event_checks import check_events
from scenarios.loading.inputs import Inputs
from scenarios.loading.plausibility import doubts
from scenarios.loading.price_doubts import actual_price_doubts
from scenarios.loading.snapshot import SCENARIO_FILE
from scenarios.loading.validation import validate
from scenarios.plugins.references import Place, extensions, located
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
    for key, value in (overrides or {}).items():
        document.override(key, value)
    _set_policy_and_seed(document, policy, seed)
    if isinstance(source, Scenario) and not overrides:
        return _resolved(document, loaded=source)
    return _resolved(document)


def load_snapshot(
    files: Mapping[str, str],
    policy: str | None = None,
    seed: int | None = None,
    objects: Mapping[str, object] | None = None,
    place: Place | None = None,
) -> Scenario:
    """From the text of a resolved scenario's files. Without `objects`, its plug-ins are not looked for.

    With `place`, the files that its plug-ins and components name are looked for there.
    """
    with tempfile.TemporaryDirectory(prefix="testbed-") as folder:
        for name, text in files.items():
            Path(folder, name).write_bytes(text.encode())
        document = Document.read(Path(folder, SCENARIO_FILE))
        document.objects.update(objects or {})
        if place is not None:
            for key, extension in extensions(ScenarioSpec.model_validate(document.data)).items():
                document.value(key).update(located(extension, place))
        _set_policy_and_seed(document, policy, seed)
        return _resolved(document, to_run=objects is not None)


def load_portfolio(source: str | Path | Scenario, overrides: Mapping[str, object] | None = None) -> Portfolio:
    """Read an owner's file."""
    document = read_document(source)
    for key, value in (overrides or {}).items():
        document.override(key, value)
    diagnostics = Diagnostics(document)
    spec = validate(diagnostics, PortfolioSpec)
    inputs = Inputs(diagnostics)
    diagnostics.raise_errors()
    assert spec is not None
    portfolio = Assembler(spec, inputs).portfolio()
    portfolio = replace(portfolio, wiring=read_wiring(portfolio, diagnostics))
    check_wiring(portfolio, diagnostics)
    check_owner(portfolio, diagnostics)
    check_events(portfolio, diagnostics)
    check_extensions(portfolio, diagnostics)
    diagnostics.raise_errors()
    return replace(portfolio, warnings=diagnostics.warnings)


def read_document(source: str | Path | Scenario) -> Document:
    """The source's document. That of a loaded scenario is copied, so that overrides leave it alone."""
    if isinstance(source, Scenario):
        return deepcopy(source.document)
    return Document.read(library.locate(source))


def is_owners_file(source: str | Path | Scenario) -> bool:
    """Whether it is a file with neither a network nor a market."""
    return not isinstance(source, Scenario) and not read_document(source).data.keys() & {"network", "market"}


def _set_policy_and_seed(document: Document, policy: object, seed: int | None) -> None:
    """`policy` is a name or a plug-in. None leaves the document's own policy, or seed."""
    is_plugin = not isinstance(policy, str | None)
    if policy is not None:
        document.override("control.policy", PLUGIN_POLICY.name if is_plugin else policy)
    if seed is not None:
        document.override("seed", seed)
    if is_plugin:
        document.override("plugins.policy", policy)


def _resolved(document: Document, loaded: Scenario | None = None, to_run: bool = True) -> Scenario:
    """The checked scenario. Its data is taken from `loaded`, if given, and otherwise read from its files."""
    diagnostics = Diagnostics(document)
    spec = validate(diagnostics, ScenarioSpec)
    if loaded is not None:
        scenario = replace(loaded, document=document, spec=spec or loaded.spec)
    else:
        inputs = Inputs(diagnostics)
        diagnostics.raise_errors()
        assert spec is not None
        scenario = Assembler(spec, inputs).scenario(spec)
        for key, warning in (*doubts(scenario), *actual_price_doubts(scenario)):
            diagnostics.warn(key, warning)
        check_events(scenario, diagnostics)
        scenario = replace(scenario, wiring=read_wiring(scenario, diagnostics))
        check_wiring(scenario, diagnostics)
    check_control(scenario, diagnostics)
    if to_run:
        check_extensions(scenario, diagnostics)
    diagnostics.raise_errors()
    others = [warning for warning in scenario.warnings if warning not in scenario.control_warnings]
    others += [warning for warning in diagnostics.warnings if warning not in others]
    of_control = control_warnings(scenario)
    return replace(scenario, warnings=(*others, *of_control), control_warnings=of_control)
