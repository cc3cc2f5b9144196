"""Finds a new speaker's words in a running recording with noise, among words that were not taught.

    python -m experiments.words --out results/words

It needs `fsdd`, and leaves out one speaker at a time. `docs/speech.md` has the protocol, the
figures and the run time.
"""

import functools

from experiments.lib.launch import Setup, launch
from experiments.lib.word_trials import SPOKEN, read_clips, trial


def experiment(setup: Setup) -> None:
    clips = read_clips(setup.data_dir)
    speakers = sorted({speaker for speaker, _, _ in clips})[: setup.pick(1, None, None)]
    if setup.quick:
        clips = {key: clip for key, clip in clips.items() if key[2] in (0, 1, 2, SPOKEN[0])}
    options = {"seed": setup.seed} | setup.pick({"steps": 20}, {}, {})
    works = {
        (way, name): functools.partial(
            trial, clips, name, {**options, "segmenter": way}, setup.pick(1, 60, 600)
        )
        for name in speakers
        for way in ("words", "windows")[: setup.pick(1, 2, 2)]
    }
    for (way, speaker), scores in setup.run("{}, speaker {}", works).items():
        setup.report.add("fsdd", way, scores)
        f1 = {name: value for name, value in scores.items() if name.startswith(("f1_1", "f1_2"))}
        setup.report.add(f"fsdd, {speaker}", way, f1 if way == "words" else {})
    setup.report.notes.append("Intervals are over speakers.")


if __name__ == "__main__":
    launch("words", "Words in a stream", experiment)
