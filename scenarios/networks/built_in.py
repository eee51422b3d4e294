"""The networks that pandapower builds, named like `create_cigre_network_mv(with_der="all")`."""

import ast
import inspect
import random
from collections.abc import Callable
from typing import Any

import pandapower as pp

from scenarios.errors import InputError, suggestion

_EXAMPLE = 'create_cigre_network_mv(with_der="all")'
_WORDS = {"true": True, "false": False, "yes": True, "no": False, "null": None}


def built_in(call: str) -> str:
    """The network as JSON. The call is parsed, never evaluated, and its arguments are plain values."""
    name, args, kwargs = _parsed(call)
    builders = _builders()
    if name not in builders:
        raise InputError(f"pandapower.networks has no such network. {suggestion(name, sorted(builders))}")
    builder = builders[name]
    return _built(builder, _named(builder, args, kwargs))


def _builders() -> dict[str, Callable[..., Any]]:
    import pandapower.networks  # slow to import, and rarely needed

    return {
        name: value
        for name, value in vars(pandapower.networks).items()
        if inspect.isfunction(value) and value.__module__.startswith("pandapower.networks")
    }


def _parsed(call: str) -> tuple[str, list[object], dict[str, object]]:
    wrong_form = InputError(f"write a function's name and any plain arguments, like pandapower:{_EXAMPLE}.")
    try:
        node = ast.parse(call, mode="eval").body
        if isinstance(node, ast.Name):
            return node.id, [], {}
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
            raise wrong_form
        args = [_plain(each) for each in node.args]
        return node.func.id, args, {str(each.arg): _plain(each.value) for each in node.keywords}
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise wrong_form from None


def _plain(node: ast.expr) -> object:
    """A literal. A word needs no quotes."""
    if isinstance(node, ast.Name):
        return _WORDS.get(node.id, node.id)
    return ast.literal_eval(node)


def _named(builder: Callable[..., Any], args: list[object], kwargs: dict[str, object]) -> dict[str, object]:
    """The arguments by name. A function that needs one, such as a file's path, is no named network."""
    parameters = [
        each for each in inspect.signature(builder).parameters.values() if each.kind != each.VAR_KEYWORD
    ]
    name = builder.__name__
    if any(each.default is each.empty for each in parameters):
        raise InputError(f"pandapower.networks.{name} does not give a network by itself.")
    try:
        return dict(inspect.Signature(parameters).bind(*args, **kwargs).arguments)
    except TypeError as error:
        known = ", ".join(each.name for each in parameters) or "no arguments"
        raise InputError(f"{name} {error}. It takes {known}.") from None


def _built(builder: Callable[..., Any], arguments: dict[str, object]) -> str:
    state = random.getstate()
    random.seed(0)  # the Kerber networks draw their cables: a name must mean one network
    try:
        net = builder(**arguments)
    except Exception as error:  # pandapower reports a bad argument in many ways
        raise InputError(f"pandapower.networks.{builder.__name__} refuses these arguments: {error}") from None
    finally:
        random.setstate(state)
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"pandapower.networks.{builder.__name__} does not give one network.")
    return str(pp.to_json(net))
