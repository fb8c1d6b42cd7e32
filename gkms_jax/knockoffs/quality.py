"""Diagnostics in plain words."""

from collections.abc import Hashable

import numpy as np

from gkms_jax.kernels.data import Data

SIMILAR = 0.9  # ordinary brain measures reach this, and strong mediators are still found
TOO_SIMILAR = 0.97
TWIN = 0.9
CHUNK = 4096
TOO_FAR = 2.0


def quality_warnings(
    diagnostics: dict[str, float], imitates_mediators: bool, found_any: bool = True
) -> list[str]:
    found = []
    if (similarity := diagnostics["similarity"]) > (TOO_SIMILAR if found_any else SIMILAR):
        found.append(
            "The knockoffs are nearly copies of the mediators (median correlation "
            f"{similarity:.2f}), so there is little power. Test groups of mediators "
            "(groups='auto', or your own labels) or, if that is not enough, their means "
            "(parcels='auto'), or leave out measures that others nearly determine."
        )
    if not imitates_mediators:
        return found
    if (gap := diagnostics["marginal_gap"]) > TOO_FAR:
        found.append(
            f"The knockoffs' distributions differ from the mediators' ({gap:.1f} times sampling "
            "noise), so the FDR may exceed its target, most of all with trees. Use the default "
            "knockoffs, which match each mediator's distribution, or transform skewed mediators."
        )
    if (gap := diagnostics["dependence_gap"]) > TOO_FAR:
        found.append(
            f"The knockoffs do not reproduce the correlations between mediators ({gap:.1f} times "
            "sampling noise), so a mediator may be selected for its neighbour's effect. Test "
            "groups of close mediators (groups='auto'), and check for outlying subjects."
        )
    if (gap := diagnostics["spread_gap"]) > TOO_FAR:
        found.append(
            f"Subjects differ in their overall spread, and the knockoffs do not follow ({gap:.1f} "
            "times sampling noise). If the outcome depends on the mediators' sizes, any of them "
            "may be selected. Use the default knockoffs, which give each subject a scale, or add "
            "the cause, such as scan quality or library size, as a confounder."
        )
    if (gap := diagnostics["curve_gap"]) > TOO_FAR:
        found.append(
            f"Some mediators follow a curve of another, and their knockoffs do not ({gap:.1f} "
            "times sampling noise), so they may be selected for its curved effect. Put such "
            "mediators in one group, or use rule='conditional'."
        )
    return found


def near_duplicates(data: Data, selected: np.ndarray) -> dict[int, int]:
    """Each selected mediator's twin, if it has one, given exposure and confounders."""
    if not len(selected):
        return {}
    rows = np.asarray(data.mediators)
    basis = np.asarray(data.basis) / data.basis.shape[1] ** 0.5

    def directions(block: np.ndarray) -> np.ndarray:
        rest = block - block @ basis.T @ basis
        return rest / np.sqrt(np.einsum("ij,ij->i", rest, rest) + 1e-6)[:, None]

    own = directions(rows[selected])
    best = np.full(len(selected), TWIN)
    twin = np.full(len(selected), -1)
    for start in range(0, len(rows), CHUNK):
        strength = np.abs(own @ directions(rows[start : start + CHUNK]).T)
        strength *= selected[:, None] != start + np.arange(strength.shape[1])
        twin = np.where(strength.max(axis=1) > best, start + strength.argmax(axis=1), twin)
        best = np.maximum(best, strength.max(axis=1))
    return {int(j): int(other) for j, other in zip(selected, twin, strict=True) if other >= 0}


def twin_warning(pairs: list[tuple[Hashable, Hashable]], allowed: float = 0) -> list[str]:
    """Shrinkage understates the strongest correlations, so between twins the FDR is least held.

    `allowed` is how many false discoveries the target permits. So few twins cannot break it alone.
    """
    if len(pairs) <= allowed:
        return []
    name, twin = pairs[0]
    return [
        f"{len(pairs)} of the selected mediators correlate above {TWIN} with another, such as "
        f"{name!r} with {twin!r}, and may have been selected for the other's effect. Test such "
        "mediators together (groups='auto')."
    ]
