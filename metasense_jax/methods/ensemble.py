"""`uncertainty="ensemble"`: deep ensembles (Lakshminarayanan et al. 2017)."""

import dataclasses
from collections.abc import Sequence

import jax
from jaxtyping import Array

from metasense_jax.core.windows import Windows
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods import episodes
from metasense_jax.methods.members import MemberLogits, Members
from metasense_jax.methods.method import Adapted, NetworkMethod, ValidationRun, start_of_training
from metasense_jax.models.backbone import Signals, Tree
from metasense_jax.training.learner import stacked
from metasense_jax.training.loop import Validate
from metasense_jax.training.run import Metrics, Run


@dataclasses.dataclass(frozen=True, kw_only=True)
class Ensemble(Members):
    """Trains and adapts the method several times, each from other weights and on other tasks.

    The variables `members` and `tuned` hold the members' own, on a leading axis. The first member
    has the seed of a model without an ensemble, and gives the embedding.
    """

    name = "ensemble"

    members: int = 5

    def init(self, key: Array, sources: Windows) -> Tree:
        return _of_all(stacked([self.base.init(own, sources) for own in self._keys(key)]))

    def train(
        self, key: Array, sources: Windows, validate: Validate, run: Run
    ) -> tuple[Tree, list[Metrics]]:
        """Returns the variables and the log. An accelerator trains all members at once."""
        base, keys = self.base, self._keys(key)
        if jax.default_backend() != "cpu" and type(base).train is NetworkMethod.train:
            assert isinstance(base, NetworkMethod)
            starts = [start_of_training(base, own, sources) for own in keys]
            members, log = base.descend_together(starts, run)
        else:
            stages = (run.stage(f"member {i}") for i in range(1, self.members + 1))
            each = [
                base.train(k, sources, lambda _: {}, s) for k, s in zip(keys, stages, strict=True)
            ]
            members, log = stacked([variables for variables, _ in each]), each[0][1]
        variables = jax.device_get(_of_all(members))
        return variables, [*log[:-1], log[-1] | validate(variables)]

    def tune(self, rehearsals: Sequence[ValidationRun], seed: int) -> Tree:
        each = [
            self.base.tune([ValidationRun(_member(v, i), people) for v, people in rehearsals], seed)
            for i in range(self.members)
        ]
        return {"tuned": jax.device_get(stacked(each))} if all(each) else {}

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        def of_member(own: Tree) -> Tree:
            return episodes.personal(self.base, own, support)

        return Adapted(variables, jax.lax.map(of_member, _members(variables)))

    def member_logits(self, adapted: Adapted, signals: Signals) -> MemberLogits:
        def of_member(own: tuple[Tree, Tree]) -> Array:
            return self.base.predict(episodes.joined(*own), signals)

        each = _members(adapted.variables), adapted.personal
        return jax.lax.map(of_member, each).swapaxes(0, 1)

    def embed(self, variables: Tree, signals: Signals) -> Array:
        return self.base.embed(_member(variables, 0), signals)

    def distances(self, variables: Tree, a: Array, b: Array) -> Array:
        return self.base.distances(_member(variables, 0), a, b)

    def _keys(self, key: Array) -> list[Array]:
        # The base method splits its key, which gives the same as folding in 0 and 1.
        return [key, *(jax.random.fold_in(key, 1 + i) for i in range(1, self.members))]


def _of_all(members: Tree) -> Tree:
    first = jax.tree.map(lambda leaf: leaf[0], members["normalisation"])
    return {"normalisation": first, "members": members}


def _members(variables: Tree) -> Tree:
    return {**variables["members"], **variables.get("tuned", {})}


def _member(variables: Tree, number: int) -> Tree:
    return jax.tree.map(lambda leaf: leaf[number], _members(variables))
