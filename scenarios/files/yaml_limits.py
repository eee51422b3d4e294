"""Refuses YAML that is too deep or too large, before anything is built from it."""

import yaml

from scenarios.errors import InputError

MOST_VALUES = 1_000_000
MOST_DEPTH = 30
Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def check_size(text: str, where: str) -> None:
    """An alias counts as all that it stands for, since a few lines of them can make billions of values."""
    anchored: dict[str | None, tuple[int, int]] = {}  # the size and depth of each
    unclosed: list[tuple[str | None, int]] = []  # the anchor, and the count before it
    deepest = [0]  # the greatest depth within the document, and within each unclosed collection
    count = 0
    for event in yaml.parse(text, Loader):
        if isinstance(event, yaml.CollectionEndEvent):
            anchor, count_before = unclosed.pop()
            depth = deepest.pop()
            anchored[anchor] = count - count_before, depth - len(unclosed)
            deepest[-1] = max(deepest[-1], depth)
            continue
        size, depth = 1, 0
        if isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in unclosed):  # it contains itself, without end
                depth = MOST_DEPTH + 1
            elif event.anchor in anchored:
                size, depth = anchored[event.anchor]
        elif isinstance(event, yaml.CollectionStartEvent):
            unclosed.append((event.anchor, count))
            deepest.append(0)
        count += size
        deepest[-1] = max(deepest[-1], len(unclosed) + depth)
        if count > MOST_VALUES or deepest[-1] > MOST_DEPTH:
            line = event.start_mark.line + 1 if event.start_mark else 1
            problem = (
                f"more than the limit of {MOST_VALUES:,} values, with aliases written out"
                if count > MOST_VALUES
                else f"nested more than the limit of {MOST_DEPTH} levels deep"
            )
            raise InputError(f"{where}, line {line}: {problem}.")
