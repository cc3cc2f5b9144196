"""Tracks cars without GPS, on whole drives and from stop to stop (Yao et al. 2017, section 5.3.1).

    python -m experiments.car_tracking --preset standard --out results/car_tracking

Every preset but `quick` needs `drives`. `docs/car.md` has the run time and scores. Real drives are
held out whole; the rows of `simulated` are of simulated journeys. A method whose name ends in
`_live` knows only the drive so far; the others' mounting and heading are fitted to all of it.
"""

from experiments.lib.car_drives import compare_on_whole_drives
from experiments.lib.car_methods import CarMethod
from experiments.lib.car_trials import compare_trackers, real_drives
from experiments.lib.launch import Setup, launch
from metasense_jax.models.deepsense import VARIANTS
from metasense_jax.systems.car.network import Tracker

NETWORKS: dict[str, dict] = {
    "deepsense": {},
    "deepsense_live": {"live": True},
    "deepsense_physics": {"head": "physics"},
    "deepsense_raw": {"head": "raw"},
    **{f"deepsense_{variant}": {"variant": variant} for variant in VARIANTS},
}
BASELINES = (
    *("sensor_fusion", "constant_speed", "enav", "stay", "kalman", "true_speed"),
    *("sensor_fusion_live", "constant_speed_live", "kalman_live", "true_speed_live"),
)
PAPER_SIZE = {"steps": 20_000, "filters": 64, "hidden": 120, "batch": 32, "seconds": 256}


def experiment(setup: Setup) -> None:
    size: dict = setup.pick({"steps": 60}, {}, PAPER_SIZE)
    train, test = range(setup.pick(3, 30, 500)), range(10_000, 10_000 + setup.pick(2, 20, 50))
    networks = [CarMethod(name, Tracker(**own | size)) for name, own in NETWORKS.items()]
    baselines = [CarMethod(name) for name in BASELINES]
    methods = {"simulated": networks[: setup.pick(2, None, None)] + baselines}
    if not setup.quick:
        compare_on_whole_drives(setup, *real_drives(setup), size)
        pretrained = [
            n._replace(pretraining=None if n.name.endswith("_live") else train)
            for n in networks[:4]
        ]
        from_scratch = networks[0]._replace(name="deepsense_not_pretrained")
        methods["drives"] = [*pretrained, *baselines, from_scratch]
    compare_trackers(setup, methods, train, test)


if __name__ == "__main__":
    launch("car_tracking", "DeepSense: car tracking", experiment)
