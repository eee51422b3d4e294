"""Owners' files and servers for the tests, all on loopback."""

import copy
import json
import queue
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import yaml

from scenarios.loading.loader import load_portfolio
from testbed.serving.server import serve_run


def split(scenario_file, name):
    """Write the owner's file of one microgrid. Returns it, and the AGS's overrides for an address."""
    data = yaml.safe_load(scenario_file.read_text())
    [(place, site)] = [(k, m) for k, m in enumerate(data["microgrids"]) if m["name"] == name]
    events = data.get("events", [])
    own = [e for e in events if e["kind"] == "trip" and e["microgrid"] == name]
    owner = {key: copy.deepcopy(data[key]) for key in ("format", "time", "forecast_error") if key in data}
    path = scenario_file.with_name(f"{name}.yaml")
    path.write_text(yaml.safe_dump(owner | {"name": "owner", "microgrids": [site], "events": own}))
    return path, lambda address: {
        f"microgrids.{place}": {"name": name, "bus": site["bus"], "address": address},
        "events": [event for event in events if event not in own],
    }


@contextmanager
def serving(owners_file, out):
    """Gives the address, the future of the owner's summary, and the queue of what the server says next."""
    said = queue.Queue()
    pool = ThreadPoolExecutor(1)
    future = pool.submit(serve_run, load_portfolio(owners_file), "127.0.0.1", 0, out, said.put)
    address = said.get(timeout=30).rpartition(" ")[2]
    try:
        yield address, future, said
    finally:
        pool.shutdown(wait=False)


def read_frame(stream):
    head = stream.read(4)
    return json.loads(stream.read(int.from_bytes(head, "big"))) if head else None


def frame(content):
    text = json.dumps(content).encode()
    return len(text).to_bytes(4, "big") + text


@contextmanager
def tapped(address, tamper=lambda call, answer: frame(answer)):
    """A relay to a server. Gives its own address, and every call with its answer.

    `tamper` makes the bytes to pass on for an answer. None hangs up, and no bytes is silence.
    """
    host, port = address.split(":")
    listener, seen = socket.create_server(("127.0.0.1", 0)), []

    def relay():
        with (
            suppress(OSError),
            listener.accept()[0] as near,
            socket.create_connection((host, int(port))) as far,
        ):
            for end in near, far:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with near.makefile("rb") as calls, far.makefile("rb") as answers:
                while call := read_frame(calls):
                    far.sendall(frame(call))
                    if (answer := read_frame(answers)) is None:
                        return
                    seen.append((call[2], copy.deepcopy(answer)))
                    if (passed := tamper(call[2], answer)) is None:
                        return
                    near.sendall(passed)

    threading.Thread(target=relay, daemon=True).start()
    with listener:
        yield f"127.0.0.1:{listener.getsockname()[1]}", seen
