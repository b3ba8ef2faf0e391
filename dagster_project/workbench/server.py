"""Serves the workbench on loopback until Ctrl-C."""

import os
import secrets
import socket
from collections.abc import Callable
from pathlib import Path

import uvicorn
from fastapi import FastAPI
from fastapi.responses import FileResponse, PlainTextResponse, Response
from nicegui import ui

from dagster_project.workbench.bench import Bench
from dagster_project.workbench.guard import Guard
from dagster_project.workbench.tab import Tab
from reserving_lib.domain.errors import InputError

USUAL_PORT = 8050
_ICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 8 8">'
    '<path d="M0 0h8L0 8z" fill="#1f5f99"/></svg>'
)


def serve(
    home: Path | None, config: Path | None, port: int | None, say: Callable[[str], None]
) -> None:
    bench = Bench(home, config, say)
    if desk := bench.desk():
        say(f"Picks are booked into {desk.path}.")
    api = FastAPI(openapi_url=None)

    @api.get("/report")
    def report() -> Response:
        if (path := bench.home / "report.html").is_file():
            return FileResponse(path, headers={"Cache-Control": "no-store"})
        return PlainTextResponse("There is no report yet. Do `reserving report`.", 404)

    @ui.page("/", reconnect_timeout=60)
    def page(screen: str = "", segment: str = "") -> None:
        Tab(bench, screen, segment)

    ui.run_with(api, title="Reserving", favicon=_ICON, tailwind=False, show_welcome_message=False)
    with _listening(port) as listener:
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        say(f"The workbench: http://127.0.0.1:{port}/?token={token}")
        say("Ctrl-C stops it. The draft is kept.")
        guarded = Guard(api, port, token)
        options = uvicorn.Config(guarded, log_level="warning", timeout_graceful_shutdown=2)
        try:
            uvicorn.Server(options).run([listener])
        except KeyboardInterrupt:
            pass
        finally:
            bench.is_closing = True


def _listening(port: int | None) -> socket.socket:
    """Without a port, the usual one or else any that is free."""
    try:
        return socket.create_server(("127.0.0.1", USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listening(0)
        reason = os.strerror(error.errno or 0)
        raise InputError(f"Cannot listen on port {port}: {reason}. Give another --port.") from None
