"""The mediators' places, as a result folder stores them."""

from gkms_jax.storage.archive import Tree
from gkms_jax.study.space import Edges, Hemisphere, Place, Space, Surface


def to_tree(space: Place | None) -> Tree | None:
    if not isinstance(space, Surface):
        return None if space is None else vars(space)
    hemispheres = {hemisphere.side: vars(hemisphere) for hemisphere in space.hemispheres}
    return vars(space) | {"hemispheres": hemispheres, "volume": to_tree(space.volume)}


def from_tree(tree: Tree | None) -> Place | None:
    """Each kind of place is known by a field that it alone has."""
    if tree is None:
        return None
    if "pairs" in tree:
        return Edges(**tree)
    if "hemispheres" in tree:
        hemispheres = tuple(Hemisphere(**fields) for fields in tree["hemispheres"].values())
        fields: Tree = tree | {"hemispheres": hemispheres, "volume": from_tree(tree["volume"])}
        return Surface(**fields)
    return Space(**tree)
