"""What the samplers that learn from single rows cannot do."""

from gkms_jax.errors import InputError
from gkms_jax.knockoffs.model import Candidates

MOST = 500  # columns: the work grows with at least their square
SUBJECTS_A_MEDIATOR = 3


def check_limits(name: str, candidates: Candidates) -> None:
    data = candidates.data
    for argument, given in (("clusters", data.clusters), ("weights", data.weights)):
        if given is not None:
            raise InputError(
                f"knockoffs={name!r} needs independent rows of equal weight. With {argument}, use "
                "the default knockoffs."
            )
    p, n = data.mediators.shape
    if p > min(MOST, n // SUBJECTS_A_MEDIATOR):
        raise InputError(
            f"knockoffs={name!r} takes at most {MOST} mediators, and needs {SUBJECTS_A_MEDIATOR} "
            f"subjects for each. There are {p} for {n} subjects. Use the default knockoffs."
        )
