"""Promises about the whole: the public interface, the direction of imports, and the manual's examples."""

import argparse
import ast
import dataclasses
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pytest
from matplotlib import pyplot
from studies import N, P, roles

import gkms_jax as gkms
from gkms_jax.cli import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    {"__main__"},
    {"cli"},
    {"io", "doctor"},
    {"report"},
    {"simulation"},
    {"effects", "comparators"},
    {"selection"},
    {"summary"},
    {"plan"},
    {"draws"},
    {"knockoffs", "statistics"},
    {"result"},
    {"study"},
    {"alignment", "encoding", "imputation", "codes"},
    {"redundancy"},
    {"cluster", "threads"},
    {"memory", "runtime", "trees", "__init__"},
    {"kernels", "durable", "errors", "notes", "version"},
]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    depth = {name: level for level, layer in enumerate(LAYERS) for name in layer}
    for path in (ROOT / "gkms_jax").rglob("*.py"):
        own = path.relative_to(ROOT / "gkms_jax").parts[0].removesuffix(".py")
        for name in imported(path):
            package, _, rest = name.partition(".")
            if package == "gkms_jax":
                other = rest.partition(".")[0]
                # The package's top level reaches everything, so only the command line may use it.
                assert other == own or (depth[other] > depth[own] if other else own == "cli"), (
                    f"{path}: {name}"
                )
            assert not (own == "kernels" and package in ("pandas", "xgboost")), f"{path}: {name}"


def interface():
    """Every public name with its parameters or fields, and every command with its flags."""
    things = {name: getattr(gkms, name) for name in gkms.__all__}
    for module in ("comparators", "plot"):
        things |= {
            f"{module}.{name}": getattr(things[module], name) for name in things[module].__all__
        }
    found = {}
    for name, thing in things.items():
        described = (
            inspect.isfunction(thing)
            or dataclasses.is_dataclass(thing)
            or hasattr(thing, "_fields")
        )
        parameters = inspect.signature(thing).parameters.values() if described else []
        found[name] = [
            f"{p.name}{'' if p.default is p.empty else '='}{'' if p.kind == p.KEYWORD_ONLY else f'@{i}'}"
            for i, p in enumerate(parameters)
        ]
    for command in COMMANDS:
        import_module(f"gkms_jax.cli.{command}").add_arguments(parser := argparse.ArgumentParser())
        found[f"gkms {command}"] = sorted(
            {flag for flag in parser._option_string_actions if flag not in ("-h", "--help")}
        )
    return found


def test_the_public_interface_is_the_pinned_one():
    """Released entries must stay. Add to the file when the interface grows; never remove from it."""
    assert interface() == json.loads((ROOT / "tests" / "data" / "interface.json").read_text())


def test_what_results_offer_is_pinned():
    """Programs read these fields and columns, which no signature shows."""
    study = gkms.simulate(n=N, p=P)
    result = gkms.select(**roles(study), statistic="lasso")
    effects, swept = (
        gkms.estimate_effects(result, bootstrap=0),
        gkms.sweep(n=N, p=P, methods="mcp", replicates=1),
    )
    cell = "setting n p rho a b target method"
    paths = " ".join(
        f"{path} {path}_low {path}_high {path}_p" for path in ("alpha", "beta", "indirect")
    )
    for offered, promised in (
        (vars(study), "exposure mediators outcome confounders truth"),
        (vars(result.notes[0]), "kind message items"),
        (result.table, "selected w z_a z_a_knockoff z_b z_b_knockoff least_fdr note"),
        (result.diagnostics, "similarity marginal_gap dependence_gap"),
        (
            result.settings,
            "seed fdr family statistic knockoffs path_a osff threshold draws groups split holdout",
        ),
        (effects.table, paths),
        (effects.summary, "estimate low high p"),
        (effects.summary.index, "direct indirect total"),
        (swept, f"{cell} power power_se fdr fdr_se replicates failed"),
        (
            swept.per_replicate,
            f"{cell} replicate seed selected correct true statistic error power fdp",
        ),
    ):
        assert set(promised.split()) <= set(offered)


def test_the_reference_names_everything_public():
    api, commands = (
        (ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("api.md", "commands.md")
    )
    for name, parts in interface().items():
        if name.startswith("gkms "):
            assert [flag for flag in parts if flag not in commands] == []
        else:
            assert re.search(rf"`(\w+\.)?{name.split('.')[-1]}\b", api), name


def blocks(page):
    return re.findall(
        r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    namespace = {"__name__": "example"}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), namespace)
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
