"""`StudyProtocol`: what a study needs from a kind of model, which is its episodes and metrics."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from metasense_jax.core import defaults
from metasense_jax.core.errors import InputError, listing, unknown
from metasense_jax.core.results import Row
from metasense_jax.core.splits import Split, by_condition, by_person
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.datasets.sources import Data
from metasense_jax.evaluation.variant import Variant
from metasense_jax.training.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# One job's result, as plain values. It has the lists `scores` and `costs`, and whatever else its
# protocol wants. A score is a row of `Results.by_person`; a cost has `method`, `metric`, `shots`
# and `value`.
Record = dict[str, Any]


class Design(NamedTuple):
    """The arguments of `evaluate` that all variants share, and which that function explains.

    Attributes:
        source: the arguments of `load_windows` that say how the data is read and cut.
    """

    shots: Sequence[int] | None = None
    episodes: int = defaults.EPISODES
    folds: Sequence[int] | None = None
    leave_out: str | None = None
    coverage: float = defaults.COVERAGE
    unlabelled: bool = False
    target: Data | None = None
    holdout_classes: Sequence[str] = ()
    segmenter: str | None = None
    source: Mapping[str, Any] = {}
    predicts: str | None = None


class Prepared(NamedTuple):
    """What is known of a variant before it runs.

    Attributes:
        settings: all that decides its results, but for the user's code, the design and the seed.
    """

    settings: Mapping[str, Any]
    transductive: bool = False


class StudyProtocol(Protocol):
    """Trains a variant without a fold's people, and scores it on each of them.

    Attributes:
        design: the study's, with its `shots`, `folds` and `segmenter` filled in.
        fingerprint: a checksum of the data.
        splits: who trains and who is tested in each fold.
    """

    design: Design
    layout: Layout
    fingerprint: str
    splits: dict[int, Split]

    def prepare(self, variant: Variant) -> Prepared:
        """Returns the variant's settings. A mistake in it shows now, and not after hours."""

    def run(self, variant: Variant, seed: int, fold: int, run: Run) -> Record:
        """Returns the record of one job."""

    def rows(self, dataset: str, records: Sequence[Record]) -> list[Row]:
        """Returns the rows of results. The metric of the first is the study's main one."""

    def notes(self, records: Sequence[Record]) -> list[str]:
        """Returns what a reader of those rows must know."""

    def figures(self, records: Sequence[Record]) -> Iterator[tuple[str, str, "Figure"]]:
        """Yields the figures that only this protocol has, each after its file name and caption."""


def chosen_folds(usual: list[Split], windows: Windows, design: Design) -> dict[int, Split]:
    """Returns the folds that the design asks for, by number. `usual` are the data's own."""
    if len(windows.people) < 2:
        raise InputError(
            "Evaluation needs two people or more: one to train on, and one to test on."
        )
    if design.leave_out == "person":
        usual = by_person(windows, len(windows.people))
    elif design.leave_out == "condition":
        usual = by_condition(windows)
    elif design.leave_out is not None:
        raise unknown("`leave_out`", str(design.leave_out), ("person", "condition"))
    usable = [i for i, split in enumerate(usual) if split.sources.any() and split.targets.any()]
    if not usable or not set(design.folds or ()) <= set(usable):
        raise InputError(f"`folds` must be among those of this data: {listing(usable) or 'none'}.")
    return {int(fold): usual[fold] for fold in design.folds or usable}
