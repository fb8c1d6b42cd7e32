"""rdata's parser, taught to get past every object that a workspace may hold.

Import this only once rdata is known to be installed. The layouts are those of R's serialize.c.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectInfo, parse_data
from rdata.parser import RObjectType as Type
from rdata.parser._xdr import ParserXDR

from gkms_jax.readers.limits import check_memory

Expanded = tuple[RObjectInfo, object]

HAS_ATTRIBUTES, HAS_TAG = 1 << 9, 1 << 10
PERSISTENT, PACKAGE, BASE_NAMESPACE, UNBOUND = 247, 248, 250, 252
REFERRED_TO = (Type.WEAKREF.value, PERSISTENT, PACKAGE)
SKIPPED = (Type.RAW.value, Type.BCODE.value, BASE_NAMESPACE, UNBOUND, *REFERRED_TO)
SHARED_CALL, SAME_CALL = Type.BCREPDEF.value, Type.BCREPREF.value
CALLS_WITH_ATTRIBUTES = (Type.ATTRLANG.value, Type.ATTRLIST.value)
CALLS = (Type.LANG.value, Type.LIST.value, *CALLS_WITH_ATTRIBUTES)


def parse(content: bytes, source: str) -> RData:
    """The uncompressed file's objects. Those that cannot be data come back as NULL."""
    expansions: dict[bytes, Callable[[RObject], Expanded]] = defaultdict(lambda: _unknown)
    expansions.update(DEFAULT_ALTREP_MAP)
    expansions[b"wrap_list"] = expansions[b"wrap_real"]
    for name, kind in ((b"compact_intseq", Type.INT), (b"compact_realseq", Type.REAL)):
        expansions[name] = partial(_sequence, kind, source)
    start = 5 if content.startswith(b"RD") else 0  # a workspace has a signature more
    if content[start : start + 2] != b"X\n":  # saved with ascii = TRUE
        return parse_data(content, altrep_constructor_dict=expansions)
    body = memoryview(content)[start + 2 :]
    return _Parser(body, expand_altrep=True, altrep_constructor_dict=expansions).parse_all()


class _Parser(ParserXDR):
    def parse_R_object(
        self,
        reference_list: list[RObject] | None = None,
        bytecode_rep_list: list[RObject | None] | None = None,
        info_int: int | None = None,
    ) -> RObject:
        known = [] if reference_list is None else reference_list
        flags = self._peek()
        kind = flags & 255
        if kind == Type.LIST.value:
            return self._pairs(known)
        if kind not in SKIPPED:
            return super().parse_R_object(known)
        self.parse_int()
        nothing = _object(Type.NILVALUE)
        if kind == Type.RAW.value:
            self.parse_string(self.parse_int())
        elif kind == Type.BCODE.value:
            self.parse_int()
            self._skip_code(known)
        elif kind in (PERSISTENT, PACKAGE):
            self.parse_int()
            self._parse_vector_value(known)
        if kind in REFERRED_TO:
            known.append(nothing)
        if flags & HAS_ATTRIBUTES:
            self.parse_R_object(known)
        return nothing

    def _peek(self) -> int:
        flags = self.parse_int()
        self.file.seek(-4, 1)
        return flags

    def _pairs(self, known: list[RObject]) -> RObject:
        """A pair list, in a loop: a crowded workspace exhausts rdata's recursion."""
        pairs = []
        while self._peek() & 255 == Type.LIST.value:
            flags = self.parse_int()
            if flags & HAS_ATTRIBUTES:
                self.parse_R_object(known)
            tag = self.parse_R_object(known) if flags & HAS_TAG else None
            pairs.append((tag, self.parse_R_object(known)))
        rest = self.parse_R_object(known)
        for tag, value in reversed(pairs):
            rest = _object(Type.LIST, (value, rest), tag)
        return rest

    def _skip_code(self, known: list[RObject]) -> None:
        self.parse_R_object(known)
        for _ in range(self.parse_int()):
            self._skip_constant(known)

    def _skip_constant(self, known: list[RObject]) -> None:
        kind = self.parse_int()
        if kind in (SHARED_CALL, SAME_CALL):
            self.parse_int()
        if kind == SHARED_CALL:
            kind = self.parse_int()
        if kind == Type.BCODE.value:
            self._skip_code(known)
        elif kind in CALLS:
            for _ in range(1 + (kind in CALLS_WITH_ATTRIBUTES)):  # any attributes, and the tag
                self.parse_R_object(known)
            self._skip_constant(known)
            self._skip_constant(known)
        elif kind != SAME_CALL:
            self.parse_R_object(known)


def _object(kind: Type, value: object = None, tag: RObject | None = None) -> RObject:
    return RObject(RObjectInfo(kind, False, False, tag is not None, 0, 0), value, None, tag)


def _unknown(_: RObject) -> Expanded:
    return _object(Type.NILVALUE).info, None


def _sequence(kind: Type, source: str, state: RObject) -> Expanded:
    """R stores a:b as its length, start and step. rdata drops the end of one that falls."""
    length, start, step = state.value
    check_memory(source, 16 * int(length))
    values = start + step * np.arange(int(length))
    return _object(kind).info, values.astype(np.int32 if kind is Type.INT else float)
