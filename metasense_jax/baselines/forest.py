"""The `forest` baseline: a random forest on the statistics of the sources, and no adaptation."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from metasense_jax.baselines.without_shots import WithoutShots
from metasense_jax.core.errors import at_least
from metasense_jax.core.windows import Windows
from metasense_jax.features.frontend import describe
from metasense_jax.methods.inputs import describe_all, fit_normalisation
from metasense_jax.methods.method import Adapted, Method
from metasense_jax.models.backbone import Logits, Signals, Tree


@dataclasses.dataclass(frozen=True, kw_only=True)
class Forest(WithoutShots, Method):
    """A random forest, grown by scikit-learn and kept as arrays so that no pickle is stored."""

    exportable = False

    validation_folds: int = 2
    trees: int = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        at_least(1, self, "trees")

    def init(self, key: Array, sources: Windows) -> Tree:
        from sklearn.ensemble import RandomForestClassifier

        normalisation = fit_normalisation(sources)
        seed = int(jax.random.randint(key, (), 0, 2**31 - 1))
        forest = RandomForestClassifier(self.trees, n_jobs=-1, random_state=seed)
        forest.fit(describe_all(sources, normalisation), sources.labels)
        trees = [estimator.tree_ for estimator in forest.estimators_]
        roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]], dtype=np.int32)
        children = np.concatenate([np.c_[t.children_left, t.children_right] for t in trees])
        offsets = np.repeat(roots, [tree.node_count for tree in trees])[:, None]
        own = np.arange(len(children))[:, None]
        nodes = {
            "roots": roots,
            "children": np.where(children < 0, own, children + offsets).astype(np.int32),
            "feature": np.concatenate([tree.feature for tree in trees]).clip(0).astype(np.int32),
            "threshold": np.concatenate([tree.threshold for tree in trees]).astype(np.float32),
            # The trees are grown until their leaves are pure.
            "label": np.concatenate([t.value[:, 0].argmax(axis=1) for t in trees]).astype(np.int32),
        }
        return {"normalisation": normalisation, "nodes": nodes}

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        nodes = jax.tree.map(jnp.asarray, adapted.variables["nodes"])
        features = describe(self.layout, adapted.variables["normalisation"], signals)

        def descend(at: Array) -> Array:  # A leaf is its own child.
            values = jnp.take_along_axis(features, nodes["feature"][at], 1)
            goes_right = values > nodes["threshold"][at]
            return nodes["children"][at, goes_right.astype(int)]

        roots = jnp.broadcast_to(nodes["roots"], (len(signals), self.trees))
        leaves = jax.lax.while_loop(
            lambda at: (nodes["children"][at, 0] != at).any(), descend, roots
        )
        votes = jax.nn.one_hot(nodes["label"][leaves], self.classes).sum(axis=1)
        return jnp.log(votes + 0.5)
