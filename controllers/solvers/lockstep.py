"""Many searches side by side, so that their numerical work is done in batches.

On a small network, an operation on a hundred steps takes little longer than on one. A search is written for
one step, as a generator: `result = yield from work(argument)`. `together` runs all searches until each waits,
and does the same kind of work for all of them in one call.
"""

from collections.abc import Callable, Generator, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

Argument = TypeVar("Argument")
Key = TypeVar("Key")
Result = TypeVar("Result")


class _Kind(NamedTuple):
    """Work of one kind can share a batch."""

    function: Callable[[list[Any]], Sequence[Any]]
    key: Hashable


Search: TypeAlias = Generator[tuple[_Kind, Any], Any, Result]


def batched(
    function: Callable[[list[Argument]], Sequence[Result]], argument: Argument, key: Hashable
) -> Search[Result]:
    """The result for one argument of a function that takes many. Only those with the same key go together."""
    result: Result = yield _Kind(function, key), argument
    return result


def together(searches: Mapping[Key, Search[Result]]) -> dict[Key, Result]:
    """Each search's result. The longest queue is served first, so that the others can fill up."""
    results: dict[Key, Result] = {}
    queues: dict[_Kind, dict[Key, Any]] = {}

    def resume(name: Key, answer: object) -> None:
        try:
            kind, argument = searches[name].send(answer)
        except StopIteration as end:
            results[name] = end.value
        else:
            queues.setdefault(kind, {})[name] = argument

    for name in searches:
        resume(name, None)
    while queues:
        kind = max(queues, key=lambda each: len(queues[each]))
        waiting = queues.pop(kind)
        for name, answer in zip(waiting, kind.function(list(waiting.values())), strict=True):
            resume(name, answer)
    return {name: results[name] for name in searches}


def alone(search: Search[Result]) -> Result:
    return together({0: search})[0]
