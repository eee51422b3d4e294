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
from scenarios.loading.diagnostics import Faults
from scenarios.loading.event_checks import check_events
from scenarios.loading.inputs import Inputs
from scenarios.loading.plausibility import doubts
from scenarios.loading.snapshot import SCENARIO_FILE
from scenarios.loading.validation import validate
from scenarios.scenario import Estate, Scenario
from scenarios.spec.scenario import EstateSpec, ScenarioSpec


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
        chosen |= {"control.policy": "custom", "plugins.policy": policy}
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


def load_estate(source: str | Path | Scenario, overrides: Mapping[str, object] | None = None) -> Estate:
    """Read an owner's file."""
    document = read_document(source)
    for key, value in (overrides or {}).items():
        document.override(key, value)
    spec = validate(faults := Faults(document), EstateSpec)
    inputs = Inputs(faults)
    faults.raise_errors()
    assert spec is not None
    estate = Assembler(spec, inputs).estate()
    for check in check_owner, check_events, check_extensions:
        check(estate, faults)
    faults.raise_errors()
    return replace(estate, warnings=faults.warnings)


def read_document(source: str | Path | Scenario) -> Document:
    """A document of one's own, to override."""
    return (
        deepcopy(source.document) if isinstance(source, Scenario) else Document.read(library.locate(source))
    )


def is_owners_file(source: str | Path | Scenario) -> bool:
    return not isinstance(source, Scenario) and not read_document(source).data.keys() & {"network", "market"}


def _resolved(document: Document, loaded: Scenario | None, to_run: bool = True) -> Scenario:
    spec = validate(faults := Faults(document), ScenarioSpec)
    if loaded is not None:
        scenario = replace(loaded, document=document, spec=spec or loaded.spec)
    else:
        inputs = Inputs(faults)
        faults.raise_errors()
        assert spec is not None
        scenario = Assembler(spec, inputs).scenario(spec)
        for place, doubt in doubts(scenario):
            faults.warn(place, doubt)
        check_events(scenario, faults)
        scenario = replace(scenario, warnings=faults.warnings)
    check_control(scenario, faults)
    if to_run:
        check_extensions(scenario, faults)
    faults.raise_errors()
    return scenario
