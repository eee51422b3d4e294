"""Which runs a Monte Carlo study consists of."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

FORMAT = 1


class Run(NamedTuple):
    case: int
    policy: str
    seed: int


@dataclass(frozen=True)
class Case:
    """The scenario with one value of each varied key, on one date."""

    number: int
    values: dict[str, Any]
    date: str
    fingerprint: str  # of its resolved files
    is_reread: bool = False  # as in its Scenario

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

    def runs(self) -> Iterator[Run]:
        """Seed by seed, so that a study that is cut short has whole pairs."""
        for seed, case, policy in product(self.seeds, self.cases, self.policies):
            yield Run(case.number, policy, seed)
