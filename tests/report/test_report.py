import base64
import html
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import partial
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from example_results import AWKWARD, comparator, conditional, effects_of, image_selection, selection

import gkms_jax as gkms
from gkms_jax.report.formatting import number
from gkms_jax.report.page import page
from gkms_jax.report.references import cited_in
from gkms_jax.report.sections.methods import methods_paragraph
from gkms_jax.result.wording import headline, verdict
from gkms_jax.study.notes import Note

SCRIPT = AWKWARD[0]
# Opens each report in a frame, wide and narrow, and writes down what the browser made of it.
HARNESS = """<!doctype html><pre id="seen"></pre>FRAMES<script>
const views = [...document.querySelectorAll("iframe")];
onload = () => seen.textContent = JSON.stringify(views.map(frame => {
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  all("details").forEach(details => details.open = true);
  const overflows = element => element.scrollWidth > element.clientWidth;
  const clipped = all("img").flatMap(image => {
    const holder = document.body.appendChild(document.createElement("div"));
    const bytes = Uint8Array.from(atob(image.src.split(",")[1]), c => c.charCodeAt(0));
    const source = new TextDecoder().decode(bytes);
    holder.append(new DOMParser().parseFromString(source, "image/svg+xml").documentElement);
    const outer = holder.firstChild.getBoundingClientRect();
    const outside = [...holder.querySelectorAll("text")].filter(text => {
      const box = text.getBoundingClientRect();
      return box.left < outer.left || box.right > outer.right
        || box.top < outer.top || box.bottom > outer.bottom;
    });
    holder.remove();
    return outside.map(text => text.textContent);
  });
  return {
    name: frame.name, width: +frame.width, text: page.body.innerText,
    scripts: all("script").length, clipped,
    names: all("tbody th").map(cell => cell.textContent),
    figures: all("img").map(image => image.naturalWidth),
    overflow: overflows(page.documentElement),
    scrolling: all(".scroll").filter(overflows).length,
  };
}));
</script>"""


def figure_texts(document):
    sources = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', document)
    return [
        "\n".join(ElementTree.fromstring(base64.b64decode(source)).itertext()) for source in sources
    ]


def sections(document):
    return re.findall("<h2>(.*?)</h2>", document)


@pytest.fixture(scope="module")
def in_browser(tmp_path_factory):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    folder = tmp_path_factory.mktemp("browser")
    results = {
        "awkward": selection([*AWKWARD, "last"], chosen=15, exposure=SCRIPT + "x" * 80, draws=5),
        "empty": conditional([*AWKWARD[9:13], *range(9)], chosen=0),
        "image": image_selection(),
    }
    frames = ""
    for name, result in results.items():
        effects = effects_of(
            result, [f"{SCRIPT} against A", "C against A"] if name == "image" else [SCRIPT]
        )
        gkms.save(result, folder / name, effects=effects, provenance={"command": SCRIPT})
        for width in (1000, 380):
            frames += f'<iframe name="{name}" width="{width}" src="{name}/report.html"></iframe>'
    (folder / "harness.html").write_text(HARNESS.replace("FRAMES", frames))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={folder / 'profile'}",
        (folder / "harness.html").as_uri(),
    ]
    dom = subprocess.run(
        command, capture_output=True, check=True, encoding="utf-8", timeout=120
    ).stdout
    views = json.loads(html.unescape(re.search('<pre id="seen">(.*?)</pre>', dom, re.DOTALL)[1]))
    assert len(views) == 6
    return [view | {"result": results[view["name"]]} for view in views]


def test_the_page_opens_with_the_answer_and_shows_its_figures(in_browser):
    for view in in_browser:
        assert view["text"].startswith(headline(view["result"]))
        assert all(" ".join(line.split()) in view["text"] for line in verdict(view["result"]))
        assert ("Detectable here" in view["text"]) == (view["name"] == "empty")
        assert len(view["figures"]) == {"awkward": 4, "empty": 2, "image": 4}[view["name"]]
        assert all(view["figures"])


def test_names_stay_text_in_the_browser(in_browser):
    assert not any(view["scripts"] for view in in_browser)
    assert {name.replace("\r", "\n") for name in AWKWARD} <= set(in_browser[0]["names"])
    assert "The knockoffs are <b>simulated</b>." in in_browser[0]["text"]


def test_nothing_overflows_in_the_browser(in_browser):
    for view in in_browser:
        assert not view["overflow"]
        assert view["clipped"] == []
        assert view["width"] < 1000 or not view["scrolling"]


def test_the_page_is_self_contained_and_its_figures_have_the_real_names():
    result = selection(AWKWARD, chosen=14)
    document = page(result, effects_of(result))
    assert not re.search(r'href=|url\(|@import|src="(?!data:)', document)
    assert all(
        name in figure_texts(document)[0] for name in (SCRIPT, "cost_$_in_$^{", "海馬の体積")
    )


def test_a_comparator_has_its_own_columns_and_no_knockoff_sections():
    document = page(comparator())
    assert sections(document) == [
        "Selected mediators",
        "Data and what was dropped",
        "Methods",
        "Settings",
    ]
    assert (
        "selected by HIMA" in document
        and ">p_value<" in document
        and "knockoff" not in document.lower()
    )


@pytest.mark.filterwarnings("ignore::gkms_jax.GkmsWarning")
@pytest.mark.parametrize(
    "analyse", [partial(gkms.select, statistic="lasso"), gkms.comparators.mcp], ids=["gkms", "mcp"]
)
def test_a_real_analysis_is_reported_and_loads_back(tmp_path, analyse):
    data = gkms.simulate("linear", n=300, p=40, a=0.8)
    result = analyse(
        exposure=data.exposure,
        mediators=data.mediators,
        outcome=data.outcome,
        confounders=data.confounders,
    )
    effects = gkms.estimate_effects(result, bootstrap=0)
    gkms.save(result, tmp_path, effects=effects)
    document = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        headline(result) in document
        and number(effects.summary.loc["total", "estimate"]) in document
    )
    loaded, _ = gkms.load(tmp_path)
    assert result.selected and loaded.settings == result.settings
    pd.testing.assert_frame_equal(gkms.estimate_effects(loaded, bootstrap=0).table, effects.table)


def test_selected_mediators_beyond_the_first_table_are_listed_too():
    document = page(selection([f"m{j}" for j in range(60)], chosen=45))
    assert sorted(map(int, re.findall(r'"row">m(\d+)<', document))) == list(range(45))


def test_a_selected_mediator_that_lost_on_both_paths_is_named_in_print():
    result = selection()
    result.table[["z_a_knockoff", "z_b_knockoff"]] = -1.0
    assert "probably false" not in repr(result)
    result.table.loc[result.selected[0], ["z_a_knockoff", "z_b_knockoff"]] = 99.0
    assert f"probably false: {str(result.selected[0])!r}." in repr(result)


def test_names_stay_text_in_a_notebook_and_in_the_page():
    result = selection(AWKWARD, chosen=14, exposure=SCRIPT)
    for document in (result._repr_html_(), page(result, effects_of(result, [SCRIPT, "other"]))):
        assert "<script" not in document
        assert "<b>simulated" not in document
        assert headline(result) in html.unescape(document)


def test_the_statistic_is_the_one_marked_as_chosen_by_auto():
    assert "statistic lasso (chosen by auto);" in repr(selection(held_out_loss={"lasso": 1}))
    assert "chosen by auto" not in repr(selection())


def test_numbered_groups_are_shown_as_whole_numbers():
    result = selection(groups=10)
    result.table["group"] = np.array([*(1000 + np.arange(29) // 2).tolist(), np.nan], object)
    assert '"row">group 1003: 6, 7<' in page(result)


def test_the_figures_are_those_of_the_rule_that_gave_the_list_and_name_its_findings():
    names = [f"m{j}" for j in range(30)]
    ranks, paths = figure_texts(page(selection(names, chosen=5)))
    assert "ranked by |W|" in ranks and "lead over the knockoff" in paths
    assert all(set(re.findall(r"m\d+", text)) == set(names[:5]) for text in (ranks, paths))
    document = page(conditional(names))
    corner, qq = figure_texts(document)
    assert "p / weight" in corner and "Expected" in qq
    assert set(re.findall(r"m\d+", corner)) == {"m0", "m1"}
    assert "Knockoff diagnostics" not in sections(document)


def test_many_mediators_give_a_small_page():
    result = selection()
    table = result.table.iloc[np.arange(100_000) % 29].set_axis(
        pd.RangeIndex(100_000, name="mediator")
    )
    table = table.assign(z_a=table["z_a"] + np.random.default_rng(0).normal(0, 0.1, len(table)))
    assert len(page(replace(result, table=table))) < 300_000


def test_the_page_ignores_and_keeps_the_users_matplotlib_settings():
    result = selection()
    plain = page(result)
    with matplotlib.rc_context(
        {"text.usetex": True, "font.size": 30, "figure.constrained_layout.use": True}
    ):
        before = matplotlib.rcParams.copy()
        assert page(result) == plain
        assert dict.__eq__(matplotlib.rcParams, before)


def test_the_page_does_not_use_pyplot(monkeypatch):
    monkeypatch.delattr(matplotlib, "pyplot", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)  # so that importing it fails
    result = image_selection()
    assert len(figure_texts(page(result, effects_of(result)))) == 4


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ({"seed": 12}, "seed 12"),
        ({"statistic": "boosting"}, "gradient-boosted trees"),
        ({"statistic": "Mine"}, "custom statistic Mine"),
        ({"held_out_loss": {"lasso": 1, "basis": 2}}, "held-out loss among lasso and basis"),
        ({"knockoffs": "fixed-X"}, "(fixed-X; Barber and Candès 2015)"),
        ({"path_a": "spline"}, "spline regression"),
        ({"osff": "mine"}, "flip-sign function (mine)"),
        ({"threshold": "knockoff"}, "modified false discovery rate of 0.2"),
        ({"draws": 25}, "25 knockoff draws (inner level 0.1)"),
        (
            {"draws": 3, "statistic_by_draw": {"lasso": 2, "neural": 1}},
            "neural network (1 of 3 draws)",
        ),
        ({"screened_to": 12}, "kept 12 of these pairs"),
        ({"screened_to": 12, "in_blocks": True}, "the 12 most strongly linked"),
        ({"family": "poisson"}, "negative binomial"),
        ({"statistic_requested": repr(gkms.Lasso("cv"))}, "5-fold cross-validation"),
        ({"statistic_requested": repr(gkms.Lasso(folds=8))}, "8-fold cross-validation"),
        ({"statistic_requested": repr(gkms.Lasso(0.03))}, "fixed at 0.03"),
        ({"statistic_requested": repr(gkms.Lasso(importance="entry"))}, "at which it entered"),
        ({"groups": 10}, "10 groups"),
        ({"split": True}, "separate halves"),
        ({"holdout": 0.25}, "did not see 5 of the subjects"),
    ],
)
def test_the_methods_follow_the_selection_settings(settings, phrase):
    assert phrase in methods_paragraph(selection(**settings), None)
    assert phrase not in methods_paragraph(selection(), None)


def test_the_methods_tell_both_stages_and_sets_and_give_every_reference():
    filtered = methods_paragraph(selection(), None)
    both = methods_paragraph(conditional(), None)
    of_sets = methods_paragraph(conditional(sets=[[0, 1]]), None)
    assert "estimated noise level" in filtered and "AdaFilter" not in filtered
    stages = [
        "knockoff+",
        "selected no candidate",
        "Huber",
        "a weight",
        "rate of 0.05",
        "simulation,",
    ]
    assert sorted(stages, key=both.index) == stages
    assert "smallest sets" in of_sets and "smallest sets" not in both and "knockoff" not in of_sets
    for paragraph in (filtered, both, of_sets):
        citations = set(re.findall(r"[(;] ?([^();]+ \d{4})\)", paragraph))
        assert len(cited_in(paragraph)) == len(citations) >= 4


def test_the_methods_claim_nothing_new_of_an_earlier_releases_result():
    result = conditional(family="poisson")
    newer = ("rule_requested", "level", "law")
    settings = {name: value for name, value in result.settings.items() if name not in newer}
    earlier = replace(result, settings=settings, table=result.table.drop(columns="weight"))
    document = page(earlier)
    assert "as Poisson" in document and "applied AdaFilter" in document
    assert not re.search("Huber|Hall|a weight", document)
    assert "The conditional rule gave this list, at level 0.2." in repr(earlier)


def test_rows_in_clusters_are_not_counted_as_subjects():
    result = selection()
    n = len(result.study.rows)
    clustered = replace(result, study=replace(result.study, clusters=np.arange(n) // 2))
    assert f"{n} subjects" in page(result, None)
    assert f"{n} subjects" not in page(clustered, None) + repr(clustered)


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ({"level": 0.9, "bootstrap": 200}, "90% intervals from 200 bootstrap resamples (seed 3)"),
        ({"bootstrap": 0}, "normal-theory"),
        ({"model": "forest", "bootstrap": 0}, "g-formula with a random forest, without intervals"),
        ({"honest": True}, "held-out subjects only"),
    ],
)
def test_the_methods_follow_the_effect_settings(settings, phrase):
    result = selection()
    assert phrase in methods_paragraph(result, effects_of(result, **settings))
    assert phrase not in methods_paragraph(result, effects_of(result))


def test_the_methods_give_the_least_share_present():
    result = selection()
    result = replace(result, study=replace(result.study, min_present=0.1))
    assert "non-zero in at least 10% of the subjects" in methods_paragraph(result, None)
    assert "non-zero" not in methods_paragraph(selection(), None)


def test_many_dropped_mediators_hide_no_other_note_and_are_not_counted_as_tested():
    result = selection()
    notes = [Note("mediators", f"Dropped {name}.", (name,)) for name in result.table.index[:20]]
    study = replace(result.study, notes=(*notes, Note("info", "The FDR is over parcels.")))
    table = result.table.assign(group=np.arange(30) % 4)
    printed = repr(replace(result, study=study, table=table, regions=result.table.head(4)))
    printed = " ".join(printed.split())
    assert "The FDR is over parcels." in printed and "has 12 more on mediators" in printed
    assert "The 10 were tested as 4 parcels." in printed


def test_the_methods_count_what_was_analysed():
    assert methods_paragraph(selection(), None).startswith(
        "We tested 29 candidate mediators of the effect of sex on the continuous outcome score "
        "in 19 subjects, adjusting for age. This is after leaving out 1 input row and 1 candidate"
    )


def test_numbers_have_three_digits():
    values = [0.2, -0.012345, 99.96, 12345.6, 1.5e-9, 0.0, np.float32(2), 7, np.nan, np.inf]
    assert list(map(number, values)) == [
        "0.200",
        "−0.0123",
        "100",
        "12,346",
        "1.50e−09",
        "0",
        "2.00",
        "7",
        "–",
        "∞",
    ]


def test_the_list_comes_with_its_cautions():
    result = selection(groups=10, chosen=12)
    result.table.loc[[2, 12], ["z_a", "z_b"]] = 0
    document = html.unescape(page(result))
    assert "probably false: 'region 2: 2, 12, 22'" in document
    assert "not every member" in document
