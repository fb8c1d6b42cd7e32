"""Recognise one subject's ID in the forms that tools give it."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from itertools import combinations, islice

from gkms_jax.readers.text.notation import fold

TOKEN = re.compile(r"\d+|[^\W\d_]+")
MOST_NAMES = 3000  # that are searched for a pattern
MOST_TOKENS = 12


def loosely(subject: str) -> str:
    """An ID without what tools add to it, and with its numbers unpadded and set off by dots."""
    tokens = TOKEN.findall(_bare(subject))
    return ".".join(token.lstrip("0") or "0" for token in tokens) or subject


def unpunctuated(subject: str) -> str:
    """An ID as BIDS would have it, with letters and digits alone."""
    return "".join(TOKEN.findall(_bare(subject))) or subject


def _bare(subject: str) -> str:
    name = fold(subject).rstrip("/").rsplit("/", 1)[-1]
    return re.sub(r"^sub[-._]|^x(?=\d)", "", name)  # BIDS's prefix, and R's before a digit


def may_be_same(one: str, other: str) -> bool:
    """Not if both set off their numbers, and differently, as 1-23 and 12-3 do."""
    both_split = all(re.search(r"\d[\W_]+\d", subject) for subject in (one, other))
    return not both_split or loosely(one) == loosely(other)


def mostly_among(cells: Collection[str], subjects: Collection[str]) -> bool:
    """Whether most of the smaller set of IDs is in the other, in some form."""
    for key in (loosely, unpunctuated):
        own, known = set(map(key, cells)), set(map(key, subjects))
        if len(own & known) > min(len(own), len(known)) / 2:
            return True
    return False


def stems(names: Collection[str], subjects: Collection[str]) -> dict[str, int]:
    """Where a subject's ID ends in each name that goes on from one, if most names do."""
    known = set(map(loosely, subjects))
    found = {}
    for name in names:
        ends = [token.end() for token in TOKEN.finditer(name)][:-1]
        if fitting := [end for end in ends[:MOST_TOKENS] if loosely(name[:end]) in known]:
            found[name] = fitting[-1]
    return found if len(found) > min(len(known), len(names)) / 2 else {}


def patterns(names: Collection[str], subjects: Iterable[str]) -> list[str]:
    """How many of `names` wrap the subjects' IDs, such as "LFQ intensity *". Commonest first."""
    known = set(map(loosely, subjects))
    counts: Counter[str] = Counter()
    for name in islice(names, MOST_NAMES):
        edges = sorted({edge for token in TOKEN.finditer(name) for edge in token.span()})
        spans = [
            span
            for span in combinations(edges[: 2 * MOST_TOKENS], 2)
            if TOKEN.match(name[span[0]])
            and TOKEN.match(name[span[1] - 1])
            and loosely(name[slice(*span)]) in known
        ]
        if spans:
            start, end = max(spans, key=lambda span: (span[1] - span[0], span[0]))
            counts[f"{name[:start]}*{name[end:]}"] += 1
    least = max(min(len(known), len(names)) / 2, 1)
    return [pattern for pattern, count in counts.most_common() if count > least]


def unwrapped(name: str, pattern: str) -> str | None:
    """What the pattern's first star stands for in this name, if it matches."""
    prefix, *rest = map(re.escape, pattern.split("*"))
    match = re.fullmatch(f"{prefix}(.+){'.*'.join(rest)}", name)
    return match[1] if match else None
