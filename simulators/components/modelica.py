"""Compiling a Modelica source to an FMU, with OpenModelica."""

import hashlib
import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from controllers.errors import printable
from scenarios.errors import InputError
from scenarios.plugins.references import checksum, content_of

_TIMEOUT_S = 1800
_MOST_LINES = 20  # of the compiler's that are shown
_CHATTER = re.compile(r"^Notification:|completed successfully|trivial equation|using MODELICAPATH")
_NAME = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*", re.ASCII)
# - Without the flag, the FMU steps by explicit Euler.
# - omc downloads a library that it lacks, unless its own folder of libraries is off its path. Here that
#   folder is on it under another name.
# - The check counts the equations, since omc can end without a word where there are too few.
_SCRIPT = """echo(false);
setCommandLineOptions("--fmiFlags=s:cvode");
setModelicaPath(getModelicaPath() + "/.");
if loadFile({source}, uses=false) then
  print(checkModel({model}) + "\\n" + getErrorString());
  buildModelFMU({model}, version="2.0", fmuType="cs", fileNamePrefix="model", platforms={{"static"}});
end if;
print(getErrorString());
"""
_NO_COMPILER = (
    "a Modelica source needs OpenModelica's compiler, omc, which is not on the PATH. Get it from "
    "openmodelica.org, or with `micromamba create -p DIR -c conda-forge omcompiler`. Then put the folder "
    "that holds it on the PATH, or name the program in TESTBED_OMC."
)


def find_compiler() -> Path | None:
    found = shutil.which(os.environ.get("TESTBED_OMC") or "omc")
    return None if found is None else Path(found).resolve()


def compiled(source: Path, model: str | None) -> Path:
    """The FMU of a model, from the cache if this compiler has built it from the same content.

    Without a `model`, it is the one that the file is named after.
    """
    model = model or content_of(source).stem
    if not _NAME.fullmatch(model):
        raise InputError(f"{model!r} is not the name of a Modelica model. Give that as `model`.")
    compiler = find_compiler()
    if compiler is None:
        raise InputError(_NO_COMPILER)
    version = _call([str(compiler), "--version"], compiler, None)
    identity = [checksum(content_of(source)), model, str(compiler), version, _SCRIPT]
    fmu = _cache() / f"{model}-{hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:24]}.fmu"
    try:
        fmu.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(fmu.with_suffix(".lock")):  # the workers of a study build it once
            if not fmu.is_file():
                _build(source, model, compiler, fmu)
    except OSError as error:
        raise InputError(
            f"cannot keep the compiled model in {fmu.parent}: {error.strerror}. "
            "Name another folder in TESTBED_CACHE."
        ) from None
    return fmu


def _cache() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "microgrid-testbed")
    return Path(os.environ.get("TESTBED_CACHE") or usual).absolute() / "modelica"


def _build(source: Path, model: str, compiler: Path, fmu: Path) -> None:
    with tempfile.TemporaryDirectory(prefix="testbed-omc-") as name:
        folder = Path(name)
        quoted = json.dumps(source.absolute().as_posix(), ensure_ascii=False)
        (folder / "build.mos").write_text(_SCRIPT.format(source=quoted, model=model), encoding="utf-8")
        output = _call([str(compiler), "build.mos"], compiler, folder)
        if not (folder / "model.fmu").is_file():
            raise InputError("\n".join([f"omc cannot compile the model {model}:", *_plain(output)]))
        shutil.copyfile(folder / "model.fmu", fmu.with_suffix(".part"))
        fmu.with_suffix(".part").replace(fmu)


def _call(command: list[str], compiler: Path, folder: Path | None) -> str:
    """What it prints. omc calls the C compiler and the build tools that are installed beside it."""
    path = os.pathsep.join([str(compiler.parent), os.environ.get("PATH", "")])
    try:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env={**os.environ, "PATH": path},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    except OSError as error:
        raise InputError(f"{compiler} cannot be started: {error.strerror}.") from None
    with process:
        try:
            return process.communicate(timeout=_TIMEOUT_S)[0].decode(errors="replace")
        except BaseException as error:  # it has programs of its own under way
            with suppress(OSError):
                if os.name == "posix":
                    os.killpg(process.pid, signal.SIGKILL)
                process.kill()
            if isinstance(error, subprocess.TimeoutExpired):
                raise InputError(f"omc did not finish within {_TIMEOUT_S} s.") from None
            raise


def _plain(output: str) -> list[str]:
    """`[/folder/Lag.mo:3:5-3:9:writable] Error: ...` becomes `Lag.mo, line 3: Error: ...`."""
    output = re.sub(r"\[(?:[^\]\n]*/)?([^/\]\n]+):(\d+):\d+-\d+:\d+:\w+\]", r"\1, line \2:", output)
    said = (printable(line) for line in output.splitlines() if line.strip())
    lines = [line for line in dict.fromkeys(said) if not _CHATTER.search(line)]
    if re.search(r"(Class|Import|Base class) Modelica\b.* not found", output):
        lines.insert(0, "It uses the Modelica Standard Library. Install that in OpenModelica first.")
    return lines[:_MOST_LINES]
