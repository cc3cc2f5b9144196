"""Serves one folder to this machine alone."""

import contextlib
import http.server
import urllib.parse
from pathlib import Path
from typing import Any

from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike

# Browsers refuse a module or WebAssembly of the wrong type, and the system's table may be wrong.
_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
    ".wasm": "application/wasm",
}


def server(folder: PathLike, port: int) -> http.server.ThreadingHTTPServer:
    """Returns a server on loopback, at any free port if `port` is 0. Call its `serve_forever`."""
    root = Path(folder).expanduser().resolve()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            # Another site can point a name of its own at this machine, and must not be answered.
            if self.headers.get("Host", "").partition(":")[0] not in ("localhost", "127.0.0.1"):
                return self.send_error(403)
            name = urllib.parse.unquote(self.path.partition("?")[0])
            name = f"{name}index.html" if name.endswith("/") else name
            try:
                path = (root / name.lstrip("/")).resolve()
                path.relative_to(root)
                content = path.read_bytes()
            except (OSError, ValueError):
                return self.send_error(404)
            self.send_response(200)
            self.send_header("Content-Type", _TYPES.get(path.suffix, "application/octet-stream"))
            self.send_header("Content-Length", str(len(content)))
            self.send_header("Cache-Control", "no-cache")
            with contextlib.suppress(ConnectionError):  # The page was closed meanwhile.
                self.end_headers()
                self.wfile.write(content)
            return None

        def log_message(self, *_: Any) -> None:
            pass

    try:
        return http.server.ThreadingHTTPServer(("127.0.0.1", port), Handler)
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Cannot listen at port {port}: {error}. Choose another `port`."
        ) from error
