"""Tap positions that a network stores, but that pandapower would drop because other data is missing."""

from collections.abc import Iterator

import pandapower as pp
import pandas as pd

from scenarios.networks.checks import TRANSFORMER_TABLES, naming
from scenarios.networks.unused import ignore_key

RATIO_TYPES = "Ratio", "Symmetrical"  # of `tap_changer_type`
_APPLIED_TYPES = *RATIO_TYPES, "Ideal"
SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_COLUMNS = "pos", "neutral", "min", "max", "step_percent", "step_degree", "side", "changer_type"


def neutral_position(row: pd.Series, prefix: str) -> float:
    """Its own, or else the middle of its range, or else 0."""
    for position in row[f"{prefix}_neutral"], (row[f"{prefix}_min"] + row[f"{prefix}_max"]) / 2:
        if pd.notna(position):
            return float(position)
    return 0.0


def complete_stored_taps(net: pp.pandapowerNet) -> tuple[list[str], bool]:
    """Fill in what a position off neutral needs to take effect. Returns warnings, and whether any was."""
    found: list[str] = []
    has_filled = False
    for table in TRANSFORMER_TABLES:
        for prefix in "tap", "tap2":
            if prefix == "tap" or "tap2_pos" in net[table]:
                _add_columns(net[table], prefix)
                given = net[table].count().sum()
                found += _complete(net, table, prefix)
                has_filled |= bool(net[table].count().sum() > given)
    return found, has_filled


def _add_columns(rows: pd.DataFrame, prefix: str) -> None:
    """Each as numbers or text, since an empty column has whatever type its file gave it."""
    for name in _COLUMNS:
        column = f"{prefix}_{name}"
        values = rows[column] if column in rows else pd.Series(None, rows.index, object)
        if name in ("side", "changer_type"):
            rows[column] = values.astype(object).where(values.fillna("").astype(bool), None)
        else:
            rows[column] = pd.to_numeric(values).astype(float)
    if f"{prefix}_phase_shifter" in rows:  # as pandapower 2 said it
        kind = rows[f"{prefix}_changer_type"]
        rows[f"{prefix}_changer_type"] = kind.mask(
            kind.isna() & rows[f"{prefix}_phase_shifter"].eq(True), "Ideal"
        )
    if "tap_dependency_table" not in rows:
        rows["tap_dependency_table"] = False


def _complete(net: pp.pandapowerNet, table: str, prefix: str) -> Iterator[str]:
    rows = net[table]
    if not len(rows):
        return
    position, neutral, lowest, highest, percent, degree, side, kind = (
        rows[f"{prefix}_{name}"] for name in _COLUMNS
    )
    taken_neutral = rows.apply(neutral_position, axis=1, prefix=prefix)
    has_table = rows.tap_dependency_table.eq(True) & (prefix == "tap")
    is_moved = rows.in_service & position.notna() & (position != taken_neutral) & ~has_table
    has_step = (percent.fillna(0) != 0) | ((degree.fillna(0) != 0) & (kind == "Ideal"))
    is_unknown = (kind.notna() & ~kind.isin(_APPLIED_TYPES)) | (side.notna() & ~side.isin(SIDES[table]))

    def key(which: pd.Series) -> str:
        return ignore_key(net, table, f"{prefix}_pos", which)

    is_lost = is_moved & (~has_step | is_unknown)
    problem = f"{prefix}_pos has no effect, for want of a step, a side or a type that pandapower knows"
    yield from naming(net, table, is_lost, f"{problem}. Mend those, or accept that with {key(is_lost)}")

    is_applied = is_moved & ~is_lost
    assumptions = {
        "changer_type": (kind, "Ratio", "Ratio"),
        "side": (side, "hv", "hv"),
        "neutral": (neutral, taken_neutral, "the middle of its range, or else 0"),
    }
    for name, (given, value, words) in assumptions.items():
        is_missing = is_applied & given.isna()
        rows[f"{prefix}_{name}"] = given.mask(is_missing, value)
        problem = (
            f"{prefix}_{name} is missing, so pandapower alone would drop {prefix}_pos. It is applied here, "
            f"with {words} as {prefix}_{name}. To keep the tap at neutral instead, set {key(is_missing)}"
        )
        yield from naming(net, table, is_missing, problem)
    is_beyond = is_applied & ((position < lowest) | (position > highest))
    problem = f"{prefix}_pos is outside {prefix}_min to {prefix}_max, and is applied all the same"
    yield from naming(net, table, is_beyond, f"{problem}. To keep the tap at neutral, set {key(is_beyond)}")
