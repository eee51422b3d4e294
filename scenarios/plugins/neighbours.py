"""The modules beside a Python file that it imports. They are found from its source, which is not run."""

import ast
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

_OWN_PACKAGES = "testbed", "simulators", "controllers", "scenarios"
_IMPORTERS = "import_module", "__import__"


def neighbours(file: Path, folder: Path, *, is_script: bool) -> dict[str, list[Path]]:
    """The files of each module or package in the folder that it imports, directly or not, by its name.

    A script's folder comes first on Python's path. A plug-in's comes last, so what is installed hides it.
    """
    found: dict[str, list[Path]] = {}
    unread = [file]
    while unread:
        for name in _imported(unread.pop()):
            if name in found:
                continue
            found[name] = module_files(name, folder)
            if found[name] and not is_script and _is_hidden(name, folder):
                found[name] = []
            unread += found[name]
    return {name: files for name, files in found.items() if files}


def module_files(name: str, folder: Path) -> list[Path]:
    """A module's file, or all Python files of a package. There are none if the folder has neither."""
    if not name.isidentifier():
        return []
    if (folder / f"{name}.py").is_file() and not (folder / name / "__init__.py").is_file():
        return [folder / f"{name}.py"]
    return sorted(path for path in (folder / name).rglob("*.py") if path.is_file())


def _imported(file: Path) -> Iterator[str]:
    """The top-level names. A relative import stays within a package, which is taken whole."""
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):  # the run that imports it says so
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
        elif isinstance(node, ast.Call) and node.args and isinstance(node.args[0], ast.Constant):
            called = ast.unparse(node.func).rpartition(".")[2]
            if called in _IMPORTERS:
                yield str(node.args[0].value).partition(".")[0]


def _is_hidden(name: str, folder: Path) -> bool:
    if name in sys.stdlib_module_names or name in _OWN_PACKAGES:
        return True
    try:
        spec = find_spec(name)
    except (ImportError, ValueError):
        return False
    if spec is None or spec.origin is None:
        return False
    origin = Path(spec.origin)
    own = folder / f"{name}.py", folder / name / "__init__.py"
    if not any(path.is_file() for path in own):  # a folder without __init__.py yields to any module
        return True
    return origin not in own and not {"site-packages", "dist-packages"}.isdisjoint(origin.parts)
