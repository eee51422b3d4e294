"""Wherever a network comes from, it becomes the text of a pandapower JSON file."""

import functools
from collections.abc import Mapping
from pathlib import Path

import pandapower as pp

from scenarios import library
from scenarios.errors import InputError, suggestion
from scenarios.files.text import local_path, read_bytes, read_text
from scenarios.networks.built_in import built_in
from scenarios.networks.matpower import from_matpower
from scenarios.networks.pandapower_files import from_excel, vetted

_MOST_MB = 100


def network_json(source: str, folder: Path, attached: Mapping[str, str]) -> str:
    """The network as JSON that is vetted, and so safe to give to pandapower."""
    if source in attached:
        return _vetted(attached[source])
    if source.startswith("pandapower:"):
        return _built_in(source.removeprefix("pandapower:").strip())
    if source.startswith("simbench:"):
        return _simbench(source.removeprefix("simbench:").strip())
    path = library.feeders().get(source) or local_path(folder, source)
    suffix = path.suffix.lower()
    if not suffix and not path.is_file():
        raise InputError(f"not a file or a bundled feeder. {suggestion(source, library.feeders())}")
    if suffix == ".json":
        return _vetted(read_text(path, _MOST_MB))
    if suffix in (".xlsx", ".xls", ".m", ".mat"):
        return _converted(read_bytes(path, _MOST_MB), path)
    reason = ""
    if suffix in (".p", ".pkl", ".pickle"):
        reason = "a pickle can run code when it is read, so "
    raise InputError(
        f"{reason}a network file must be pandapower JSON (.json) or Excel (.xlsx), or MATPOWER (.m, .mat). "
        "Write one with pandapower.to_json."
    )


# A Monte Carlo study reads one network for each of its cases, so the last few are kept.
_vetted = functools.lru_cache(maxsize=4)(vetted)


@functools.lru_cache(maxsize=4)
def _converted(data: bytes, path: Path) -> str:
    convert = from_excel if path.suffix.lower().startswith(".xls") else from_matpower
    return vetted(pp.to_json(convert(data, path)))


@functools.lru_cache(maxsize=4)
def _built_in(call: str) -> str:
    return vetted(built_in(call))


@functools.lru_cache(maxsize=1)
def _simbench(code: str) -> str:
    try:
        import simbench
    except ImportError:
        raise InputError("SimBench grids need the extra: pip install '.[simbench]' in the clone.") from None
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(f"SimBench has no such grid. {suggestion(code, codes)}")
    net = simbench.get_simbench_net(code)
    # Its taps all change the ratio, but without this column pandapower drops them.
    net.trafo["tap_changer_type"] = "Ratio"
    return vetted(pp.to_json(net))
