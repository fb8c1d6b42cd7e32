"""A study as a result folder stores it."""

from gkms_jax.storage import space
from gkms_jax.storage.archive import Tree
from gkms_jax.study.notes import Note
from gkms_jax.study.record import Study


def to_tree(study: Study) -> Tree:
    notes = [vars(note) for note in study.notes]
    fields = {name: value for name, value in vars(study).items() if name != "pool"}
    return fields | {"notes": notes, "space": space.to_tree(study.space)}


def from_tree(tree: Tree) -> Study:
    """What an older format lacks gets its default: no design, added terms or overall fit."""
    notes = tuple(Note(**note) for note in tree["notes"])
    fields: Tree = tree | {"notes": notes, "space": space.from_tree(tree["space"])}
    return Study(**fields)
