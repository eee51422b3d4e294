"""From a suite and a user's entries to a study's design."""

import warnings
from collections.abc import Sequence

from scenarios.errors import InputError
from scenarios.library import bundled
from scenarios.loading.loader import load_scenario
from scenarios.loading.snapshot import SCENARIO_FILE
from scenarios.plugins.references import require_permission
from scenarios.scenario import Scenario
from scenarios.spec.policies import PLUGIN_POLICY, YARDSTICK
from testbed.progress import Progress
from testbed.scoring.settings import POLICY_KEY, Settings
from testbed.scoring.suite import VERSION, SuiteCase, suite_cases
from testbed.studies.cases import Files, checked_policies, fingerprint_of, resolved_files
from testbed.studies.design import SUITE_CASE, SUITE_FORMAT, WITH_SETTINGS, Case, Design, is_own, policy_of
from testbed.studies.job import OWN_SCENARIO_FILE

_CREDIT = (
    "The microgrids are assumed, and the profiles of the paper's case are reconstructed. Belgian data: Elia, "
    "and Bundesnetzagentur | SMARD.de, both CC BY 4.0. Charging sessions: Sørensen, Lindberg, Sartori and "
    "Andresen, CC BY 4.0."
)


def lay_out(
    suite: str, policies: Sequence[str], settings: Settings, allow_code: bool, progress: Progress
) -> tuple[Design, dict[str, Files]]:
    """The design, and the resolved files of each case by its fingerprint."""
    members = suite_cases(suite)
    asked = checked_policies(policies)
    entries = _entries(asked, settings)
    own_policies = [policy_of(entry) for entry in entries if is_own(entry)]
    days = [(member, overrides) for member in members for overrides in days_of(member)]
    cases: list[Case] = []
    files: dict[str, Files] = {}
    doubts: dict[str, str] = {}  # by their text after the file's name, which each case would word anew
    for member, overrides in days:
        progress("Reading the cases", len(cases), len(days))
        scenario = load_scenario(bundled()[member.scenario], overrides)
        resolved = resolved_files(scenario)
        if own_policies:
            own = load_scenario(scenario, settings.overrides(len(scenario.microgrids)), own_policies[0])
            require_permission(own.spec, own.document, allow_code)
            for policy in own_policies:
                for doubt in load_scenario(own, policy=policy).warnings:
                    doubts.setdefault(doubt.partition(": ")[2], doubt)
            resolved = _with_own(resolved, own)
        fingerprint = fingerprint_of(resolved)
        files[fingerprint] = resolved
        cases.append(
            Case(
                number=len(cases) + 1,
                values={SUITE_CASE: member.name},
                date=scenario.spec.time.start.isoformat(),
                fingerprint=fingerprint,
                is_reread=scenario.is_reread,
                seeds=list(member.seeds),
            )
        )
    for doubt in doubts:
        warnings.warn(f"--set {doubt}", UserWarning, stacklevel=3)
    design = Design(
        name=f"Benchmark {suite}, version {VERSION}",
        keys=[SUITE_CASE],
        cases=cases,
        policies=entries,
        seeds=sorted({seed for member in members for seed in member.seeds}),
        description=_CREDIT,
        suite={
            "format": SUITE_FORMAT,
            "name": suite,
            "version": VERSION,
            "cases": {member.name: member.description for member in members},
            "scored": [entry for entry in entries if policy_of(entry) in asked],
            "settings": settings.texts,
        },
    )
    return design, files


def days_of(member: SuiteCase) -> list[dict[str, object]]:
    """The overrides of its scenario, for each of its days."""
    return [{**member.overrides, "time.start": day} for day in member.dates] or [dict(member.overrides)]


def _entries(asked: Sequence[str], settings: Settings) -> list[str]:
    """The built-in policies as they are, then the user's own entries, and last the yardstick."""
    has_plugin = PLUGIN_POLICY.name in asked
    if has_plugin and POLICY_KEY not in settings.keys:
        raise InputError(
            f"the policy {PLUGIN_POLICY.name} needs your class: --set {POLICY_KEY}.python=FILE.py:CLASS"
        )
    if POLICY_KEY in settings.keys and not has_plugin:
        raise InputError(f"{POLICY_KEY} decides only under {PLUGIN_POLICY.name}. Add that to --policies.")
    built_in = [policy for policy in asked if policy not in (PLUGIN_POLICY.name, YARDSTICK.name)]
    own = []
    if any(key != POLICY_KEY for key in settings.keys):
        own += [policy + WITH_SETTINGS for policy in built_in]
    if has_plugin:
        own.append(PLUGIN_POLICY.name)
    if settings.keys and not own:
        raise InputError(
            f"--set never changes the yardstick {YARDSTICK.name}. Name a policy for it to change."
        )
    return [*built_in, *own, YARDSTICK.name]


def _with_own(resolved: Files, own: Scenario) -> Files:
    """The user's entries have a scenario file of their own, and share the case's network and series."""
    own_files = resolved_files(own)
    return own_files | resolved | {OWN_SCENARIO_FILE: own_files[SCENARIO_FILE]}
