"""Fetches a public data set from its publisher, on request only."""

import http.client
import urllib.request
import zipfile
import zlib
from pathlib import Path

from tqdm.auto import tqdm

from metasense_jax.core.errors import InputError, unknown
from metasense_jax.core.files import PathLike, staged
from metasense_jax.datasets import tfds_reader
from metasense_jax.datasets.archives import data_root

_UCI = "https://archive.ics.uci.edu/static/public"
# The publishers give no checksums. A download is checked by its length and its own CRCs.
URLS = {
    "dsa": f"{_UCI}/256/daily+and+sports+activities.zip",
    "fsdd": "https://github.com/Jakobovski/free-spoken-digit-dataset/archive/refs/tags/v1.0.10.zip",
    "hapt": f"{_UCI}/341/smartphone+based+recognition+of+human+activities+and+postural"
    "+transitions.zip",
    "hhar": f"{_UCI}/344/heterogeneity+activity+recognition.zip",
    "uci_har": f"{_UCI}/240/human+activity+recognition+using+smartphones.zip",
}
_TIMEOUT_S = 60


def fetch(name: str, data_dir: PathLike | None, url: str | None, progress: bool) -> Path:
    """Returns the path of the data set's zip file, after downloading it if it is not there yet."""
    if name not in URLS:
        raise unknown("data set to download", name, URLS)
    url, target = url or URLS[name], data_root(data_dir) / name / f"{name}.zip"
    if not url.startswith(("http://", "https://")):
        raise InputError(f"`url` must start with http:// or https://, not {url!r}.")
    if zipfile.is_zipfile(target):
        return target
    with staged(target) as aside:
        try:
            _copy(url, aside, name if progress else None)
            with zipfile.ZipFile(aside) as archive:
                if broken := archive.testzip():
                    raise zipfile.BadZipFile(f"{broken} is damaged")
        except (
            OSError,
            ValueError,
            http.client.HTTPException,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise InputError(
                f"Could not download {name} ({error}). Fetch {url} by hand, and put it in "
                f"{target.parent}, zipped or not."
            ) from error
    return target


def _copy(url: str, path: Path, title: str | None) -> None:
    with urllib.request.urlopen(url, timeout=_TIMEOUT_S) as response, path.open("wb") as file:
        size = int(response.headers.get("Content-Length", 0)) or None
        hidden = None if title else True
        with tqdm(total=size, desc=title, unit="B", unit_scale=True, disable=hidden) as bar:
            while block := response.read(1 << 20):
                bar.update(file.write(block))
        if size and file.tell() < size:
            raise OSError(f"it broke off after {file.tell()} of {size} bytes")


def download(
    name: str, *, data_dir: PathLike | None = None, url: str | None = None, progress: bool = True
) -> Path:
    """Returns the path of a public data set, after downloading it.

    No other loader uses the network.

    Args:
        name: as in `data/README.md`, or `tfds:NAME`, which tensorflow-datasets then prepares.
        url: the address of a mirror of the publisher's zip file.
    """
    if not name.startswith(tfds_reader.PREFIX):
        return fetch(name, data_dir, url, progress)
    builder = tfds_reader.builder_of(name.removeprefix(tfds_reader.PREFIX), data_dir)
    try:
        builder.download_and_prepare()
    except Exception as error:  # Each builder fails in its own way.
        raise InputError(
            f"Could not prepare {name} ({str(error)[:300]}). Prepare it elsewhere with "
            f"tensorflow-datasets, and copy it to {builder.data_dir}."
        ) from error
    return Path(builder.data_dir)
