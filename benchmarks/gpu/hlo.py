"""Reading a compiled program: its faults, and what it asks of the card one step after another."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.gpu.replay import SITE, Turns

COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
INSTRUCTION = re.compile(r"^ +(?:ROOT )?%\S+ = (.*?) ([a-z][a-z0-9-]*)\((.*)$", re.MULTILINE)
NO_LAUNCH = {"add-dependency", "bitcast", "constant", "get-tuple-element", "parameter", "tuple"}
COLLECTIVES = ("all-", "collective-", "ragged-all-", "reduce-scatter", "send", "recv")


class Instruction(NamedTuple):
    result: str  # its type
    operation: str
    rest: str

    def find(self, pattern: str) -> str | None:
        found = re.search(pattern, self.rest)
        return found and found[1]

    @property
    def target(self) -> str:
        return self.find(r'custom_call_target="([^"]+)"') or ""

    @property
    def branches(self) -> list[str | None]:
        if listed := self.find(r"branch_computations=\{(.*?)\}"):
            return re.findall(r"[\w.-]+", listed)
        return [self.callee("false_computation"), self.callee("true_computation")]

    def callee(self, role: str) -> str | None:
        return self.find(rf"{role}=%([\w.-]+)")


def _instructions(text: str) -> list[Instruction]:
    return [Instruction(*parts) for parts in INSTRUCTION.findall(text)]


def faults(text: str) -> Iterator[str]:
    for each in _instructions(text):
        place = each.find(r'op_name="([^"]+)"')
        if each.operation.startswith(COLLECTIVES) and not each.operation.endswith("-done"):
            yield f"a collective between cards ({each.operation}) at {place}"
        if _is_rounded_product(each):
            yield f"a matrix product at reduced precision at {place}"


def _is_rounded_product(each: Instruction) -> bool:
    """A card rounds float32 factors to three digits unless both ask for the highest precision."""
    is_library = re.search(r"cublas.*(gemm|matmul)|cudnn.conv", each.target)
    if each.operation not in ("dot", "convolution") and not is_library:
        return False
    kind = each.result.lstrip("(").partition("[")[0]
    is_highest = re.search(r"operand_precision\W+highest\W+highest", each.rest, re.IGNORECASE)
    return kind in ("f16", "bf16") or (kind == "f32" and not is_highest)


def steps(text: str, runs: int, turns: Turns) -> Counter[str]:
    """Over all runs: the launches, those of them that call a library, and the waits for the card.

    The host waits to learn which branch to take, and whether a loop of unknown length goes on.
    """
    found = COMPUTATION.findall(text)
    computations = {name: _instructions(body) for _, name, body in found}
    total: Counter[str] = Counter()

    def walk(name: str | None, times: int) -> None:
        for each in computations[str(name)] if times else ():
            length = each.find(r'"known_trip_count":\{"n":"(\d+)"')
            if each.operation == "while" and length:
                walk(each.callee("body"), times * int(length))
            elif each.operation == "while":
                repeats = turns[_site(each), 0]
                walk(each.callee("body"), repeats)
                walk(each.callee("condition"), repeats + times)
                total["waits"] += repeats + times
            elif each.operation == "conditional":
                for index, branch in enumerate(each.branches):
                    walk(branch, turns[_site(each), index])
                total["waits"] += times
            elif each.operation == "call":
                walk(each.callee("to_apply"), times)
            elif each.operation not in NO_LAUNCH:
                total["launches"] += times
                total["library_calls"] += times * bool(each.target)

    walk(next(name for is_entry, name, _ in found if is_entry), runs)
    return total


def _site(each: Instruction) -> int:
    site = each.find(rf'{SITE}(\d+)/(?:while|cond)"')
    if site is None:
        raise LookupError(f"The CPU did not count this {each.operation}: {each.rest}")
    return int(site)
