"""tensorflow-datasets both ways, on sets prepared here; and downloads, from loopback."""

import functools
import http.server
import threading
import zipfile

import numpy as np
import pytest
import soundfile

import metasense_jax as ms
from metasense_jax import InputError
from tests import simulate


@pytest.fixture
def tfds():
    return pytest.importorskip("tensorflow_datasets")


def prepare(tfds, folder, title, features, examples):
    with tfds.core.registered.skip_registration():

        class Builder(tfds.core.GeneratorBasedBuilder):
            name, VERSION = title, tfds.core.Version("1.0.0")

            def _info(self):
                return tfds.core.DatasetInfo(builder=self, features=features)

            def _split_generators(self, dl_manager):
                return {"train": self._generate_examples()}

            def _generate_examples(self):
                yield from enumerate(examples)

    Builder(data_dir=folder).download_and_prepare()


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (root := tmp_path / "served").mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=root)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield root, f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


def test_our_builder_reads_back_without_flags(tfds, tmp_path, cli):
    windows = simulate.windows(each=3)
    ms.tfds_builder(windows, name="ours", tfds_dir=tmp_path).download_and_prepare()
    found = ms.load_windows("tfds:ours", data_dir=tmp_path)
    assert found.layout == windows.layout and found.users.tolist() == windows.users.tolist()
    np.testing.assert_array_equal(found.labels, windows.labels)
    np.testing.assert_allclose(found.signals, windows.signals, atol=1e-5)
    given = ms.load_windows(tfds.builder("ours", data_dir=tmp_path))
    np.testing.assert_array_equal(given.signals, found.signals)
    with pytest.raises(InputError, match="download_and_prepare"):
        ms.load_windows(ms.tfds_builder(windows, name="other", tfds_dir=tmp_path))
    assert "acc_x" in cli("inspect", "tfds:ours", "--data_dir", tmp_path)[0]


def test_flags_name_the_features(tfds, tmp_path):
    features = tfds.features.FeaturesDict(
        {
            "imu": {"x": tfds.features.Tensor(shape=(None,), dtype=np.float32)},
            "who": np.int64,
            "what": tfds.features.ClassLabel(names=["a", "b"]),
        }
    )
    prepare(
        tfds,
        tmp_path,
        "theirs",
        features,
        [
            {"imu": {"x": np.full(40, i, np.float32)}, "who": i // 2, "what": i % 2}
            for i in range(4)
        ],
    )
    with pytest.raises(InputError, match=r"`tfds_signal.*imu/x"):
        ms.load_windows("tfds:theirs", data_dir=tmp_path)
    read = ms.ReadOptions(
        tfds_signal=["imu/x"], tfds_label="what", tfds_user="who", input_rate_hz=10
    )
    found = ms.load_windows("tfds:theirs", data_dir=tmp_path, read=read, window_seconds=2)
    assert len(found) == 8 and found.classes == ("a", "b")
    np.testing.assert_allclose(
        found.signals[:, 0, 0], 2 * found.users.astype(int) + found.labels, atol=1e-5
    )


def test_the_presets_on_the_real_builders_own_features(tfds, tmp_path):
    def gesture(i):
        stamps = np.arange(20, dtype=np.uint64) * np.uint64(110_000_000)
        series = {f"accel_{axis}": np.full(20, float(i)) for axis in "xyz"}
        series |= dict.fromkeys(("time_event", "time_nanos", "time_millis"), stamps)
        return {"features": series, "participant": i, "attempt": 1, "gesture": i}

    def digit(i):
        return {"audio": np.full(4000, 2**14), "label": i, "audio/filename": f"{i}_s{i}_0.wav"}

    for name, example, users, level in (
        ("smartwatch_gestures", gesture, ("0", "1"), 1),
        ("spoken_digit", digit, ("s0", "s1"), 0.5),
    ):
        real = tfds.builder(name, data_dir=tmp_path / "unused")
        prepare(tfds, tmp_path, name, real.info.features, map(example, range(2)))
        if (made := tmp_path / name / "1.0.0").name != str(real.version):
            info = made / "dataset_info.json"
            info.write_text(info.read_text().replace("1.0.0", str(real.version)))
            made.rename(made.with_name(str(real.version)))
        found = ms.load_windows(f"tfds:{name}", data_dir=tmp_path)
        assert (
            len(found) == 2
            and found.people == users
            and found.signals.max() == pytest.approx(level)
        )


def test_the_extra_can_prepare_a_wav_file(tfds, tmp_path):
    """The builder of `spoken_digit` hands over paths, which takes a decoder."""
    samples = (1000 * np.sin(np.arange(800))).astype(np.int16)
    soundfile.write(tmp_path / "0_ann_0.wav", samples, 8000)
    feature = tfds.builder("spoken_digit", data_dir=tmp_path).info.features["audio"]
    np.testing.assert_array_equal(feature.encode_example(str(tmp_path / "0_ann_0.wav")), samples)


def test_a_download_is_read_as_it_is_and_a_failed_one_says_what_to_do(cli, server, tmp_path):
    root, address = server
    with zipfile.ZipFile(root / "good.zip", "w") as archive:
        archive.writestr("data/a01/p1/s01.txt", "\n".join([",".join(["1"] * 45)] * 125))
    (root / "cut.zip").write_bytes((root / "good.zip").read_bytes()[:200])
    for name in ("gone.zip", "cut.zip"):
        _, err = cli(
            "download", "dsa", "--data_dir", tmp_path, "--url", f"{address}/{name}", status=2
        )
        assert (
            "by hand" in err
            and str(tmp_path / "dsa") in err
            and not list((tmp_path / "dsa").iterdir())
        )
    cli("download", "dsa", "--data_dir", tmp_path, "--url", f"{address}/good.zip")
    assert len(ms.load_windows("dsa", data_dir=tmp_path)) == 5
