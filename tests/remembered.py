"""Hundreds of tests read the same few networks, and a process reads each of them once.

Only functions whose result follows from their arguments are remembered, by the whole content of those. Errors
are not remembered, every caller gets a copy of its own, and no plan, run or judged power flow is ever reused.
`pytest --afresh` does without all of this, and so does every process that a test starts.
"""

import functools
import hashlib
import pickle
import sys

import pandapower as pp
from pandapower import io_utils

from scenarios.loading import assembly, inputs
from scenarios.networks.admittance import build_circuit
from scenarios.networks.network import load_network, quiet_pandapower
from scenarios.networks.sources import network_json
from simulators import feeder


def remembered(function, key=lambda *arguments, **options: (arguments, options)):
    """Equal pickles have equal contents, so a result is never given for other arguments than its own."""
    results = {}

    @functools.wraps(function)
    def recall(*arguments, **options):
        digest = hashlib.sha256(pickle.dumps(key(*arguments, **options))).digest()
        if digest not in results:
            results[digest] = pickle.dumps(function(*arguments, **options))
        return pickle.loads(results[digest])

    return recall


def install(patch):
    """`patch` is a `pytest.MonkeyPatch`."""
    _remember_tables(patch)
    _remember_networks(patch)


def _remember_tables(patch):
    """Most of a network's tables are empty, and pandapower builds each twice when it reads a file."""
    decode, decode_table = io_utils.pp_hook, remembered(io_utils.pp_hook)

    def hook(item, **options):
        is_table = isinstance(item, dict) and item.get("_class") == "DataFrame"
        is_inline = is_table and str(item.get("_object")).startswith("{")
        return decode_table(item, **options) if is_inline else decode(item, **options)

    patch.setattr(io_utils, "pp_hook", hook)
    empty_tables = remembered(pp.pandapowerNet.create_dataframes)
    patch.setattr(pp.pandapowerNet, "create_dataframes", staticmethod(empty_tables))


def _remember_networks(patch):
    """Only as parts of a scenario. A test that calls these functions itself gets the originals."""
    modules = [pp, *(each for name, each in sys.modules.items() if name.startswith("scenarios.networks."))]
    originals = [(vars(module), name, value) for module in modules for name, value in vars(module).items()]

    def unless_patched(function, **how):
        recall = remembered(function, **how)

        def call(*arguments):
            is_patched = any(names.get(name) is not value for names, name, value in originals)
            return function(*arguments) if is_patched else recall(*arguments)

        return call

    def network_and_keys(keys, folder, clock, attached):
        with quiet_pandapower():
            return network_json(keys.source, folder, attached or {}), keys.model_dump_json(), clock

    patch.setattr(inputs, "load_network", unless_patched(load_network, key=network_and_keys))
    circuit = unless_patched(build_circuit)
    for module in inputs, assembly, feeder:
        patch.setattr(module, "build_circuit", circuit)
