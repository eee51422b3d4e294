"""Which runs a study consists of."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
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
        return (
            Run(c.number, policy, seed) for seed in self.seeds for c in self.cases for policy in self.policies
        )
