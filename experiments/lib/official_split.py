"""Compares classifiers on the official split of UCI HAR."""

from experiments.lib.charts import bars
from experiments.lib.classifiers import CLASSICAL, ClassifierTest, confusions_of, rows_of
from experiments.lib.launch import Setup
from metasense_jax.datasets import uci_har
from metasense_jax.evaluation.variant import Variant
from metasense_jax.reports.confusion import confusion

_PAPERS = ("sae_paper_signals", "sae_paper_features")


def compare_on_uci_har(setup: Setup, variants: list[Variant], seeds: range) -> None:
    """Reports each variant's scores. One named `*_features` reads the set's own features."""
    signals, report, jobs = uci_har.load(setup.data_dir), setup.report, []
    features = signals if setup.quick else uci_har.with_features(signals, setup.data_dir)
    for variant in variants:
        windows = features if variant.name.endswith("_features") else signals
        test = ClassifierTest("uci_har", windows, uci_har.official(windows))
        runs_once = variant.method in (*CLASSICAL, "minirocket")
        jobs += test.jobs(variant, seeds[:1] if runs_once else seeds)
    records = setup.jobs.results(jobs)
    confusions = confusions_of(records, by_person=False)
    report.extend(r for r in rows_of("uci_har", confusions) if r["metric"] != "micro_f1")
    for record in records:
        report.add("uci_har", record["name"], {"train_seconds": record["seconds"]})
    report.figures["Accuracy on the nine test people."] = bars(report.rows("accuracy"))
    for name in sorted({"sae", "sae_features", *_PAPERS} & set(confusions)):
        figure = confusion({name: confusions[name].mean(axis=0)}, signals.classes, counts=True)
        report.figures[f"Windows of {name}, as the mean over seeds."] = figure
    report.config.update(seeds=list(seeds), features=len(features.layout.channels))
    report.notes.append("Intervals are over seeds. The SVMs and minirocket run once.")
