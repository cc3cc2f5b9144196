"""The commands that take a model to a phone."""

import contextlib
from typing import TYPE_CHECKING, Any

import metasense_jax as api
from metasense_jax.cli.data_commands import FILES, READ_FOR_MODEL
from metasense_jax.cli.flags import NUMBER, SWITCH, WHOLE, Command, pick
from metasense_jax.core.errors import InputError, columns
from metasense_jax.core.remote import is_remote

if TYPE_CHECKING:
    from metasense_jax import Exported
    from metasense_jax.app.site import Site

_PORT = 8000


def _export(**given: Any) -> str:
    """Write a model as a TFLite file, and check the file against JAX."""
    return exported(api.export_tflite(**given), given["out"], given.get("c_array", False))


def exported(report: "Exported", out: str, c_array: bool = False) -> str:
    piece, unit = ("step", "") if report.streams else ("window", " in probability")
    unit *= report.accuracy is not None
    adapting = "" if report.adapt_ms is None else f", {report.adapt_ms:.1f} ms to adapt"
    summary = [
        ["  size", f"{report.size_bytes / 1000:.0f} kB"],
        ["  latency", f"{report.predict_ms:.2f} ms a {piece}{adapting}, on one thread here"],
        ["  largest difference", f"{report.largest_difference:.1e}{unit}, against JAX"],
    ]
    if report.accuracy is not None:
        accuracy = f"{report.accuracy:.1%}, against {report.jax_accuracy:.1%} in JAX"
        summary.append(["  accuracy", accuracy])
    stem = out.removesuffix(".tflite")
    header = f", {stem}.h" if c_array else ""
    files = f"{out}{header} and {stem}.json"
    return f"Wrote {files}, checked in LiteRT on {report.windows} {piece}s.\n{columns(summary)}"


def _app(out: str, serve: bool = False, port: int | None = None, **given: Any) -> str:
    """Write a page that learns and recognises motions in a phone's browser."""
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
    "export": Command(
        _export,
        "--checkpoint MODEL --out FILE.tflite",
        {
            "Flags": pick(
                "adaptable", "max_shots", "quantize", "tree", "overwrite",
                checkpoint="A model folder, of any kind; or arm, for the arm tracker.",
                out="The file to write. Its description goes beside it, as JSON.",
                data="Labelled recordings, as for adapt, to test on. Default: the model's own.",
                c_array=(SWITCH, "Also write it as a header, for Arduino and TFLite Micro."),
                unfamiliar=(SWITCH, "Add the open-set score and the orientation search."),
                false_alarms=(NUMBER, "The share of known windows to flag. Default: 0.05."),
            ),
            FILES: READ_FOR_MODEL,
        },
    ),
    "app": Command(
        _app,
        "--out FOLDER [--checkpoint MODEL] [--serve]",
        {
            "Flags": pick(
                out="The folder to write.",
                checkpoint="A model folder. Default: the pre-trained one, with nothing taught.",
                runtime="A local copy of @litertjs/core: its .tgz or folder. Default: from npm.",
                overwrite=(SWITCH, "Replace a site that is already at --out."),
                serve=(SWITCH, "Serve it on localhost. A site that is there is served as it is."),
                port=(WHOLE, f"Where to serve; 0 takes a free port. Default: {_PORT}."),
            ),
        },
    ),
}  # fmt: skip
