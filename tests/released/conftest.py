import tarfile
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def stored(request, tmp_path_factory):
    """Everything that the release stored after which the test module is named."""
    release = request.path.stem.removeprefix("test_")
    root = tmp_path_factory.mktemp(release)
    for path in Path(__file__).with_name(release).glob("*.tar.xz"):
        with tarfile.open(path) as archive:
            archive.extractall(root, filter="data")
    return root
