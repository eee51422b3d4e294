"""From a user's request to a study's design, with every case read and checked before any run starts."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from datetime import date
from itertools import pairwise, product
from numbers import Integral
from pathlib import Path
from typing import Any, get_args

from scenarios.document import Document
from scenarios.errors import InputError, suggestion
from scenarios.loader import load_scenario, read_document
from scenarios.scenario import Scenario
from scenarios.snapshot import snapshot
from scenarios.spec import Policy
from testbed.progress import Progress
from testbed.studies.design import Case, Design

Files = dict[str, str]
MOST_RUNS = 1_000_000
_OWN_OPTIONS = {"seed": "--runs", "control.policy": "--policies"}


def lay_out(
    source: str | Path | Scenario,
    runs: int,
    policies: Sequence[str] | None,
    vary: Mapping[str, Iterable[object]],
    dates: Iterable[object] | None,
    overrides: Mapping[str, object],
    progress: Progress,
) -> tuple[Design, dict[str, Files]]:
    """The design, and the resolved files of each case by its fingerprint."""
    if isinstance(runs, bool) or not isinstance(runs, Integral) or runs < 1:
        raise InputError(f"the number of runs must be a whole number, 1 or more, not {runs!r}.")
    chosen = None if policies is None else _policies(policies)
    axes = {key: _listed(values, f"the values of {key}") for key, values in vary.items()}
    _refuse_clashes(list(axes), list(overrides), dates is not None)
    days = [{}] if dates is None else [{"time.start": day} for day in _listed(dates, "the dates")]
    count = len(days)
    for values in axes.values():
        count *= len(values)
    if (total := count * runs * len(chosen or [None])) > MOST_RUNS:
        raise InputError(f"this study would have {total:,} runs; the most is {MOST_RUNS:,}.")

    document, texts = read_document(source), dict[str, str]()
    cases: list[Case] = []
    files: dict[str, Files] = {}
    for values in product(*axes.values()):
        varied, spans = dict(zip(axes, values, strict=True)), []
        for day in days:
            progress("Reading the cases", len(cases), count)
            scenario = load_scenario(source, {**overrides, **varied, **day})
            for policy in chosen or ():
                load_scenario(scenario, policy=policy)
            if not cases:
                first = scenario.spec
            # Cases mostly share their network and history, which are then held once.
            resolved = snapshot(load_scenario(scenario, policy="replan", seed=0))
            resolved = {name: texts.setdefault(text, text) for name, text in resolved.items()}
            fingerprint = hashlib.sha256(json.dumps(resolved, sort_keys=True).encode()).hexdigest()
            files[fingerprint], time = resolved, scenario.spec.time
            label = _as_read(document, overrides, varied)
            cases.append(Case(len(cases) + 1, label, time.start.isoformat(), fingerprint, scenario.is_random))
            spans.append((time.start, time.days))
        _refuse_overlap(spans)
    _refuse_twins(cases)
    seeds = list(range(first.seed, first.seed + runs))
    return Design(first.name, list(axes), cases, chosen or [first.control.policy], seeds), files


def _listed(values: Any, what: str) -> list[Any]:
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{what} must be a list, not {values!r}.")
    if not (listed := list(values)):
        raise InputError(f"{what} must not be empty.")
    return listed


def _policies(policies: Sequence[str]) -> list[str]:
    listed = _listed(policies, "the policies")
    for k, policy in enumerate(listed):
        if policy not in get_args(Policy):
            raise InputError(f"{policy!r} is not a policy. {suggestion(str(policy), get_args(Policy))}")
        if policy in listed[:k]:
            raise InputError(f"the policy {policy} is given twice.")
    return listed


def _refuse_clashes(keys: list[str], fixed: list[str], dated: bool) -> None:
    """A value that another one replaces would label runs that never had it."""
    own = _OWN_OPTIONS | ({"time.start": "--dates"} if dated else {})
    for k, key in enumerate(keys):
        if key in own:
            raise InputError(f"{key} cannot be varied, because {own[key]} sets it.")
        if key in fixed:
            raise InputError(f"{key} is both varied and set. Leave one out.")
        for other in keys[k + 1 :]:
            if key.startswith(f"{other}."):
                raise InputError(f"varying {other} would undo the values of {key}. Give {other} first.")


def _as_read(
    document: Document, overrides: Mapping[str, object], varied: Mapping[str, object]
) -> dict[str, Any]:
    """The varied values as the scenario reads them, so that 0.10 and 0.1 are one case."""
    scratch = deepcopy(document)
    read = {
        key: deepcopy(scratch.override(key, value)) for key, value in (*overrides.items(), *varied.items())
    }
    return {key: _canonical(read[key]) for key in varied}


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


def _refuse_twins(cases: list[Case]) -> None:
    seen: set[str] = set()
    for case in cases:
        if case.label in seen:
            raise InputError(f"a varied value is given twice: {case.label}.")
        seen.add(case.label)
