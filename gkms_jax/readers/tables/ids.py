"""Recognise one subject's ID in the forms that tools give it."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from itertools import combinations, islice

from gkms_jax.readers.tables.sheet import fold

TOKEN = re.compile(r"\d+|[^\W\d_]+")
MOST_NAMES = 3000  # that are searched for a pattern
MOST_TOKENS = 12


def loosely(subject: str) -> str:
    """An ID without what tools add to it, take from it or change in it."""
    bare = fold(subject).rstrip("/").rsplit("/", 1)[-1]
    bare = re.sub(r"^sub[-.]|^x(?=\d)", "", bare)  # BIDS's prefix, and R's before a digit
    bare = (
        re.sub(r"(?<![\d.])0+(?=\d)", "", bare) if re.fullmatch(r"[\d.]+", bare) else _padless(bare)
    )
    return re.sub(r"\W", ".", bare)  # R turns every other character into a dot


def _padless(text: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", text)


def patterns(names: Collection[str], subjects: Iterable[str]) -> list[str]:
    """How many of `names` wrap the subjects' IDs, such as "LFQ intensity *". Commonest first."""
    known = set(map(loosely, subjects))
    counts: Counter[str] = Counter()
    for name in islice(names, MOST_NAMES):
        edges = sorted({edge for token in TOKEN.finditer(name) for edge in token.span()})
        spans = [
            span
            for span in combinations(edges[: 2 * MOST_TOKENS], 2)
            if loosely(name[slice(*span)]) in known
        ]
        if spans:
            start, end = max(spans, key=lambda span: (span[1] - span[0], span[0]))
            counts[f"{name[:start]}*{name[end:]}"] += 1
    least = max(min(len(known), len(names)) / 2, 1)
    return [pattern for pattern, count in counts.most_common() if count > least]


def unwrapped(name: str, pattern: str) -> str | None:
    """What the pattern's star stands for in this name, if it matches."""
    prefix, _, suffix = pattern.partition("*")
    match = re.fullmatch(f"{re.escape(prefix)}(.+){re.escape(suffix)}", name)
    return match[1] if match else None
