"""What a user sets in a benchmark. It may change the controllers, and nothing of the cases."""

import json
from collections.abc import Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from scenarios.files.document import Document

POLICY_KEY = "plugins.policy"
_EVERY = "*"
_ALLOWED = "It takes the keys of control and plugins, and microgrids.*.mgcc."


class Settings:
    """The overrides, as whole values of `control.KEY`, `plugins.KEY` and `microgrids.WHICH.mgcc`."""

    def __init__(self, overrides: Mapping[str, object]) -> None:
        self._document = Document(Path("--set"))
        for key, value in overrides.items():
            self._document.override(key, value)
        self._values = dict(_checked(self._document.data))

    @property
    def keys(self) -> list[str]:
        return list(self._values)

    @property
    def texts(self) -> list[str]:
        """Each as KEY=VALUE."""
        return [
            f"{key}={value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)}"
            for key, value in self._values.items()
        ]

    def overrides(self, microgrids: int) -> dict[str, object]:
        """For a case with that many microgrids. An MGCC for one of them replaces that for all."""
        found: dict[str, object] = {}
        for key, value in sorted(self._values.items(), key=lambda item: _EVERY not in item[0]):
            if key == f"microgrids.{_EVERY}.mgcc":  # one object must not hold the state of several
                found |= {f"microgrids.{k}.mgcc": _copied(self._code(value)) for k in range(microgrids)}
            else:
                found[key] = value if key.startswith("control.") else self._code(value)
        return found

    def _code(self, value: Any) -> Any:
        """A file is looked for from the current folder, since the cases' folder is inside the package."""
        if not isinstance(value, dict) or not isinstance(value.get("python"), str):
            return value  # the scenario's validation says what is wrong with it
        reference = value["python"]
        if reference in self._document.objects:
            return value | {"python": self._document.objects[reference]}
        file, _, name = reference.rpartition(":")
        return value | {"python": f"{Path(file).absolute()}:{name}"} if file.endswith(".py") else value


def _checked(data: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for section, content in data.items():
        if section not in ("control", "plugins", "microgrids") or not isinstance(content, dict):
            raise _changes_the_cases(_first_key(section, content))
        for name, value in content.items():
            key = f"{section}.{name}"
            if key == "control.policy":
                raise InputError("--set control.policy: in a benchmark, --policies names the policies.")
            if section == "microgrids":
                yield f"{key}.mgcc", _mgcc(str(name), value)
            else:
                yield key, value


def _mgcc(which: str, keys: Any) -> Any:
    if not isinstance(keys, dict) or set(keys) != {"mgcc"}:
        others = {key: keys[key] for key in keys if key != "mgcc"} if isinstance(keys, dict) else keys
        raise _changes_the_cases(_first_key(f"microgrids.{which}", others))
    if which != _EVERY and not which.isdecimal():
        raise InputError(
            f"--set microgrids.{which}.mgcc: the cases' microgrids have different names. Write "
            "microgrids.*.mgcc for every microgrid, or microgrids.0.mgcc for the first of each case."
        )
    return keys["mgcc"]


def _first_key(key: str, value: Any) -> str:
    while isinstance(value, dict) and value:
        name, value = next(iter(value.items()))
        key += f".{name}"
    return key


def _changes_the_cases(key: str) -> InputError:
    return InputError(
        f"--set {key} is not a setting of the controllers, and a benchmark's cases are fixed. {_ALLOWED} "
        "To change a case, run `testbed study` on its scenario."
    )


def _copied(value: Any) -> Any:
    try:
        return deepcopy(value)
    except Exception as error:  # whatever the object's own copying raises
        raise InputError(f"the MGCC cannot be copied for each microgrid: {error}. Pass its class.") from None
