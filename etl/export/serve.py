"""A web server for one page, which only this machine can reach."""

from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from etl.errors import UserError

LOOPBACK = "127.0.0.1"
OWN_NAMES = LOOPBACK, "localhost"


class PageServer(ThreadingHTTPServer):
    def __init__(self, port: int) -> None:
        """Port 0 stands for any free one. Set `page` before serving."""
        self.page = b""
        try:
            super().__init__((LOOPBACK, port), _Handler)
        except (OSError, OverflowError) as error:
            cause = getattr(error, "strerror", "there is no such port")
            raise UserError(f"--port {port} cannot be used: {cause}. Choose another.") from None

    @property
    def url(self) -> str:
        return f"http://{LOOPBACK}:{self.server_port}/"

    def handle_error(self, *_: Any) -> None:
        """A tab that was closed while it loaded is no fault."""


class _Handler(BaseHTTPRequestHandler):
    server: PageServer

    def do_GET(self) -> None:
        # A web site can point a name of its own at this machine, and so read what is served here.
        if self.headers.get("Host", "").partition(":")[0].lower() not in OWN_NAMES:
            self.send_error(HTTPStatus.FORBIDDEN)
        elif self.path.partition("?")[0] != "/":
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.send_header("Content-Length", str(len(self.server.page)))
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            self.wfile.write(self.server.page)

    def log_message(self, *_: Any, **__: Any) -> None:
        """Requests are not worth a line."""
