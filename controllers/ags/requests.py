"""The AGS's end of its links: it sends a request again until the reply comes, or gives up."""

from collections.abc import Generator, Sequence
from typing import TypeAlias, TypeVar

from controllers.errors import SimulatorError
from controllers.protocol.checks import reply_fault
from controllers.protocol.messages import Envelope, Reply, Request

Outcome = TypeVar("Outcome")
# Each turn sends an envelope or nothing on each link, and is told what came back.
Turns: TypeAlias = Generator[list[Envelope[Request] | None], list[Envelope[Reply] | None], Outcome]


class Requester:
    def __init__(self, names: Sequence[str], tries: int) -> None:
        self._names = names
        self._tries = tries
        self._serial = 0

    def send(self, requests: Sequence[Request | None], start: int, steps: int) -> Turns[list[Reply | None]]:
        """Each microgrid's checked reply, or None. The requests are about so many `steps` from `start` on.

        A reply that is late still counts, unless the AGS has moved on to another request.
        """
        self._serial += 1
        replies: list[Reply | None] = [None] * len(requests)
        for _ in range(self._tries):
            unanswered = [
                Envelope(self._serial, request) if request is not None and reply is None else None
                for request, reply in zip(requests, replies, strict=True)
            ]
            if not any(unanswered):
                break
            arrived = yield unanswered
            for k, (sent, came) in enumerate(zip(unanswered, arrived, strict=True)):
                if sent is None or came is None or came.serial != self._serial:
                    continue
                fault = reply_fault(sent.message, came.message, start, steps)
                if fault is not None:
                    raise SimulatorError(f"the MGCC of {self._names[k]} sent a malformed reply: {fault}")
                replies[k] = came.message
        return replies
