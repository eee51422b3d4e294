"""Everything that is wrong or doubtful in a scenario, gathered to be told at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from scenarios.errors import InputError
from scenarios.files.document import Document, Key, dotted_key

_MOST = 50


class Diagnostics:
    def __init__(self, document: Document) -> None:
        self.document = document
        self._errors: list[tuple[Key, str]] = []
        self._warnings: list[tuple[Key, str]] = []

    def add(self, key: Key, problem: str) -> None:
        self._errors += [(key, line) for line in problem.splitlines()]

    def warn(self, key: Key, doubt: str) -> None:
        self._warnings.append((key, doubt))

    @contextmanager
    def at(self, key: Key) -> Iterator[None]:
        """An input error inside the block is laid at this key, and the work goes on after the block."""
        try:
            yield
        except InputError as error:
            self.add(key, str(error))

    def spoiled(self) -> set[Key]:
        """Each key that has an error at it or within it."""
        return {key[:n] for key, _ in self._errors for n in range(1, len(key) + 1)}

    def raise_errors(self) -> None:
        if self._errors:
            raise InputError("\n".join(self._lines(self._errors)))

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._lines(self._warnings))

    def _lines(self, found: list[tuple[Key, str]]) -> list[str]:
        """In the order of the file. What one data file causes at many keys is said once."""
        groups: dict[tuple[str, Key | None], list[Key]] = {}
        for key, problem in sorted(found, key=lambda item: self.document.line(item[0])):
            groups.setdefault((problem, None if self.document.is_file(key) else key), []).append(key)
        lines = []
        for (problem, _), (key, *others) in list(groups.items())[:_MOST]:
            more = f" and {len(others) - 3} more" * (len(others) > 3)
            also = f" The same goes for {', '.join(map(dotted_key, others[:3]))}{more}." * bool(others)
            lines.append(self.document.describe(key, problem) + also)
        return lines + [f"... and {len(groups) - _MOST} more."] * (len(groups) > _MOST)
