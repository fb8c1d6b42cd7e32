"""Imports point one way."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "gkms_jax"

# A part imports from the levels after its own. Parts on one level do not import each other.
ORDER = """
    __main__ > cli > readers > simulation > storage > plot > report > effects comparators
    > selection > parcels > knockoffs statistics > result > study > backend > kernels > __init__
    > errors choices aliases version
"""
LEVEL = {part: level for level, parts in enumerate(ORDER.split(">")) for part in parts.split()}


def imports():
    """Each module's part of the package, its path, and a dotted name that it imports."""
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((part, path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((part, path, f"{node.module}.{alias.name}") for alias in node.names)


def test_imports_point_one_way():
    for part, path, name in imports():
        if name == "gkms_jax":  # the top level reaches everything
            assert part == "cli", f"{path} imports {name}"
        elif name.startswith("gkms_jax."):
            other = name.split(".")[1]
            assert other == part or LEVEL[other] > LEVEL[part], f"{path} imports {name}"


def test_kernels_use_neither_pandas_nor_xgboost():
    used = {name.split(".")[0] for part, _, name in imports() if part == "kernels"}
    assert "jax" in used
    assert not used & {"pandas", "xgboost"}
