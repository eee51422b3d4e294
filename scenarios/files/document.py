"""A scenario file as plain data that remembers where each value came from."""

import re
import reprlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from scenarios.errors import InputError, suggestion
from scenarios.files.python_values import Objects, as_plain
from scenarios.files.text import read_text
from scenarios.files.yaml_limits import Loader, check_size

Key = tuple[str | int, ...]

# Values under these keys are kept as typed, so that `NO`, `007` and `1.10` are names.
_TEXT_KEYS = {"name", "description", "bus", "column", "file", "source", "timezone", "sheet", "slack"}
_TEXT_KEYS |= {"forecast_column", "measured_column", "capacity_column", "time_column", "encoding"}
_TEXT_KEYS |= {"microgrid", "branch", "at", "address", "connect", "python", "cmd", "model", "attribute"}
_TEXT_KEYS |= {"variable", "folder", "sha256", "unit", "transformer", "fmu", "modelica", "to"}
_TEXT_KEYS |= {"arrival_column", "departure_column", "energy_column"}
# So are the items directly under these.
_TEXT_PARENTS = {"where", "members", "window", "between", "transformer", "to", "record"}
_FREE_KEYS = {"params", "model_params", "parameters"}  # what is under these is someone else's to name
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_MOST_MB = 10
_OVERRIDDEN = "as overridden"  # the origin of a value that is not from a line of the file
_MOST_SHOWN = 90  # characters of a value in a message


@dataclass
class Document:
    """The content of a scenario file, with any overrides applied."""

    path: Path
    data: dict[str, Any] = field(default_factory=dict)
    attached: dict[str, str] = field(default_factory=dict)  # tables and networks from Python, as text
    objects: Objects = field(default_factory=Objects)  # plug-ins from Python
    _origins: dict[Key, str] = field(default_factory=dict)  # such as `line 12`

    def __post_init__(self) -> None:
        self.folder = self.path.absolute().parent  # what file names are relative to, whatever comes later

    @classmethod
    def read(cls, path: Path) -> "Document":
        document = cls(path)
        document.data = document._parse(read_text(path, _MOST_MB), (), None)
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
                node[place] = {}
                self._origins[key] = _OVERRIDDEN
            node = node[place]
        place = self._place(node, last, key, dotted)
        key = (*key, place)
        self._origins = {other: origin for other, origin in self._origins.items() if other[: len(key)] != key}
        self._origins[key] = _OVERRIDDEN
        if isinstance(value, str):
            node[place] = self._parse(value, key, _OVERRIDDEN)
        else:
            node[place] = as_plain(value, self.attached, self.objects, str(place))
        return key

    def value(self, key: Key) -> Any:
        """The value at a key. Raises LookupError or TypeError if there is none."""
        value: Any = self.data
        for part in key:
            value = value[part]
        return value

    def items(self, key: Key) -> list[tuple[Key, dict[str, Any]]]:
        """The mappings in the list at a key, with their own keys. There are none if it is no list."""
        listed = self._found(key)
        if not isinstance(listed, list):
            return []
        return [((*key, k), item) for k, item in enumerate(listed) if isinstance(item, dict)]

    def is_file(self, key: Key) -> bool:
        """Whether the value at a key is a mapping that names a file."""
        value = self._found(key)
        return isinstance(value, dict) and "file" in value

    def line(self, key: Key) -> int:
        """The line of the key, or of the nearest one around it; 0 if it has none."""
        origin = self._origin(key)
        return int(origin.removeprefix("line ")) if origin.startswith("line") else 0

    def describe(self, key: Key, problem: str) -> str:
        """One line of an error message: file, line, key, value and the problem."""
        origin = self._origin(key)
        place = f"{self.path}, {origin}" if origin else str(self.path)
        subject = dotted_key(key)
        value = self._found(key)
        if value is not None and not isinstance(value, dict):
            text = reprlib.repr(value) if isinstance(value, list) else repr(value)
            subject += f" = {_shorten(text)}"
        return f"{place}: {subject}: {problem}"

    def _origin(self, key: Key) -> str:
        for length in range(len(key), 0, -1):
            if key[:length] in self._origins:
                return self._origins[key[:length]]
        return ""

    def _found(self, key: Key) -> Any:
        try:
            return self.value(key)
        except (LookupError, TypeError):
            return None

    def error(self, key: Key, problem: str) -> InputError:
        return InputError(self.describe(key, problem))

    def _place(self, node: object, part: str, key: Key, dotted: str) -> str | int:
        """The key or index in `node` that one part of a dotted key means."""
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
            check_size(text, where)
            node = yaml.compose(text, Loader)
            return None if node is None else self._convert(node, key, origin)
        except yaml.MarkedYAMLError as error:
            line = f", line {error.problem_mark.line + 1}" if error.problem_mark and not origin else ""
            raise InputError(f"{where}{line}: not valid YAML: {error.problem}.{_hint(text, error)}") from None
        except (yaml.YAMLError, UnicodeError) as error:
            raise InputError(f"{where}: not valid YAML: {str(error).splitlines()[0]}.") from None

    def _convert(self, node: yaml.Node, key: Key, origin: str | None) -> Any:
        self._origins.setdefault(key, origin or f"line {node.start_mark.line + 1}")
        if not _has_plain_tag(node):
            raise self.error(key, f"the YAML tag {node.tag} is not allowed.")
        if isinstance(node, yaml.SequenceNode):
            if _is_list_of_names(node, key):
                return [item.value for item in node.value]
            return [self._convert(item, (*key, k), origin) for k, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            converted = {}
            for name, (label, item) in self._entries(node, key).items():
                self._origins[(*key, name)] = origin or f"line {label.start_mark.line + 1}"
                converted[name] = self._convert(item, (*key, name), origin)
            return converted
        assert isinstance(node, yaml.ScalarNode)
        if node.style:  # in quotes, or a block of text
            return node.value
        if not _takes_text(key):
            return _scalar(node.value)
        if node.value == "null" and key[-1] not in ("name", "bus"):
            return None
        return node.value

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
                sources = item.value if isinstance(item, yaml.SequenceNode) else [item]
                for source in sources:
                    merged = self._entries(source, key) | merged
            elif label.value in own:
                lines = f"lines {own[label.value][0].start_mark.line + 1} and {label.start_mark.line + 1}"
                raise InputError(f"{self.path}, {lines}: {dotted_key((*key, label.value))} is given twice.")
            else:
                own[label.value] = label, item
        return merged | own


def _has_plain_tag(node: yaml.Node) -> bool:
    """Whether the node is data, and does not ask for an object to be built."""
    if node.tag in yaml.SafeLoader.yaml_constructors or not isinstance(node.tag, str):
        return True
    return node.tag.endswith((":value", ":merge"))


def _is_list_of_names(node: yaml.SequenceNode, key: Key) -> bool:
    """Whether it names the source of a connection, as [grid, 1.10, v_pu] does, and is no series."""
    is_plain = all(isinstance(item, yaml.ScalarNode) for item in node.value)
    is_source = key[:1] == ("connections",) and key[2:] == ("from",)
    return is_source and is_plain and any(isinstance(_scalar(item.value), str) for item in node.value[-1:])


def _takes_text(key: Key) -> bool:
    """Whether an unquoted value at this key is kept as typed."""
    if not key or _FREE_KEYS & set(key):
        return False
    if key[0] == "components" and (len(key) == 3 or key[2:3] == ("entities",)):  # below a name of the user's
        return key[-1] in _TEXT_KEYS
    return key[-1] in _TEXT_KEYS or (len(key) > 1 and key[-2] in _TEXT_PARENTS)


def _hint(text: str, error: yaml.MarkedYAMLError) -> str:
    """The usual causes, which the parser's own words do not give away."""
    lines = text.split("\n")
    if not error.problem_mark or error.problem_mark.line >= len(lines):
        return ""
    line = lines[error.problem_mark.line]
    if "\t" in line:
        return " Use spaces, not tabs."
    if "\\" in line and '"' in line:
        return " Put a Windows path in single quotes."
    if re.search(r"(column|from|to): [^'\",}\[]+\[|column: \[|unit: %", line):
        return " Put a value that has brackets, commas or % in quotes."
    return ""


def _scalar(text: str) -> object:
    """An unquoted value by the rules of YAML 1.2: `1e-5` is a number, `010` is ten and `no` is text."""
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _NUMBER.fullmatch(text) else _WORDS.get(text.lower(), text)


def dotted_key(key: Key) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).removeprefix(".")


def _shorten(text: str) -> str:
    return text if len(text) <= _MOST_SHOWN else text[: _MOST_SHOWN - 3] + "..."
