"""Messages as JSON, and their checking on arrival. docs/reference/messages.md is the specification."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import ConfigDict, TypeAdapter, ValidationError

from controllers.protocol import messages
from controllers.protocol.messages import Envelope

VERSION = 1
REQUESTS: dict[str, type] = {kind.__name__: kind for kind in get_args(messages.Request)}
REPLIES: dict[str, type] = {
    kind.__name__: kind for kind in (*get_args(messages.Reply), messages.Report, messages.Proposal)
}
_PROBLEMS = {"missing": "is missing", "unexpected_keyword_argument": "is not a field"}
_ADAPTERS: dict[type, TypeAdapter[Any]] = {}
Record = TypeVar("Record")


class MalformedError(ValueError):
    """What arrived is not what the protocol calls for."""


def encode(record: object) -> Any:
    """The JSON form of any dataclass of numbers, text, arrays and other such dataclasses."""
    return _adapter(type(record)).dump_python([record], mode="json")[0]


def decode(kind: type[Record], data: object) -> Record:
    try:
        record: Record = _adapter(kind).validate_python([data])[0]
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, [kind.__name__, *first["loc"][1:]]))
        raise MalformedError(f"{place} {_problem(first)}") from None
    return record


def to_fields(message: object) -> dict[str, Any]:
    return {"kind": type(message).__name__, **encode(message)}


def from_fields(data: object, kinds: Mapping[str, type]) -> Any:
    """The message of one of these `kinds` that `to_fields` gave this for."""
    if not isinstance(data, Mapping):
        raise MalformedError(f"a message is a mapping of fields, not {data!r:.40}")
    name = data.get("kind")
    if not isinstance(name, str) or name not in kinds:
        raise MalformedError(f"its kind is {name!r:.40}, not one of {', '.join(kinds)}")
    return decode(kinds[name], {key: value for key, value in data.items() if key != "kind"})


def seal(envelope: Envelope[Any]) -> dict[str, Any]:
    return {"version": VERSION, "serial": envelope.serial, **to_fields(envelope.message)}


def unseal(data: object, kinds: Mapping[str, type]) -> Envelope[Any]:
    if not isinstance(data, dict):
        raise MalformedError(f"a message is a mapping of fields, not {data!r:.40}")
    fields = dict(data)
    require_version(fields.pop("version", None))
    serial = fields.pop("serial", None)
    if type(serial) is not int:
        raise MalformedError(f"its serial is {serial!r:.40}, not a whole number")
    return Envelope(serial, from_fields(fields, kinds))


def require_version(version: object) -> None:
    if type(version) is not int or version != VERSION:
        raise MalformedError(f"it has the message version {version!r:.40}, and this side speaks {VERSION}")


def _problem(details: Mapping[str, Any]) -> str:
    """One of pydantic's errors, worded to follow the name of the field."""
    if details["type"] in _PROBLEMS:
        return _PROBLEMS[details["type"]]
    own_error = details.get("ctx", {}).get("error")
    if own_error:
        return str(own_error)
    return str(details["msg"].replace("Input should", "must"))


def _adapter(kind: Any) -> TypeAdapter[Any]:
    """For a list of this kind, since a dataclass takes its configuration only from what holds it."""
    if kind not in _ADAPTERS:
        _ADAPTERS[kind] = TypeAdapter(
            list[kind], config=ConfigDict(extra="forbid", ser_json_inf_nan="constants")
        )
    return _ADAPTERS[kind]
