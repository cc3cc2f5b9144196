"""The command that builds and serves the page."""

import contextlib
from typing import TYPE_CHECKING, Any

from metasense_jax.cli.flags import SWITCH, WHOLE, Command, pick
from metasense_jax.core.errors import InputError, columns
from metasense_jax.core.remote import is_remote

if TYPE_CHECKING:
    from metasense_jax.app.site import Site

_PORT = 8000


def _app(out: str, serve: bool = False, port: int | None = None, **given: Any) -> str:
    """Write a page that learns and counts exercises in a phone's browser."""
    from metasense_jax.app import serving, site

    if port is not None and not serve:
        raise InputError("`port` goes with `serve`.")
    if not serve:
        return f"{_built(site.build_app(out, **given), out)}\nTo try it, run again with `serve`."
    if is_remote(out):
        raise InputError("`serve` needs a folder on this machine as `out`.")
    with serving.server(out, _PORT if port is None else port) as server:
        if given or not site.files_of(out):
            print(_built(site.build_app(out, **given), out))
        port = server.server_port
        print(
            f"Serving {out} at http://localhost:{port}/, to this machine alone. Ctrl-C stops it.\n"
            f"For an Android phone on USB, run: adb reverse tcp:{port} tcp:{port}",
            flush=True,
        )
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()
    return "Stopped."


def _built(site: "Site", out: str) -> str:
    sizes = [[f"  {name}", f"{size / 1000:.0f} kB"] for name, size in site.model_bytes.items()]
    title = f"Wrote {out}, {site.size_bytes / 1e6:.1f} MB, for any static HTTPS host."
    lines = [title, columns(sizes)]
    if site.shots:
        lines += [f"It holds the model's {site.shots} shots, which every visitor can read."]
    return "\n".join(lines)


COMMANDS = {
    "app": Command(
        _app,
        "--out FOLDER [--checkpoint MODEL] [--plan FILE.csv] [--serve]",
        {
            "Flags": pick(
                out="The folder to write.",
                checkpoint="A model folder. Default: the pre-trained one, with nothing taught.",
                plan="A CSV file of label,sets,repetitions, which the page ticks off each day.",
                runtime="A local copy of @litertjs/core: its .tgz or folder. Default: from npm.",
                overwrite=(SWITCH, "Replace a site that is already at --out."),
                serve=(SWITCH, "Serve it on localhost. A site that is there is served as it is."),
                port=(WHOLE, f"Where to serve; 0 takes a free port. Default: {_PORT}."),
            ),
        },
    ),
}  # fmt: skip
