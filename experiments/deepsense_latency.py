"""Times DeepSense and its baselines in all three tasks (Yao et al. 2017, section 5.4).

    python -m experiments.deepsense_latency --preset standard --out results/deepsense_latency

It needs `hapt`, or the data given with --dataset. `docs/deepsense.md` has the run time and figures.
The times are this machine's, and not a phone's. Energy is not measured.
"""

from experiments import car_tracking, deepsense_har, user_id
from experiments.lib.deepsense_trials import five_seconds, networks
from experiments.lib.identity import labelled_by_person, walks
from experiments.lib.latency import time_classifiers, time_trackers
from experiments.lib.launch import Setup, dataset_flag, launch


def experiment(setup: Setup, dataset: str) -> None:
    windows = five_seconds(setup, dataset)
    time_classifiers(setup, "activities", windows, networks(setup) + deepsense_har.baselines(setup))
    people = labelled_by_person(windows if setup.preset == "paper" else walks(windows))
    rivals = user_id.variants(setup, len(people.people))
    time_classifiers(setup, "identity", people, [v for v in rivals if v.method != "walker_lda"])
    trackers = car_tracking.networks(setup)
    time_trackers(setup, [own for own in trackers if not own.name.endswith("_live")])
    setup.report.config.update(data=dataset)
    setup.report.notes.append(
        "Processor times, after compiling. A classifier goes from one raw window to its label. "
        "A tracker is given the mounting and the heading, and tracks 256 simulated seconds at once."
    )


if __name__ == "__main__":
    launch("deepsense_latency", "DeepSense: latency", experiment, dataset_flag("hapt"))
