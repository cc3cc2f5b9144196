import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metasense_jax as ms
from metasense_jax.core.settings import WORD_SETTINGS
from metasense_jax.core.windows import Layout
from metasense_jax.recognition.recordings import from_recordings, recordings_of
from metasense_jax.recognition.training_segments import load_sources
from metasense_jax.recognition.voice_segmenter import VoiceSegmenter
from tests import voices

LAYOUT = Layout(("audio",), 8000, 8000.0)


def words_in(sound, cuts=()):
    segmenter = VoiceSegmenter(LAYOUT, WORD_SETTINGS)
    pieces = np.split(np.float32(sound)[:, None], sorted(cuts))
    return [word for piece in pieces for word in segmenter.push(piece)] + segmenter.finish()


@pytest.mark.parametrize("snr_db", [80, 20, 10])
@pytest.mark.parametrize("gain", [1, 0.05])
def test_each_word_is_found_at_its_time_whatever_the_level(snr_db, gain):
    sound, middles = voices.spoken(voices.WORDS * 3, 0, snr_db)
    found = [(word.start_s + word.end_s) / 2 for word in words_in(gain * sound)]
    np.testing.assert_allclose(found, middles, atol=0.05)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 60_000), max_size=12))
def test_the_sizes_of_the_pieces_change_no_word(cuts):
    sound, _ = voices.spoken(voices.WORDS * 2, 1, 15)
    for whole, own in zip(words_in(sound), words_in(sound, cuts), strict=True):
        assert whole[:2] == own[:2]
        np.testing.assert_array_equal(whole.window, own.window)


def test_steady_noise_hum_and_silence_hold_no_word():
    noise = np.random.default_rng(0).normal(0, 0.05, 60 * 8000)
    hum = (
        0.3 * np.sin(2 * np.pi * 50 * np.arange(len(noise)) / 8000) * np.linspace(0, 1, len(noise))
    )
    assert words_in(noise) == words_in(hum + 0.01 * noise) == words_in(0 * noise) == []


def test_a_long_clip_keeps_the_word_near_its_end(tmp_path):
    random = np.random.default_rng(0)
    clip, word = random.normal(0, 1e-3, 15_200), voices.word("up", 0, random)
    clip[8800 : 8800 + len(word)] += word
    (found,) = words_in(clip)
    voices.write(tmp_path / "someone" / "up" / "0.wav", clip)
    for window in found.window, ms.load_windows(tmp_path).signals[0]:
        assert np.square(window).sum() == pytest.approx(np.square(word).sum(), rel=0.02)


def test_a_clip_without_a_word_still_gives_one_segment():
    assert len(words_in(np.random.default_rng(0).normal(0, 0.1, 6000))) == 1


def test_memory_does_not_grow_with_the_length_of_a_file(tmp_path):
    def peak(repeats):
        sound = np.tile(voices.spoken(voices.WORDS * 3, 0, 20, pause_s=6)[0], repeats)
        path = voices.write(tmp_path / "long.wav", np.c_[sound, sound])
        tracemalloc.start()
        (count,) = [
            sum(len(piece.windows) for piece in recording.pieces)
            for recording in from_recordings(recordings_of(path, LAYOUT, None), LAYOUT, few)
        ]
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert count == 9 * repeats
        return most

    few = type(WORD_SETTINGS)(**vars(WORD_SETTINGS) | {"piece_windows": 4})
    assert peak(10) < 1.2 * peak(2)


def test_words_get_the_voice_detector_and_steady_sounds_get_windows(tmp_path):
    for speaker in range(2):
        for name in voices.WORDS:
            take = voices.spoken([name] * 3, speaker, 25)[0]
            voices.write(tmp_path / "words" / f"p{speaker}" / name / "take.wav", take)
            hum = 0.1 * np.sin(np.arange(32_000) * (0.3 + len(name) / 9))
            voices.write(tmp_path / "hums" / f"p{speaker}" / name / "take.wav", hum)
    windows, name = load_sources(tmp_path / "words", None, {})
    assert (name, len(windows)) == ("words", 2 * 3 * 3)
    windows, name = load_sources(tmp_path / "hums", None, {})
    assert (name, len(windows)) == ("windows", 2 * 3 * 4)
    assert load_sources(tmp_path / "words", "windows", {})[1] == "windows"
    with pytest.raises(ms.InputError, match=r"takes the 24 channels of a joints\.csv"):
        load_sources(tmp_path / "words", "skeleton", {})


@pytest.mark.parametrize("riff_size", [0, 36, 2**32 - 1])
def test_a_header_whose_sizes_were_never_filled_in_reads_as_the_whole_file(tmp_path, riff_size):
    whole = voices.write(tmp_path / "whole.wav", voices.spoken(["up"], 0, 20)[0])
    content = bytearray(whole.read_bytes())
    content[4:8], content[40:44] = riff_size.to_bytes(4, "little"), bytes(4)
    (tmp_path / "open.wav").write_bytes(content)
    (expected,), (found,) = map(ms.read_recordings, (whole, tmp_path / "open.wav"))
    np.testing.assert_array_equal(found.signals, expected.signals)


def test_an_empty_file_is_refused_by_name(tmp_path):
    with pytest.raises(ms.InputError, match=r"empty\.wav holds no sound"):
        list(recordings_of(voices.write(tmp_path / "empty.wav", np.zeros(0)), LAYOUT, None))


def test_an_offset_and_mains_hum_stay_out_of_a_words_window():
    sound = voices.spoken(["up"], 2, 30)[0]
    hum = 0.05 + 0.05 * np.sin(2 * np.pi * 50 * np.arange(len(sound)) / 8000)
    (plain,), (found,) = words_in(sound), words_in(sound + hum)
    assert np.square(found.window).sum() == pytest.approx(np.square(plain.window).sum(), rel=0.02)


def test_a_click_in_a_cut_clip_is_no_second_word():
    random = np.random.default_rng(0)
    clip, word = random.normal(0, 1e-3, 15_200), voices.word("up", 0, random)
    clip[8800 : 8800 + len(word)] += word
    clip[2000:2400] += random.normal(0, 0.1, 400)
    assert [round(word.start_s, 1) for word in words_in(clip)] == [1.1]


def test_a_take_without_a_word_is_named(tmp_path):
    voices.write_clips(tmp_path / "p0", 0, 1)
    voices.write(
        tmp_path / "p0" / "stop" / "n.wav", np.random.default_rng(0).normal(0, 0.1, 32_000)
    )
    with pytest.warns(ms.InputWarning, match=r"No word stands out .* p0/stop/n\.wav"):
        assert load_sources(tmp_path, None, {})[0].classes == voices.WORDS
