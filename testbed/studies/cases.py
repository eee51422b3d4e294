"""From a user's request to a study's design, with every case read and checked before any run starts."""

import base64
import hashlib
import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from datetime import date
from itertools import pairwise, product
from math import prod
from numbers import Integral
from pathlib import Path
from typing import Any

import cloudpickle

from scenarios.errors import InputError, suggestion
from scenarios.files.document import Document, Key
from scenarios.loading.loader import load_scenario, read_document
from scenarios.loading.snapshot import snapshot
from scenarios.plugins.references import extensions, require_permission
from scenarios.scenario import Scenario
from scenarios.spec.policies import DEFAULT_POLICY, POLICIES
from testbed.progress import Progress
from testbed.studies.design import Case, Design
from testbed.studies.job import OBJECTS

Files = dict[str, str]
MOST_RUNS = 1_000_000
_OWN_OPTIONS = {"seed": "--runs", "control.policy": "--policies"}


def lay_out(
    source: str | Path | Scenario,
    *,
    runs: int,
    policies: Sequence[str] | None,
    vary: Mapping[str, Iterable[object]],
    dates: Iterable[object] | None,
    overrides: Mapping[str, object],
    allow_code: bool,
    progress: Progress,
) -> tuple[Design, dict[str, Files]]:
    """The design, and the resolved files of each case by its fingerprint."""
    require_count(runs, "runs")
    chosen = None if policies is None else checked_policies(policies)
    axes = {key: _listed(values, f"the values of {key}") for key, values in vary.items()}
    days = [{}] if dates is None else [{"time.start": day} for day in _listed(dates, "the dates")]
    count = len(days) * prod(map(len, axes.values()))
    total = count * runs * (1 if chosen is None else len(chosen))
    if total > MOST_RUNS:
        raise InputError(f"this study would have {total:,} runs; the most is {MOST_RUNS:,}.")

    document = read_document(source)
    texts: dict[str, str] = {}
    cases: list[Case] = []
    files: dict[str, Files] = {}
    first_warnings: dict[str, str] = {}  # one for each key, since each date would word it anew
    for values in product(*axes.values()):
        varied = dict(zip(axes, values, strict=True))
        as_read = _as_read(document, overrides, varied, dated=dates is not None)
        spans = []
        for day in days:
            progress("Reading the cases", len(cases), count)
            scenario = load_scenario(source, {**overrides, **varied, **day})
            _require_repeatable(scenario, allow_code)
            checked = [scenario, *(load_scenario(scenario, policy=policy) for policy in chosen or ())]
            for message in (message for each in checked for message in each.warnings):
                place = ": ".join(message.split(": ")[:2])
                first_warnings.setdefault(place, message)
            if not cases:
                first = scenario.spec
            # Cases mostly share their network and history, which are then held once.
            resolved = {name: texts.setdefault(text, text) for name, text in resolved_files(scenario).items()}
            fingerprint = fingerprint_of(resolved)
            files[fingerprint] = resolved
            time = scenario.spec.time
            cases.append(
                Case(
                    number=len(cases) + 1,
                    values=as_read,
                    date=time.start.isoformat(),
                    fingerprint=fingerprint,
                    is_reread=scenario.is_reread,
                )
            )
            spans.append((time.start, time.days))
        _refuse_overlap(spans)
    _refuse_duplicates(cases)
    for message in first_warnings.values():
        warnings.warn(message, UserWarning, stacklevel=3)
    seeds = list(range(first.seed, first.seed + runs))
    if chosen is None:
        chosen = [first.control.policy]
    design = Design(
        name=first.name,
        keys=list(axes),
        cases=cases,
        policies=chosen,
        seeds=seeds,
        description=first.description,
    )
    return design, files


def resolved_files(scenario: Scenario) -> Files:
    neutral = load_scenario(scenario, policy=DEFAULT_POLICY.name, seed=0)  # each run sets its own
    return snapshot(neutral) | _objects(scenario)


def fingerprint_of(files: Files) -> str:
    return hashlib.sha256(json.dumps(files, sort_keys=True).encode()).hexdigest()


def _require_repeatable(scenario: Scenario, allow_code: bool) -> None:
    spec = scenario.spec
    document = scenario.document
    require_permission(spec, document, allow_code)
    served: list[Key] = [("microgrids", k, "address") for k, m in enumerate(spec.microgrids) if m.address]
    served += [key for key, each in extensions(spec).items() if getattr(each, "connect", None)]
    if served:
        raise document.error(
            served[0], "what another party serves is there for one run, so a study cannot use it."
        )


def _objects(scenario: Scenario) -> Files:
    """The plug-ins given as Python objects, pickled. Each run gets its own copy, in their present state."""
    objects = dict(scenario.document.objects)
    if not objects:
        return {}
    try:
        return {OBJECTS: base64.b64encode(cloudpickle.dumps(objects)).decode()}
    except Exception as error:  # whatever the object's own pickling raises
        raise InputError(f"{', '.join(objects)} cannot be sent to the workers: {error}.") from None


def require_count(value: object, what: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise InputError(f"the number of {what} must be a whole number, 1 or more, not {value!r}.")


def _listed(values: Any, what: str) -> list[Any]:
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{what} must be a list, not {values!r}.")
    listed = list(values)
    if not listed:
        raise InputError(f"{what} must not be empty.")
    return listed


def checked_policies(policies: Sequence[str]) -> list[str]:
    listed = _listed(policies, "the policies")
    for k, policy in enumerate(listed):
        if policy not in POLICIES:
            raise InputError(f"{policy!r} is not a policy. {suggestion(str(policy), POLICIES)}")
        if policy in listed[:k]:
            raise InputError(f"the policy {policy} is given twice.")
    return listed


def _as_read(
    document: Document, overrides: Mapping[str, object], varied: Mapping[str, object], dated: bool
) -> dict[str, Any]:
    """The varied values as the scenario reads them, so that 0.10 and 0.1 are one case.

    One setting must not replace another, or runs would bear a label that they never had.
    """
    scratch = deepcopy(document)
    own = dict(_OWN_OPTIONS)
    if dated:
        own["time.start"] = "--dates"
    settings = [(f"--set {key}", key, value) for key, value in overrides.items()]
    settings += [(f"--vary {key}", key, value) for key, value in varied.items()]
    settings += [(option, key, "its own") for key, option in own.items()]
    read: dict[str, tuple[Key, Any]] = {}
    for name, key, value in settings:
        place = scratch.override(key, value)
        for other, (there, held) in read.items():
            # A varied key may go inside a value that was set, and one --set may replace another.
            either_varied = name.startswith("--vary") or other.startswith("--vary")
            covered = either_varied and there[: len(place)] == place
            altered = other.startswith("--vary") and not _holds(scratch, there, held)
            if covered or altered:
                raise InputError(f"{name} would undo {other}. Leave one out, or give the wider key first.")
        read[name] = place, deepcopy(scratch.value(place))
    return {key: _canonical(read[f"--vary {key}"][1]) for key in varied}


def _holds(document: Document, key: Key, value: Any) -> bool:
    """Whether the document still has all of this value there. A mapping may have gained keys."""
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return all(_holds(document, (*key, part), item) for part, item in items)
    try:
        return value is None or bool(document.value(key) == value)
    except (LookupError, TypeError):
        return False


def _canonical(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _canonical(item) for key, item in sorted(value.items())}
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _refuse_overlap(spans: list[tuple[date, int]]) -> None:
    for (day, days), (following, _) in pairwise(sorted(spans)):
        if day == following:
            raise InputError(f"the date {day} is given twice.")
        if (following - day).days < days:
            raise InputError(
                f"runs of {days} days from {day} and from {following} overlap, so they are not separate "
                "samples. Choose dates further apart, or set time.days=1."
            )


def _refuse_duplicates(cases: list[Case]) -> None:
    seen: set[str] = set()
    for case in cases:
        if case.label in seen:
            raise InputError(f"a varied value is given twice: {case.label}.")
        seen.add(case.label)
