"""The names that tools and laboratories give to IDs, and to all else that is no measurement."""

import re
from collections.abc import Hashable, Iterable

from gkms_jax.errors import listing

# Columns that name the subject.
ID_NAME = re.compile(
    r"#?(participant|subject|subj|sub|patient|sample|person|record|file|individual"
    r"|src.subject|[eir]|pt|ilmn)?"
    r"[ _.-]?id|participant|subject|subj|sample|patient|measure:\w+|[lr]h\.(aparc|ba)[\w.]*",
    re.IGNORECASE,
)
# By what they are, patterns for a whole name. "~" stands for a space, "_", "." or "-".
NOT_MEASURED = {
    "identifiers": (
        ID_NAME.pattern,
        r".*~id|fid|mrn|barcode|subjectkey|sentrix~?\w+|(?-i:[A-Za-z]+[a-z](Id|ID))",
        r"(subject|participant|patient|sample|record|family)~?(no|nr|num|number|code|key|index)",
    ),
    "the laboratory's records": (
        r"(sample~?)?(plate|well|batch|lane|slide|subarray)(~?(id|no|nr|num|number|position))?",
        r"(run|injection|acquisition)~?(id|no|nr|number|order|day)",
        r"(.*~)?(max|plate)?[lu]?lo[dq](~.*)?|(.*~)?limit~of~(detection|quantif\w+)",
        r"(.*~)?qc(~.*)?|(inc|det|ext|amp)\w*~(ctrl|control)(~?\d)?|missing~?(data~)?freq\.?",
        r"(hybcontrol)?normscale.*|anmlfractionused.*|percentdilution|.*detection~?pval\w*",
        r"(assay|sample|plate)~?(warning|flag)s?|(?-i:PHENOTYPE|numOtus)",
    ),
    "a counting tool's summaries": (
        r"__(no_feature|ambiguous|too_low_aqual|not_aligned|alignment_not_unique)",
        r"n_(unmapped|multimapping|nofeature|ambiguous)|unassigned_\w+",
        r"(?-i:UNMAPPED|UNINTEGRATED|UNGROUPED|UNCLASSIFIED|UNKNOWN)(\|.*)?",
    ),
    "decoys or contaminants": (
        r"((rev|con)_|decoy|contam)_.*|rev_(sp|tr)\|.*|cont_[a-z]\d\w{4}.*",
    ),
    "spike-ins or control probes": (r"(?-i:ERCC-\d{5}|AFFX-.+|(NEG|POS)_[A-H](\(.*\))?)",),
    "the medial wall": (r".*medial~?wall.*|(ctx~)?[lr]h?~unknown(~.*)?",),
}
# In a table with a row for each mediator: headers that are no subject's, and marks of false hits.
CHROMOSOME = ("chromosome", "chr", "chrom", "seqnames", "CpG_chrm")
POSITION = ("position", "pos", "mapinfo", "bp", "start", "chromStart", "CpG_beg")
PLACE = re.compile(f"#?({'|'.join(CHROMOSOME + POSITION)}|end|chromEnd|stop|strand)", re.IGNORECASE)
FALSE_HIT = re.compile(
    r"reverse|decoy|(potential.)?contaminant|only.identified.by.site", re.IGNORECASE
)
ANNOTATION = re.compile(
    rf"{PLACE.pattern}|{FALSE_HIT.pattern}|(gene.?|effective.?)?length|gid|(ncbi.?)?tax.?id"
    r"|entrez.*|m/?z|rt|description",
    re.IGNORECASE,
)
# In a table with a row for each sample: rows that describe the columns, and the controls' IDs.
DESCRIBING_ROW = re.compile(
    r'#q2:types|\{"?importid.*|units?|success ?(%|rate.*)|[lu]?lo[dq]|missing data freq\.?'
    r"|normalization|uniprot( id)?|olinkid",
    re.IGNORECASE,
)
CONTROL = re.compile(
    r"qc|pool|blank|buffer|calibrator|control|ctrl|standard|reference|bridge"
    r"|(?<![a-z])(ntc|ipc|neg|std|nist|ref)(?![a-z])",
    re.IGNORECASE,
)
# Columns that name the visit, and labels that may be written as numbers.
VISIT_NAME = re.compile(
    r"visit|viscode|session|^ses\b|wave|time|event|occasion|week|month|^day|year|date",
    re.IGNORECASE,
)
LABEL_NAME = re.compile(
    "site|center|centre|batch|scanner|cohort|race|ethnic|group|diagnos", re.IGNORECASE
)
# What the usual atlases call the medial wall.
NO_REGION = re.compile(
    r"medial.?wall|^(ctx.)?(([lr]h?|left|right)[\W_])?(unknown|corpus.?callosum|background|\?+)"
    r"([\W_]([lr]h?|left|right))?$",
    re.IGNORECASE,
)
# The labels of a last row that sums up the others.
SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
HIGHER_RANKS = "higher ranks, which sum the taxa in them"

_ANY = re.compile(
    "|".join(
        f"(?P<kind{i}>{'|'.join(patterns).replace('~', '[ _.-]')})"
        for i, patterns in enumerate(NOT_MEASURED.values())
    ),
    re.IGNORECASE,
)
_PROBE = re.compile(r"[A-Za-z]*\d+")  # spares a million names such as cg0001 the long pattern
_NEXT_RANK = re.compile(r"\||[;.] ?(?=([a-z]|D_\d+)__)")


def suspects(names: Iterable[Hashable]) -> dict[str, list[str]]:
    """Those of the names that should be no candidates, by what they are.

    >>> suspects(["TP53", "Plate", "k__A", "k__A|p__B"])
    {"the laboratory's records": ['Plate'], 'higher ranks, which sum the taxa in them': ['k__A']}
    """
    texts = [name for name in names if isinstance(name, str) and not _PROBE.fullmatch(name)]
    above = _containing(texts)
    kinds = {f"kind{i}": kind for i, kind in enumerate(NOT_MEASURED)}
    found: dict[str, list[str]] = {}
    for name in texts:
        if match := _ANY.fullmatch(name):
            found.setdefault(kinds[str(match.lastgroup)], []).append(name)
        elif name in above:
            found.setdefault(HIGHER_RANKS, []).append(name)
    return found


def _containing(names: list[str]) -> set[str]:
    """The lineages that sum others. With "|" between ranks, as MetaPhlAn has, all ancestors do.

    With ";" an ancestor may hold only the reads that were placed no lower. Then it is listed for
    some taxa, where a sum is listed for all.
    """
    lineages = [[name[: mark.start()] for mark in _NEXT_RANK.finditer(name)] for name in names]
    depth = max(map(len, lineages), default=0)
    are_sums = {own[-1] for own in lineages if len(own) == depth > 0} <= set(names)
    pairs = zip(names, lineages, strict=True)
    return {above for name, own in pairs for above in own if are_sums or name[len(above)] == "|"}


def name_warnings(names: Iterable[Hashable]) -> list[str]:
    return [
        f"The mediators {listing(own)} are named as {kind}. If so, leave them out (--exclude)."
        for kind, own in suspects(names).items()
    ]
