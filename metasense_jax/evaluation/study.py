"""`Study`: runs each variant's jobs, and joins their records with those already in its folder."""

import dataclasses
import functools
import itertools
import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from metasense_jax import __version__
from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.results import Results
from metasense_jax.evaluation import score_rows, study_folder
from metasense_jax.evaluation.definitions import code_in, definition
from metasense_jax.evaluation.figures import figures_of
from metasense_jax.evaluation.jobs import Job, Jobs, checksum, file_name
from metasense_jax.evaluation.protocol import Prepared, Record, StudyProtocol
from metasense_jax.evaluation.study_folder import Ledger
from metasense_jax.evaluation.variant import Variant
from metasense_jax.training.code_checksum import as_it_is_now, code_checksum
from metasense_jax.training.resume import fingerprint

_IN_THE_FINGERPRINT = ("target", "source", "segmenter", "predicts")  # Or else without effect.


@dataclasses.dataclass(frozen=True)
class Study:
    """One call of `evaluate`.

    Attributes:
        dataset: what the rows call the data.
        config: the arguments that repeat the call, but for its methods, options and seeds.
        variants: each with its `seeds`.
        adds: whether the results already in the folder become part of this study. If not, they
            are moved aside, unless this study has all that they have.
    """

    dataset: str
    config: Mapping[str, Any]
    protocol: StudyProtocol
    variants: Sequence[Variant]
    jobs: Jobs
    adds: bool

    def results(self, given: Mapping[str, Any] | None = None) -> Results:
        """Returns the results, after running the missing jobs and writing the folder.

        Args:
            given: the methods, options and seed as the call gave them, if it had no variants.
        """
        with as_it_is_now([own for variant in self.variants for own in code_in(variant)]):
            ledger, found = self._run()
        with study_folder.locked(self.jobs.out):
            earlier = self._addable(ledger)  # Another process may have added to it meanwhile.
            found |= self._earlier_records(earlier, found)
            self._make_room(ledger)
            ledger = study_folder.joined(earlier or ledger, ledger)
            return self._report(ledger, [found[f] for f in study_folder.job_files(ledger)], given)

    def _report(
        self, ledger: Ledger, records: Sequence[Record], given: Mapping[str, Any] | None
    ) -> Results:
        scores, variants = score_rows.scores_of(records), ledger["variants"]
        rows = self.protocol.rows(self.dataset, records)
        if not rows:
            raise InputError("No person could be scored. Give more data, or lower `shots`.")
        metric = rows[0]["metric"]
        rows += score_rows.lead_rows(self.dataset, scores, metric)
        rows += score_rows.seed_rows(self.dataset, scores, metric)
        rows += score_rows.cost_rows(self.dataset, records)
        marked = [name for name, own in variants.items() if own["transductive"]]
        notes = [*self.protocol.notes(records), *_notes(ledger, marked), *self.jobs.notes()]
        config = {
            "data": None,
            "methods": list(variants),
            **self.config,
            **(given or _arguments(ledger)),
        }
        results = Results(_plain(config), rows, notes, scores, marked, study=ledger)
        if (out := self.jobs.out) is not None:
            definitions = {name: own["definition"] for name, own in variants.items()}
            figures = itertools.chain(
                figures_of(results, definitions), self.protocol.figures(records)
            )
            title = f"Adaptation to new people of {self.dataset}"
            study_folder.write_study(out, title, results, figures)
        return results

    def _run(self) -> tuple[Ledger, dict[str, Record]]:
        """Returns the ledger of this call, and the record in each of its jobs' files."""
        code = [code_checksum(code_in(variant)) for variant in self.variants]
        prepared = list(map(self.protocol.prepare, self.variants))
        ledger = self._ledger(prepared, code)
        earlier = self._addable(ledger)
        jobs = self._jobs(ledger, earlier)
        self._earlier_records(earlier, files := list(map(file_name, jobs)))
        found = dict(zip(files, self.jobs.results(jobs), strict=True))
        # A method may fill a cache or a log of its own as it runs. That is no change of its code.
        for variant, own in zip(self.variants, prepared, strict=True):
            after = checksum([own, code_checksum(code_in(variant))])
            ledger["variants"][variant.name]["known"].append(after)
        return ledger, found

    def _ledger(self, prepared: Sequence[Prepared], code: Sequence[str]) -> Ledger:
        design = self.protocol.design._asdict()
        design = {n: v for n, v in design.items() if n not in _IN_THE_FINGERPRINT}
        variants = {
            own.name: {
                "definition": definition(own),
                "known": [checksum([prepared[i], code[i]])],
                "transductive": prepared[i].transductive,
                "jobs": {seed: [] for seed in own.seeds or ()},
            }
            for i, own in enumerate(self.variants)
        }
        design = {"data": self.protocol.fingerprint, "release": __version__, **design}
        design["splits"] = {n: fingerprint(*own) for n, own in self.protocol.splits.items()}
        return _plain({"design": design, "variants": variants})

    def _jobs(self, ledger: Ledger, earlier: Ledger | None) -> list[Job]:
        """Returns the jobs fold by fold, and enters their files in the ledger."""
        jobs, folds = [], self.protocol.design.folds or ()
        seeds = sorted({seed for variant in self.variants for seed in variant.seeds or ()})
        for seed, fold in ((seed, fold) for seed in seeds for fold in folds):
            for variant in (own for own in self.variants if seed in (own.seeds or ())):
                entry = ledger["variants"][variant.name]
                known = (earlier or ledger)["variants"].get(variant.name, entry)["known"][0]
                split = ledger["design"]["splits"][str(fold)]
                settings = [{**ledger["design"], "folds": None, "splits": split}, known]
                work = functools.partial(self.protocol.run, variant, seed, fold)
                jobs.append(Job(f"{variant.name}, seed {seed}, fold {fold}", settings, work))
                entry["jobs"][str(seed)].append(file_name(jobs[-1]))
        return jobs

    def _addable(self, ledger: Ledger) -> Ledger | None:
        """Returns the folder's ledger if this study adds to it, and raises if they conflict."""
        if not self.adds or (earlier := study_folder.earlier_ledger(self.jobs.out)) is None:
            return None
        if reason := study_folder.conflict(earlier, ledger):
            raise InputError(
                f"{self.jobs.out} holds results that this call cannot add to: {reason}. Choose "
                "another `out` or another name, or give `overwrite` to move them aside."
            )
        return earlier

    def _earlier_records(self, earlier: Ledger | None, own: Collection[str]) -> dict[str, Record]:
        """Returns the records of the earlier jobs whose files are not among this call's `own`."""
        files = [file for file in study_folder.job_files(earlier or {}) if file not in own]
        found = dict(zip(files, self.jobs.saved(files), strict=True))
        if lost := [file for file, record in found.items() if record is None]:
            raise InputError(
                f"The earlier results in {self.jobs.out} rest on jobs that are gone from its "
                f"folder jobs: {listing(lost, 3)}. Ask for those variants and seeds again too, or "
                "give `overwrite` to move the results aside."
            )
        return found

    def _make_room(self, ledger: Ledger) -> None:
        out = self.jobs.out
        if self.adds or out is None or (earlier := study_folder.earlier_ledger(out)) is None:
            return
        reason = study_folder.conflict(earlier, ledger)
        if reason or any(
            not set(own["jobs"]) <= set(ledger["variants"].get(name, {}).get("jobs", ()))
            for name, own in earlier["variants"].items()
        ):
            usual = "they have other methods or seeds. With `seeds`, a call adds to its folder"
            study_folder.move_aside(out, reason or usual)


def _arguments(ledger: Ledger) -> dict[str, Any]:
    """Returns the `seeds` and the `variants` with which `evaluate` repeats the whole study."""
    seeds = {name: list(map(int, own["jobs"])) for name, own in ledger["variants"].items()}
    every = sorted({seed for own in seeds.values() for seed in own})
    variants = {
        name: own["definition"] | ({} if seeds[name] == every else {"seeds": seeds[name]})
        for name, own in ledger["variants"].items()
    }
    return {"seeds": every, "variants": {n: v for n, v in variants.items() if v != {"method": n}}}


def _notes(ledger: Ledger, transductive: Sequence[str]) -> list[str]:
    notes, seeds = [], _arguments(ledger)
    if transductive:
        notes.append(
            f"Transductive, and so given all of a condition's queries together: "
            f"{listing(transductive)}. The other methods answer each query on its own."
        )
    if len(seeds["seeds"]) > 1:
        fewer = [
            f"{n} ({listing(v['seeds'])})" for n, v in seeds["variants"].items() if "seeds" in v
        ]
        notes.append(
            f"Each person's scores are averaged over the seeds {listing(seeds['seeds'], 30)}."
            + f" These ran with fewer: {listing(fewer)}." * bool(fewer)
        )
    return notes


def _plain(value: Any) -> Any:
    """Returns the value as it comes back from JSON."""
    return json.loads(json.dumps(value, default=str))
