"""Serving the classroom page on loopback."""

import socket
import tempfile
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from werkzeug.serving import WSGIRequestHandler, make_server

from scenarios.errors import InputError
from scenarios.plugins.references import require_permission
from scenarios.scenario import Scenario
from testbed.classroom.app import make_app
from testbed.classroom.controls import Controls
from testbed.classroom.runs import Runs
from testbed.classroom.states import States

_HOST = "127.0.0.1"


class _Quiet(WSGIRequestHandler):
    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        """The page asks several times a second."""


def serve(
    scenario: Scenario,
    *,
    port: int,
    out: Path,
    allow_code: bool,
    opens_browser: bool,
    say: Callable[[str], None],
) -> None:
    """The runs are made in this thread, so Ctrl-C ends one and its processes as it ends any run."""
    require_permission(scenario.spec, scenario.document, allow_code)
    with suppress(KeyboardInterrupt), serving(scenario, port, out) as (address, runs):
        say(f"The classroom page is at {address}\nCtrl-C stops it.")
        if opens_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        runs.work()


@contextmanager
def serving(scenario: Scenario, port: int, out: Path) -> Iterator[tuple[str, Runs]]:
    """Gives the page's address, and the runs that the caller is to `work` on."""
    controls = Controls(scenario)
    with _listen(port) as listener, tempfile.TemporaryDirectory(prefix="testbed-live-") as scratch:
        port = listener.getsockname()[1]
        states = States(scenario, Path(scratch), out)
        runs = Runs(states.simulate)
        runs.start(controls.overrides(controls.initial))
        app = make_app(scenario.name, controls, states, runs, port)
        server = make_server(_HOST, port, app, threaded=True, request_handler=_Quiet, fd=listener.fileno())
        threading.Thread(target=server.serve_forever, args=[0.1], name="classroom", daemon=True).start()
        try:
            yield f"http://{_HOST}:{port}/", runs
        finally:
            runs.stop()
            server.shutdown()


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((_HOST, port))
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(f"cannot listen on port {port}: {cause}. Choose another with --port.") from None
