"""Unpacking an FMU, and building its binary from its C sources."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

from scenarios.plugins.fmu_description import Fmu

_COMPILE_TIMEOUT_S = 600
# Sources put the model's name before the names of FMI's functions, unless they are built as a library.
_NO_PREFIX = "-DFMI3_OVERRIDE_FUNCTION_PREFIX", "-DFMI2_OVERRIDE_FUNCTION_PREFIX", "-DDISABLE_PREFIX"


def unpack(fmu: Fmu, folder: Path) -> None:
    import fmpy

    if fmu.path.is_dir():
        shutil.copytree(fmu.path, folder, copy_function=shutil.copyfile)
    else:
        fmpy.extract(str(fmu.path), str(folder))
    if fmu.spec.compile:
        _compile(fmu, folder, Path(fmpy.__file__).with_name("c-code"))


def _compile(fmu: Fmu, folder: Path, headers: Path) -> None:
    """Each set of sources is compiled with the definitions and include folders that the FMU gives it."""
    compiler = shlex.split(os.environ.get("CC", "cc"))
    if not shutil.which(compiler[0]):
        raise RuntimeError(f"`compile` needs a C compiler, and there is no {compiler[0]}. Name one in CC")
    sources = folder / "sources"
    objects: list[str] = []
    for files in fmu.source_sets:
        options = ["-fPIC", "-O2", *_NO_PREFIX]
        for definition in files.preprocessorDefinitions:
            if not definition.optional:
                value = "" if definition.value is None else f"={definition.value}"
                options.append(f"-D{definition.name}{value}")
        options += [
            f"-I{path}" for path in (sources, *(sources / each for each in files.includeDirectories), headers)
        ]
        for name in files.sourceFiles:
            objects.append(str(folder / f"{len(objects)}.o"))
            _run([*compiler, *options, "-c", str(sources / name), "-o", objects[-1]])
    library = folder / fmu.library
    library.parent.mkdir(parents=True, exist_ok=True)
    _run([*compiler, "-shared", *objects, "-o", str(library), "-lm"])


def _run(command: list[str]) -> None:
    done = subprocess.run(
        command, capture_output=True, text=True, errors="replace", timeout=_COMPILE_TIMEOUT_S
    )
    if done.returncode:
        raise RuntimeError(f"its sources do not compile: {done.stderr}")
