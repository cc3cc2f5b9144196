"""From folders of WAV files to timed words, by a model, a stream and an exported file."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from metasense_jax.features.speech import add_noise
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods import noise
from tests import voices

SAID = ["up", "flat", "untaught", "down", "down", "untaught", "up", "flat"]
TAUGHT = [name for name in SAID if name != "untaught"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("speech")
    for speaker in range(3):
        voices.write_clips(root / "people" / f"p{speaker}", speaker, 8)
    voices.write_clips(root / "shots", 3, 3)
    voices.write(root / "said.wav", voices.spoken(SAID, 3, 20)[0])
    base = ms.train(root / "people", steps=20, validation_folds=1, tasks=2, use_network=False)
    ms.adapt(base, root / "shots", out=root / "model")
    return root


def test_each_taught_word_gets_an_event_with_its_time(folder, cli, tmp_path):
    events = tmp_path / "events.csv"
    flags = "--data", folder / "said.wav", "--events", events
    cli("predict", "--checkpoint", folder / "model", *flags)
    table, middles = pd.read_csv(events), voices.spoken(SAID, 3, 20)[1]
    assert table.label.tolist() == TAUGHT
    expected = middles[np.array(SAID) != "untaught"]
    np.testing.assert_allclose((table.start_s + table.end_s) / 2, expected, atol=0.05)


def test_a_stream_and_an_adaptable_file_give_the_same_words(folder, tmp_path):
    model, (recording,) = ms.load(folder / "model"), ms.read_recordings(folder / "said.wav")
    assert (model.method, model.settings.segmenter) == ("words", "words")
    expected = ms.find_bouts(ms.predict(model, recording))
    ms.export_tflite(model, tmp_path / "words.tflite", adaptable=True, max_shots=10)
    for checkpoint in model, tmp_path / "words.tflite":
        stream = ms.Stream(checkpoint)
        pieces = np.array_split(recording.signals, 37)
        live = [
            bout for piece in pieces for bout in stream.push(piece).bouts
        ] + stream.finish().bouts
        assert [bout[1:4] for bout in live] == [bout[1:4] for bout in expected]
        np.testing.assert_allclose([b[4] for b in live], [b[4] for b in expected], atol=1e-3)


def test_a_cut_clip_gets_one_row_and_noise_alone_none(folder):
    found = ms.predict(folder / "model", voices.write_clips(folder / "clips", 4, 2))
    assert found.labels.tolist() == ["down", "down", "flat", "flat", "up", "up"]
    hiss = np.random.default_rng(0).normal(0, 0.01, 80_000)
    assert ms.find_bouts(ms.predict(folder / "model", hiss)) == []


def test_a_users_own_noise_is_stored_and_mixed_into_the_shots(folder, cli, tmp_path):
    whine = 0.1 * np.sin(2 * np.pi * 1000 * np.arange(48_000) / 16_000)
    voices.write(tmp_path / "noise" / "fan.wav", whine, 16_000)
    before, out = ms.load(folder / "model"), tmp_path / "own"
    cli("adapt", "--checkpoint", folder / "model", "--noise", tmp_path / "noise", "--out", out)
    after = ms.load(out)
    peaks_hz = np.abs(np.fft.rfft(after.trained.variables["noise"])).argmax(axis=1)
    assert 0 < np.sum(peaks_hz == 1000) < len(peaks_hz)
    old, new = (np.split(model.personal["embedding"], 3) for model in (before, after))
    np.testing.assert_allclose(new[0], old[0], atol=1e-4)
    assert np.abs(new[2] - old[2]).max() > 0.1
    voices.write(tmp_path / "silence" / "off.wav", np.zeros(16_000))
    with pytest.raises(ms.InputError, match="only silence"):
        ms.adapt(before, noise=tmp_path / "silence")


def test_noise_is_refused_for_motion_and_stays_an_option_of_deepsense(trained, folder):
    with pytest.raises(ms.InputError, match="is for models of sound"):
        ms.adapt(trained("stats"), noise=folder / "shots")
    with pytest.raises(ms.InputError, match="`noise` must be 0 or more"):
        ms.train(folder / "people", method="deepsense", noise=-1.0)


def test_noise_has_the_asked_ratio_over_the_word_and_leaves_the_padding():
    random, clips = np.random.default_rng(0), np.zeros((2, 8000), np.float32)
    clips[:, 3200:4800] = random.normal(0, [[1], [0.01]], (2, 1600))
    hiss = noise.unit_power(random.normal(size=clips.shape))
    added = np.asarray(add_noise(jnp.asarray(clips), hiss, jnp.array([10.0, 30]), 8000)) - clips
    ratios = 20 * np.log10(clips[:, 3200:4800].std(axis=1) / added[:, 2400:5600].std(axis=1))
    np.testing.assert_allclose(ratios, [10, 30], atol=0.3)
    assert not added[:, :2400].any()
    assert not added[:, 5600:].any()
    padded = Shots(np.zeros((2, 8000, 1), np.float32), np.zeros((2, 3), np.float32))
    assert not any(part.any() for part in noise.for_adaptation(padded, hiss, 8000))


def test_a_model_of_windows_warns_when_it_drops_the_loud_end_of_a_clip(folder):
    model = ms.train(folder / "people", method="stats", segmenter="windows", validation_folds=1)
    random = np.random.default_rng(0)
    clip = np.r_[random.normal(0, 1e-3, 8800), voices.word("up", 0, random)]
    with pytest.warns(ms.InputWarning, match="lies in its end"):
        assert len(ms.predict(model, clip[:, None])) == 1
