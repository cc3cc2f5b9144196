"""Tracks cars without GPS, on whole drives and from stop to stop (Yao et al. 2017, section 5.3.1).

    python -m experiments.car_tracking --preset standard --out results/car_tracking

Every preset but `quick` needs `drives`. `docs/car.md` has the run time and scores. Real drives are
held out whole; the rows of `simulated` are of simulated journeys. A method whose name ends in
`_live` knows only the drive so far; the others' mounting and heading are fitted to all of it. The
preset `paper` has the paper's network and its variants alone, and tracks from stop to stop.
"""

from absl import flags

from experiments.lib.car_drives import compare_on_whole_drives
from experiments.lib.car_methods import CarMethod
from experiments.lib.car_trials import compare_trackers, real_drives
from experiments.lib.choosing import check_names, chosen
from experiments.lib.launch import Setup, launch, methods_flag
from experiments.lib.plain_training import PLAIN_ADAM
from metasense_jax.models.deepsense import VARIANTS
from metasense_jax.systems.car.network import Tracker

NETWORKS: dict[str, dict] = {
    "deepsense": {},
    "deepsense_live": {"live": True},
    "deepsense_physics": {"head": "physics"},
    "deepsense_raw": {"head": "raw"},
    "deepsense_paper": {"head": "paper"},
}
SMALLER: dict[str, dict] = {f"deepsense_{variant}": {"variant": variant} for variant in VARIANTS}
BASELINES = (
    *("sensor_fusion", "constant_speed", "enav", "stay", "kalman", "true_speed"),
    *("sensor_fusion_live", "constant_speed_live", "kalman_live", "true_speed_live"),
)
PAPER_SIZE = {"steps": 20_000, "filters": 64, "hidden": 120, "batch": 32, "seconds": 256}
PARTS = ("simulated", "drives", "whole_drives")


def networks(setup: Setup) -> list[CarMethod]:
    paper = PAPER_SIZE | PLAIN_ADAM | {"head": "paper"}
    shared: dict = setup.pick({"steps": 60}, {}, paper)
    every = ({"deepsense": {}} if setup.preset == "paper" else NETWORKS) | SMALLER
    found = [CarMethod(name, Tracker(**own | shared)) for name, own in every.items()]
    return found[: setup.pick(2, None, None)]


def on_drives(setup: Setup, simulated: range) -> list[CarMethod]:
    """Returns the networks for real drives. The paper's are not pre-trained on `simulated` ones."""
    if setup.preset == "paper":
        return networks(setup)
    heads = [network for network in networks(setup) if network.name in NETWORKS]
    return [
        *(n if n.name.endswith("_live") else n._replace(pretraining=simulated) for n in heads),
        heads[0]._replace(name="deepsense_not_pretrained"),
    ]


def experiment(setup: Setup, parts: list[str], methods: list[str]) -> None:
    check_names("--parts", parts, PARTS)
    parts = parts or list(PARTS[: setup.pick(1, 3, 2)])
    train, test = range(setup.pick(3, 30, 500)), range(10_000, 10_000 + setup.pick(2, 20, 50))
    baselines = [CarMethod(name) for name in BASELINES]
    every = {"simulated": networks(setup), "drives": on_drives(setup, train)}
    wanted = chosen([*every["simulated"], *every["drives"], *baselines], methods)
    names = {method.name for method in wanted}
    if "whole_drives" in parts:
        compare_on_whole_drives(
            setup, *real_drives(setup), setup.pick({"steps": 60}, {}, PAPER_SIZE)
        )
    for data in (part for part in every if part in parts):
        if own := [method for method in every[data] + baselines if method.name in names]:
            compare_trackers(setup, data, own, train, test)


if __name__ == "__main__":
    WANTED = flags.DEFINE_list("parts", [], f"Any of {', '.join(PARTS)}. Default: by the preset.")
    launch("car_tracking", "DeepSense: car tracking", experiment, WANTED, methods_flag())
