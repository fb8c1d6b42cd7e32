"""Notice rows that are not independent, when no clusters were declared."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy.linalg.lapack import strtri

from gkms_jax.errors import InputError, listing
from gkms_jax.study.blocks import spaced
from gkms_jax.study.least_squares import orthonormal_columns

ID_WORDS = (
    "subject subj sub sid participant patient person individual id iid fid pid ptid rid eid family "
    "fam famid familyid subjectid subjid household twin pair sibship pedigree mother donor animal "
    "mouse litter infant child host"
)
MOST_MEDIATORS = 128
MOST_PROBES = 128  # rows whose neighbours are looked for
SAMPLED_ROWS = 100  # that show a column's distribution
RANKS = 8
FEWEST_MEDIATORS = 16
LEAST_WIDTH_LEFT = 0.3  # of a column's densest half, once a shift is taken out
FAR_RANK = 10  # a row's neighbour of this rank is no relative, unless clusters are larger
CLOSER = 2.5  # than that neighbour, in standard deviations of the correlations between rows
ALIKE_SHARE = 0.15
REMEDY = "If the rows belong together, give {}; otherwise the FDR can be twice its target."


def refuse_repeated_index(index: pd.Index) -> None:
    if not index.is_unique:
        repeated = listing(index[index.duplicated()].unique(), most=3)
        raise InputError(
            f"The index repeats {repeated}, so the rows do not look independent. If they are one "
            "subject's visits, give each row's subject as clusters=. If they are different "
            "subjects, renumber them with .reset_index(drop=True)."
        )


def unused_id_warnings(unused: pd.DataFrame) -> list[str]:
    """For the first column that is named, and repeats, like a subject's or family's ID."""
    for name in filter(is_named_like_id, unused.columns):
        for _, column in unused[[name]].items():
            sizes = column.value_counts().loc[lambda counts: counts > 0]
            shared = sizes[(sizes > 1) & (sizes <= max(0.1 * len(column), 2))]
            is_measure = column.dtype.kind == "f" and (column.dropna() % 1 != 0).any()
            if not is_measure and len(shared) >= 5 and len(sizes) >= max(len(column) / 20, 10):
                return [
                    f"The column {name!r} repeats like a subject or family ID: {shared.sum()} rows "
                    f"share {len(shared)} labels. {REMEDY.format(f'clusters={name!r}')}"
                ]
    return []


def alike_row_warnings(mediators: np.ndarray, design: np.ndarray) -> list[str]:
    """Relatives and repeats show as rows with a few neighbours far closer than all the rest."""
    n, p = mediators.shape
    values = mediators[:, spaced(p, min(MOST_MEDIATORS, n // 3))]
    basis = orthonormal_columns(design)
    sampled = slice(None, None, max(n // SAMPLED_ROWS, 1))
    is_telling = _tells_rows_apart(values, basis, sampled)
    if is_telling.sum() < FEWEST_MEDIATORS:
        return []
    ranks = _coarse_ranks(values, values[sampled])
    rows = _directions(ranks if is_telling.all() else ranks[:, is_telling], basis)
    probes = np.arange(n)[spaced(n, MOST_PROBES)]
    correlations = rows[probes] @ rows.T
    correlations[np.arange(len(probes)), probes] = 0
    spread = np.sqrt(np.vdot(correlations, correlations) / correlations.size)  # their mean is 0
    correlations.partition(-FAR_RANK, axis=1)
    closest = np.arctanh(correlations[:, -FAR_RANK:].clip(max=0.999))
    # Small samples leave a wide gap by chance, since a tenth neighbour is then nothing special.
    by_chance = np.sqrt(2 * np.log(n)) - np.sqrt(2 * np.log(n / FAR_RANK))
    gap = closest.max(axis=1) - closest[:, 0]
    share = np.mean(gap > max(CLOSER, 1.5 + by_chance) * spread)
    if share < ALIKE_SHARE:
        return []
    return [
        f"About {share:.0%} of the rows have another whose mediators are far more alike than "
        f"chance, as with siblings or repeated visits. "
        + REMEDY.format("each row's family or subject as clusters=")
    ]


def is_named_like_id(name: Hashable) -> bool:
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", str(name))
    naming = {word.lower() for word in words} - {"no", "nr", "num", "number", "code", "label"}
    known = set(ID_WORDS.split())
    return bool(naming) and (naming <= known or ("id" in naming and len(naming & known) > 1))


def _tells_rows_apart(values: np.ndarray, basis: np.ndarray, sampled: slice) -> np.ndarray:
    """Strangers would look like twins if they shared many zeros, however those were shifted."""
    sample = values[sampled]
    # Zeros follow the exposure when a signal is planted, and the library size in log shares.
    basis = basis.astype(values.dtype)
    unexplained = sample - basis[sampled] @ (basis.T @ values)
    unshifted = sample - np.sort(sample, axis=1)[:, [sample.shape[1] // 2]]
    width = _shortest_half(sample)
    left = np.minimum(_shortest_half(unexplained), _shortest_half(unshifted))
    return (width > 0) & (left > LEAST_WIDTH_LEFT * width)


def _shortest_half(sample: np.ndarray) -> np.ndarray:
    """The narrowest range that holds half of each column."""
    ordered = np.sort(sample, axis=0)
    half = len(sample) // 2
    return np.min(ordered[half:] - ordered[: len(sample) - half], axis=0)


def _coarse_ranks(values: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Strangers would look like twins if they shared an outlying mediator."""
    cuts = np.sort(sample, axis=0)[np.arange(1, RANKS) * len(sample) // RANKS]
    ranks = np.zeros_like(values, np.uint8)
    for cut in cuts:
        ranks += (values > cut).view(np.uint8)
    return ranks


def _directions(ranks: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Each row as a unit vector, once the design and the mediators' correlations are taken out."""
    left = ranks.astype(np.float32)
    basis = basis.astype(np.float32)
    left -= basis @ (basis.T @ left)
    covariance = left.T @ left / len(left)
    # Shrunk by a tenth. The floor keeps a column that the design explains from being magnified.
    covariance.flat[:: len(covariance) + 1] = np.diag(covariance) / 0.9 + 1e-6
    whitening, _ = strtri(np.linalg.cholesky(covariance), lower=True)
    white = left @ whitening.T
    white /= np.sqrt(np.einsum("ij,ij->i", white, white))[:, None] + 1e-9
    return white
