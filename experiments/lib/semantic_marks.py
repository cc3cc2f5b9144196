"""The paper's own use of a semantic tree: each node is marked once, as reliable or not (5.4.1)."""

from collections.abc import Mapping, Sequence

import numpy as np

from metasense_jax.core.semantic_tree import ROOT


def lineage(parents: Mapping[str, str], node: str) -> list[str]:
    """Returns the node followed by its ancestors, up to the root."""
    return [node] if node == ROOT else [node, *lineage(parents, parents.get(node, ROOT))]


def confident_nodes(
    parents: Mapping[str, str],
    true: Sequence[str],
    predicted: Sequence[str],
    least_found: float = 0.6,
    most_wrong: float = 0.4,
) -> set[str]:
    """Returns the nodes of high confidence (the paper's H), for one combination of sensors.

    A node is H if all its children are, or if enough of its gestures are found and few enough
    of its predictions are wrong, with its children taken as one.
    """
    lines = {leaf: lineage(parents, leaf) for leaf in {*true, *predicted}}
    nodes = {node for line in lines.values() for node in line}
    marked = {ROOT}
    for node in sorted(nodes, key=lambda node: -len(lineage(parents, node))):
        is_true, is_said = (np.array([node in lines[x] for x in xs]) for xs in (true, predicted))
        hits = np.sum(is_true & is_said)
        reliable = hits >= least_found * is_true.sum() and hits > (1 - most_wrong) * is_said.sum()
        children = {child for child in nodes - {ROOT} if parents.get(child, ROOT) == node}
        if reliable or (children and children <= marked):
            marked.add(node)
    return marked


def back_off(parents: Mapping[str, str], confident: set[str], predicted: str) -> str:
    return next(node for node in lineage(parents, predicted) if node in confident)
