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
    how = setup.pick({"steps": 20}, {}, {}), setup.pick(1, 60, 600), setup.seed
    works = {(name,): functools.partial(trial, clips, name, *how) for name in speakers}
    for (speaker,), scores in setup.run("speaker {}", works).items():
        for way, metrics in scores.items():
            setup.report.add("fsdd", way, metrics)
        f1 = (f"{value:.3f}" for name, value in scores["words"].items() if name.startswith("f1"))
        setup.report.notes.append(f"F1 of {speaker}, at 20 and 10 dB: {' and '.join(f1)}.")
    setup.report.notes.append("Intervals are over speakers.")


if __name__ == "__main__":
    launch("words", "Words in a stream", experiment)
