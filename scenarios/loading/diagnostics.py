"""The errors and warnings of a scenario, collected so that all are reported at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from scenarios.errors import InputError
from scenarios.files.document import Document, Key, dotted_key

_MOST_LINES = 50
_MOST_OTHER_KEYS = 3  # named in one line


class Diagnostics:
    def __init__(self, document: Document) -> None:
        self.document = document
        self._errors: list[tuple[Key, str]] = []
        self._warnings: list[tuple[Key, str]] = []

    def add(self, key: Key, problem: str) -> None:
        self._errors += [(key, line) for line in problem.splitlines()]

    def warn(self, key: Key, warning: str) -> None:
        self._warnings.append((key, warning))

    @contextmanager
    def at(self, key: Key) -> Iterator[None]:
        """Record an input error inside the block at this key, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.add(key, str(error))

    def keys_with_errors(self) -> set[Key]:
        """Each key that has an error at it or within it."""
        return {key[:n] for key, _ in self._errors for n in range(1, len(key) + 1)}

    def raise_errors(self) -> None:
        if self._errors:
            raise InputError("\n".join(self._lines(self._errors)))

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._lines(self._warnings))

    def _lines(self, found: list[tuple[Key, str]]) -> list[str]:
        """The messages in the order of the file. What one data file causes at many keys is said once."""
        groups: dict[tuple[str, Key | None], list[Key]] = {}
        for key, problem in sorted(found, key=lambda item: self.document.line(item[0])):
            own_key = None if self.document.is_file(key) else key
            groups.setdefault((problem, own_key), []).append(key)
        lines = []
        for (problem, _), (key, *others) in list(groups.items())[:_MOST_LINES]:
            line = self.document.describe(key, problem)
            if others:
                line += f" The same goes for {_listed(others)}."
            lines.append(line)
        if len(groups) > _MOST_LINES:
            lines.append(f"... and {len(groups) - _MOST_LINES} more.")
        return lines


def _listed(keys: list[Key]) -> str:
    text = ", ".join(map(dotted_key, keys[:_MOST_OTHER_KEYS]))
    if len(keys) > _MOST_OTHER_KEYS:
        text += f" and {len(keys) - _MOST_OTHER_KEYS} more"
    return text
