"""The mediators' places in an image, as a result folder stores them."""

from gkms_jax.storage.archive import Tree
from gkms_jax.study.space import Space


def to_tree(space: Space | None) -> Tree | None:
    return None if space is None else vars(space)


def from_tree(tree: Tree | None) -> Space | None:
    return None if tree is None else Space(**tree)
