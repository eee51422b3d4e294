"""Which runs a Monte Carlo study consists of."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

from scenarios.spec.policies import PLUGIN_POLICY

FORMAT = 1
SUITE_FORMAT = 1  # of what a benchmark adds to a study's folder
SUITE_CASE = "suite_case"  # the key that a benchmark varies
WITH_SETTINGS = "+set"  # ends the name of a benchmark's entry that is a policy with the user's settings


def policy_of(entry: str) -> str:
    return entry.removesuffix(WITH_SETTINGS)


def is_own(entry: str) -> bool:
    """Whether the user's settings apply to this entry of a benchmark."""
    return entry.endswith(WITH_SETTINGS) or entry == PLUGIN_POLICY.name


class Run(NamedTuple):
    case: int
    policy: str  # or a benchmark's entry
    seed: int


@dataclass(frozen=True)
class Case:
    """The scenario with one value of each varied key, on one date."""

    number: int
    values: dict[str, Any]
    date: str
    fingerprint: str  # of its resolved files
    is_reread: bool = False  # as in its Scenario
    seeds: list[int] | None = None  # if it has only some of the design's

    @property
    def label(self) -> str:
        values = (
            f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in sorted(self.values.items())
        )
        return ", ".join([*values, self.date])


@dataclass(frozen=True)
class Design:
    name: str
    keys: list[str]  # the varied ones
    cases: list[Case]
    policies: list[str]
    seeds: list[int]
    description: str = ""
    suite: dict[str, Any] | None = None  # if the study is a benchmark; as in summary.json

    def runs(self) -> Iterator[Run]:
        """Seed by seed, so that a study that is cut short has whole pairs."""
        for seed, case, policy in product(self.seeds, self.cases, self.policies):
            if case.seeds is None or seed in case.seeds:
                yield Run(case.number, policy, seed)
