"""The classroom page's addresses. They answer only that page, on this machine."""

from typing import Any

import flask
from pydantic import ValidationError

from scenarios.errors import InputError
from scenarios.loading.validation import wording
from testbed.classroom.controls import Controls
from testbed.classroom.runs import Overrides, Runs
from testbed.classroom.settings import Settings
from testbed.classroom.states import States
from testbed.reports.page import asset, chart_script

_PACKAGE = "testbed.classroom"
_WAIT_S = 0.15  # for a run, before its progress is the answer
_MOST_BYTES = 16_000
_SCRIPTS = "controls.js", "stage.js", "classroom.js"
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def make_app(name: str, controls: Controls, states: States, runs: Runs, port: int) -> flask.Flask:
    app = flask.Flask(__name__, static_folder=None, template_folder="assets")
    app.config["MAX_CONTENT_LENGTH"] = _MOST_BYTES
    hosts = {f"{host}:{port}".removesuffix(":80") for host in ("127.0.0.1", "localhost")}

    @app.before_request
    def refuse_strangers() -> None:
        """Another site could otherwise reach this one through the lecturer's browser, or by its own name."""
        request = flask.request
        host = request.headers.get("Host", "")
        if host not in hosts:
            flask.abort(403, f"Open this page as http://127.0.0.1:{port}/.")
        is_foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}" or (
            is_foreign and request.path != "/"
        ):
            flask.abort(403, "Only the classroom page itself may ask.")

    @app.after_request
    def protect(response: flask.Response) -> flask.Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(InputError)
    def refuse(error: InputError) -> tuple[dict[str, str], int]:
        return {"cause": str(error)}, 400

    @app.get("/")
    def page() -> str:
        return flask.render_template(
            "classroom.html", name=name, data={"pool": [], "offered": controls.offered()}
        )

    @app.get("/classroom.js")
    def script() -> flask.Response:
        own = (asset(each, _PACKAGE) for each in _SCRIPTS)
        return flask.Response("\n".join([chart_script(), *own]), mimetype="text/javascript")

    @app.get("/classroom.css")
    def style() -> flask.Response:
        return flask.Response(asset("charts.css") + asset("classroom.css", _PACKAGE), mimetype="text/css")

    def overrides() -> Overrides:
        try:
            return controls.overrides(Settings.model_validate(flask.request.get_json()))
        except ValidationError as error:
            raise InputError(" ".join(wording(error, Settings))) from None

    @app.post("/run")
    def run() -> flask.Response:
        runs.start(overrides())
        return result()

    @app.post("/result")
    def result() -> flask.Response:
        return flask.Response(runs.answer(overrides(), _WAIT_S), mimetype="application/json")

    @app.post("/cancel")
    def cancel() -> dict[str, Any]:
        runs.cancel()
        return {}

    @app.post("/save")
    def save() -> dict[str, str]:
        return states.save(overrides())

    return app
