"""A study as a result folder stores it."""

from gkms_jax.storage import space
from gkms_jax.storage.archive import Tree
from gkms_jax.study.notes import Note
from gkms_jax.study.record import Study


def to_tree(study: Study) -> Tree:
    notes = [vars(note) for note in study.notes]
    return vars(study) | {"notes": notes, "space": space.to_tree(study.space)}


def from_tree(tree: Tree) -> Study:
    """Format 1 has no design and no added terms, and its study gets the defaults: none."""
    notes = tuple(Note(**note) for note in tree["notes"])
    fields: Tree = tree | {"notes": notes, "space": space.from_tree(tree["space"])}
    return Study(**fields)
