"""A scenario file as plain data that remembers where each value came from."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

import yaml

from scenarios.errors import InputError, suggestion
from scenarios.text import read_text

Key = tuple[str | int, ...]

# Values under these keys are kept as typed, so that `NO`, `007` and `1.10` are names.
_TEXT_KEYS = {"name", "description", "bus", "column", "file", "source", "timezone"}
_TEXT_KEYS |= {"forecast_column", "measured_column", "capacity_column"}
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_MAX_VALUES = 2_000_000  # aliases can multiply a small file without bound
_MAX_DEPTH = 30


@dataclass
class Document:
    """The content of a scenario file, with any overrides applied."""

    path: Path
    data: dict[str, Any] = field(default_factory=dict)
    _origins: dict[Key, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.folder = self.path.absolute().parent  # what file names are relative to, whatever comes later

    @classmethod
    def read(cls, path: Path) -> "Document":
        document = cls(path)
        document.data = document._parse(read_text(path), (), None)
        if not isinstance(document.data, dict):
            raise InputError(f"{path}: a scenario is a YAML mapping that starts with `format: 1`.")
        return document

    def override(self, dotted: str, value: object) -> Key:
        """Set `a.b` to a value, and return its place. Text is YAML; a list item goes by position or name."""
        *parents, last = dotted.split(".")
        node: Any = self.data
        key: Key = ()
        for part in parents:
            place = self._place(node, part, key, dotted)
            key = (*key, place)
            if isinstance(node, dict) and node.get(place) is None:
                node[place], self._origins[key] = {}, "as overridden"
            node = node[place]
        place = self._place(node, last, key, dotted)
        key = (*key, place)
        self._origins = {k: v for k, v in self._origins.items() if k[: len(key)] != key}
        self._origins[key] = "as overridden"
        node[place] = self._parse(value, key, "as overridden") if isinstance(value, str) else _plain(value)
        return key

    def value(self, key: Key) -> Any:
        """Raises LookupError or TypeError if there is none."""
        value: Any = self.data
        for part in key:
            value = value[part]
        return value

    def describe(self, key: Key, problem: str) -> str:
        """One line of an error message: file, line, key, value and the problem."""
        origin = next(
            (self._origins[key[:n]] for n in range(len(key), 0, -1) if key[:n] in self._origins), ""
        )
        try:
            shown = f" = {_shorten(repr(self.value(key)))}"
        except (LookupError, TypeError):
            shown = ""
        return f"{self.path}{', ' if origin else ''}{origin}: {dotted_key(key)}{shown}: {problem}"

    def error(self, key: Key, problem: str) -> InputError:
        return InputError(self.describe(key, problem))

    @contextmanager
    def blame(self, key: Key) -> Iterator[None]:
        """Attribute an input error raised inside the block to a key."""
        try:
            yield
        except InputError as error:
            raise self.error(key, str(error)) from None

    def _place(self, node: object, part: str, key: Key, dotted: str) -> str | int:
        if isinstance(node, dict):
            return part
        problem = f"{self.path}: cannot set {dotted}: {dotted_key(key)}"
        if not isinstance(node, list):
            raise InputError(f"{problem} is {_shorten(repr(node))}, which has no keys.")
        names = [str(item.get("name")) if isinstance(item, dict) else str(k) for k, item in enumerate(node)]
        if part in names:
            return names.index(part)
        if part.isdecimal() and int(part) < len(node):
            return int(part)
        raise InputError(f"{problem} has no item {part!r}. {suggestion(part, names)}")

    def _parse(self, text: str, key: Key, origin: str | None) -> Any:
        where = f"{self.path}: {dotted_key(key)} = {text!r}" if origin else str(self.path)
        try:
            node = yaml.compose(text, yaml.SafeLoader)
            return None if node is None else self._convert(node, key, origin)
        except yaml.MarkedYAMLError as error:
            line = f", line {error.problem_mark.line + 1}" if error.problem_mark and not origin else ""
            raise InputError(f"{where}{line}: not valid YAML: {error.problem}.") from None
        except yaml.YAMLError as error:
            raise InputError(f"{where}: not valid YAML: {str(error).splitlines()[0]}.") from None
        except RecursionError:
            raise InputError(f"{where}: nested too deeply.") from None

    def _convert(self, node: yaml.Node, key: Key, origin: str | None) -> Any:
        self._origins.setdefault(key, origin or f"line {node.start_mark.line + 1}")
        if len(self._origins) > _MAX_VALUES or len(key) > _MAX_DEPTH:
            raise InputError(f"{self.path}: over {_MAX_VALUES} values, or over {_MAX_DEPTH} levels deep.")
        if (
            node.tag not in yaml.SafeLoader.yaml_constructors
            and isinstance(node.tag, str)
            and (not node.tag.endswith((":value", ":merge")))
        ):
            raise self.error(key, f"the YAML tag {node.tag} is not allowed.")
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*key, k), origin) for k, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            converted = {}
            for name, (label, item) in self._entries(node, key).items():
                self._origins[(*key, name)] = origin or f"line {label.start_mark.line + 1}"
                converted[name] = self._convert(item, (*key, name), origin)
            return converted
        assert isinstance(node, yaml.ScalarNode)
        return node.value if node.style or (key and key[-1] in _TEXT_KEYS) else _scalar(node.value)

    def _entries(self, node: yaml.Node, key: Key) -> dict[str, tuple[yaml.Node, yaml.Node]]:
        """A mapping's entries, with `<<` merged in. A repeated key would lose a value, so it is refused."""
        merged: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        own: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        if not isinstance(node, yaml.MappingNode):
            raise self.error(key, "`<<` takes a mapping or a list of mappings.")
        for label, item in node.value:
            if not isinstance(label, yaml.ScalarNode):
                raise self.error(key, "a key must be plain text.")
            if label.value == "<<":
                for source in item.value if isinstance(item, yaml.SequenceNode) else [item]:
                    merged = self._entries(source, key) | merged
            elif label.value in own:
                lines = f"lines {own[label.value][0].start_mark.line + 1} and {label.start_mark.line + 1}"
                raise InputError(f"{self.path}, {lines}: {dotted_key((*key, label.value))} is given twice.")
            else:
                own[label.value] = label, item
        return merged | own


def _scalar(text: str) -> object:
    """An unquoted value by the rules of YAML 1.2: `1e-5` is a number, `010` is ten and `no` is text."""
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _NUMBER.fullmatch(text) else _WORDS.get(text.lower(), text)


def _plain(value: Any) -> Any:
    """A copy of a Python value with arrays, tuples and paths as the lists and text of a file."""
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, date):  # pandas gives a day as its midnight
        return (value.date() if isinstance(value, datetime) and value.time() == time() else value).isoformat()
    if isinstance(value, Path):
        return str(value.absolute())
    return value.tolist() if hasattr(value, "tolist") else value


def dotted_key(key: Key) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).removeprefix(".")


def _shorten(text: str) -> str:
    return text if len(text) <= 90 else text[:87] + "..."
