"""Finding connections that wait for each other within a step."""

from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from scenarios.components.ports import Port
from scenarios.components.wiring import Link, Variable, Wiring

_ADVICE = "Give one of them `delayed: true` and an `initial` value."


def loops(wiring: Wiring) -> Iterator[tuple[Link, str]]:
    """For each loop that is found, one of its links and what is wrong."""
    yield from _among_components(wiring)
    yield from _through_the_testbed(wiring)


def _among_components(wiring: Wiring) -> Iterator[tuple[Link, str]]:
    between: dict[tuple[str, str], Link] = {}
    sorter: TopologicalSorter[str] = TopologicalSorter()
    for link in wiring.links:
        if isinstance(link.source, Variable) and isinstance(link.target, Variable) and not link.delay_s:
            between.setdefault((link.source.component, link.target.component), link)
            sorter.add(link.target.component, link.source.component)
    try:
        sorter.prepare()
    except CycleError as error:
        loop = [between[pair] for pair in pairwise(error.args[1])]
        first = loop.index(min(loop, key=wiring.links.index))
        loop = loop[first:] + loop[:first]
        yield loop[0], f"these connections form a loop: {_shown(loop)}. {_ADVICE}"


def _through_the_testbed(wiring: Wiring) -> Iterator[tuple[Link, str]]:
    """The testbed needs a driven port's mean over the whole step, so a shorter delay opens no such loop."""
    for port, links in wiring.driven.items():
        assert port.needed is not None
        following = wiring.feeding(links, within_step=True)
        late = (
            link for link in following if isinstance(link.source, Port) and wiring.known(link) > port.needed
        )
        first = next(late, None)
        if first is None:
            continue
        loop = [first]
        while (link := following[loop[-1]]) is not None:
            loop.append(link)
        problem = (
            f"these connections form a loop: {_shown(loop)}; and the testbed needs {port} before it knows "
            f"{first.source}. {_ADVICE}"
        )
        if any(link.delay_s for link in loop):
            problem += " A delay_s of less than a step is not enough here."
        yield first, problem


def _shown(loop: Sequence[Link]) -> str:
    return "; ".join(map(str, loop))
