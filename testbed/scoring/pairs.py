"""Which entries of a benchmark are set against which."""

from typing import TYPE_CHECKING

import pandas as pd

from scenarios.spec.policies import YARDSTICK
from testbed.studies.design import WITH_SETTINGS, is_own, policy_of

if TYPE_CHECKING:
    from testbed.studies.findings import Study


def baseline_of(study: "Study", entry: str) -> str | None:
    """The same policy without the user's settings, or else the first built-in one."""
    if entry.endswith(WITH_SETTINGS):
        return policy_of(entry)
    first = study.summary["policies"][0]
    return None if entry in (first, YARDSTICK.name) else first


def paired(study: "Study") -> pd.DataFrame:
    """Each entry less its baseline, and the user's own policy less every built-in one."""
    table = study.differences
    is_baseline = table.baseline == table.policy.map(lambda entry: baseline_of(study, entry))
    is_plugin = table.policy.map(lambda entry: is_own(entry) and not entry.endswith(WITH_SETTINGS))
    return table[is_baseline | (is_plugin & ~table.baseline.map(is_own))]
