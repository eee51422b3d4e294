"""The name and the colour of each kind of unit, which all charts share."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import cycle

from scenarios.model.devices.kinds import UNIT_KINDS
from scenarios.model.microgrid import LOAD
from testbed.charts import styles
from testbed.charts.styles import Style

PLANTS = {"solar": "PV", "wind": "Wind", "other": "Other plant", "renewable": "Plant"}
# In the order of a stack, from zero outward: what cannot be dispatched comes first.
NAMES = PLANTS | {LOAD: "Load"} | {unit.kind: unit.label[0].upper() + unit.label[1:] for unit in UNIT_KINDS}
_UNCOLORED = [kind for kind in NAMES if kind not in styles.KIND_COLORS]
COLORS = styles.KIND_COLORS | dict(zip(_UNCOLORED, cycle(styles.SPARE_KIND_COLORS)))


def in_order(kinds: Iterable[str]) -> list[str]:
    """Each of them once."""
    present = set(kinds)
    return [kind for kind in NAMES if kind in present]


def unit_styles(kinds: Sequence[str]) -> list[Style]:
    """For units of these kinds in one chart."""
    seen: Counter[str] = Counter()
    found = []
    for kind in kinds:
        found.append(styles.shaded(COLORS[kind], seen[kind]))
        seen[kind] += 1
    return found
