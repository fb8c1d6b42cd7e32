import io
from dataclasses import replace
from itertools import product

import matplotlib
import numpy as np
import pandas as pd
import pytest
from example_results import AWKWARD, comparator, conditional, effects_of, image_selection, selection
from matplotlib import pyplot
from matplotlib.figure import Figure

import gkms_jax as gkms
from gkms_jax.report.figures.drawing import lettering
from gkms_jax.report.figures.rows import row_labels


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture
def new_figures():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def line(ax, label):
    (found,) = [line for line in ax.lines if line.get_label().startswith(label)]
    return np.array(found.get_data(), float)


def test_forest_draws_each_estimate_and_interval_beside_its_name(ax):
    effects = effects_of(selection())
    assert gkms.plot.forest(effects, ax, most=5) is ax
    rows = effects.table.loc[[int(label.get_text()) for label in ax.get_yticklabels()]]
    assert set(rows.index) == set(effects.table["indirect"].abs().nlargest(5).index)
    np.testing.assert_array_equal(ax.lines[0].get_data(), [rows["indirect"], ax.get_yticks()])
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_array_equal(ends, rows[["indirect_low", "indirect_high"]])


def test_a_long_name_keeps_its_end_beside_a_contrast():
    lineage = "k__Bacteria;" * 10 + "s__Dialister micraerophilus DSM 19965 (not selected)"
    rows = pd.DataFrame(index=pd.MultiIndex.from_tuples([("Hispanic against White", lineage)]))
    [label] = row_labels(rows)
    assert "Dialistermicraerophilus" in "".join(label.split())
    assert label.endswith("(not selected)\n(Hispanic against White)")


def test_forest_of_an_empty_selection_shows_the_overall_effects(ax):
    gkms.plot.forest(effects_of(selection(chosen=0), ["B against A", "C against A"]), ax)
    assert ax.get_yticklabels()[-1].get_text() == "total (C against A)"


def test_ranked_w_has_the_selected_above_the_threshold(ax):
    result = selection()
    gkms.plot.ranked_w(result, ax)
    rank, w = line(ax, "Selected")[:, 1::3]
    np.testing.assert_array_equal(rank, range(1, 9))
    np.testing.assert_array_equal(w, result.table["w"].nlargest(8))
    assert line(ax, "Threshold")[1, 0] == result.threshold


def test_ranked_w_has_a_bar_for_each_group(ax):
    gkms.plot.ranked_w(selection(groups=10), ax)
    assert line(ax, "Selected").shape[1] + line(ax, "Not selected").shape[1] == 3 * 10


def test_paths_draws_the_threshold_where_the_product_reaches_it(ax):
    result = selection()
    gkms.plot.paths(result, ax)
    np.testing.assert_allclose(line(ax, "Selected").prod(axis=0), result.table["w"].nlargest(8))
    curve = line(ax, "Threshold").prod(axis=0)
    np.testing.assert_allclose(curve[~np.isnan(curve)], [result.threshold] * 120)


@pytest.mark.parametrize(
    ("draw", "result"),
    [
        ("ranked_w", selection(draws=5)),
        ("ranked_w", selection(chosen=0)),
        ("paths", replace(selection(), table=selection().table.eval("w = w + 1"))),
    ],
)
def test_no_threshold_is_drawn_where_it_does_not_apply(ax, draw, result):
    getattr(gkms.plot, draw)(result, ax)
    assert not any("Threshold" in text.get_text() for text in ax.get_legend().get_texts())


@pytest.mark.parametrize("draw", ["ranked_w", "paths", "p_values"])
def test_each_label_points_at_its_findings_mark(ax, draw):
    result = conditional() if draw == "p_values" else selection()
    getattr(gkms.plot, draw)(result, ax)
    marks = line(ax, "Selected")[:, slice(1, None, 3) if draw == "ranked_w" else slice(None)]
    pointed = {int(text.get_text()): text.xy for text in ax.texts}
    strongest_first = result.selected[::-1]
    if draw != "p_values":
        strongest_first = result.table["w"].nlargest(8).index
    np.testing.assert_allclose([pointed[name] for name in strongest_first], marks.T)


def test_the_corner_is_at_the_weakest_finding_after_its_weight(ax):
    gkms.plot.p_values(conditional(), ax)
    assert line(ax, "Both at most 5e-05").min() == pytest.approx(-np.log10(1e-4 / 2))


def test_frequency_puts_the_most_frequent_first(ax):
    gkms.plot.frequency(selection(draws=5), ax, most=10)
    assert [bar.get_width() for bar in ax.patches] == [0.9] * 8 + [0.1] * 2


def test_slices_do_not_depend_on_how_the_image_is_stored():
    result = image_selection()
    space = result.study.space
    # The same voxels at the same places, stored as (z, -x, y).
    to_original = np.array([[0, -1, 0, 4], [0, 0, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1]])
    x, y, z = space.coordinates.T
    stored = replace(
        space, shape=(3, 5, 4), affine=space.affine @ to_original, coordinates=np.c_[z, 4 - x, y]
    )
    for each in (space, stored):
        ax = gkms.plot.slices(
            replace(result, study=replace(result.study, space=each)), Figure().add_subplot(), most=1
        )
        assert [text.get_text() for text in ax.texts] == ["z = 3"]
        volume = np.r_[np.nan, result.table["w"]].reshape(space.shape)
        np.testing.assert_array_equal(
            ax.images[0].get_array().filled(np.nan)[:4, :5], volume[:, :, 1].T
        )
        outline = np.array(ax.lines[0].get_data())
        np.testing.assert_array_equal(
            [np.nanmin(outline, 1), np.nanmax(outline, 1)], [[-0.5, -0.5], [0.5, 2.5]]
        )


@pytest.mark.parametrize("shape", [(6, 5), (6, 5, 1), (1, 6, 5)])
@pytest.mark.parametrize("chosen", [0, 3])
def test_a_flat_image_is_shown_face_on(ax, shape, chosen):
    gkms.plot.slices(image_selection(shape, chosen=chosen), ax)
    assert ax.images[0].get_array().count() == 28


@pytest.mark.parametrize("kind", ["png", "pdf"])
def test_awkward_names_draw_without_a_warning(new_figures, kind):
    result = selection(AWKWARD, chosen=14, draws=5)
    effects = replace(effects_of(result), scale="units of $_^$ 記憶")
    for ax in (gkms.plot.forest(effects), gkms.plot.frequency(result)):
        ax.figure.savefig(io.BytesIO(), format=kind)
        labels = [label.get_text().replace("\n", "") for label in ax.get_yticklabels()]
        assert {"cost_$_in_$^{", "W" * 80} <= set(labels)


def test_a_letter_comes_from_a_font_that_has_it_or_is_spelt_out():
    with matplotlib.rc_context({"font.family": ["cmr10"]}):  # it has no Cyrillic
        texts, properties = lettering(["жa", "\U0010fffa"])
    assert texts == ["жa", "[U+10FFFA]"]
    assert len(properties["fontfamily"]) == 2


def summary(**grid):
    frame = pd.DataFrame(product(*grid.values(), ["lasso", "_own $^$"]), columns=[*grid, "method"])
    rng = np.random.default_rng(0)
    power, fdr = rng.uniform(0.1, 0.9, (2, len(frame)))
    return frame.assign(
        power=power, power_se=0.03, fdr=fdr / 3, fdr_se=0.01, replicates=50, failed=0
    )


def test_sweep_panels_show_each_cell_with_its_error_and_the_target(new_figures):
    frame = summary(setting=["linear"], rho=[0, 0.3], a=[0.3, 0.1, 0.2], target=[0.2])
    frame.loc[7, "failed"] = 2
    axes = gkms.plot.sweep(frame)
    assert [ax.get_title() for ax in axes[0]] == [
        "rho = 0.0",
        "rho = 0.3\nfailed replicates left out: 2",
    ]
    cell = frame.query("rho == 0.3 and method == 'lasso'").sort_values("a")
    for ax, measure in zip(axes[:, 1], ("power", "fdr"), strict=True):
        points, _, (bars,) = ax.containers[0]
        np.testing.assert_array_equal(points.get_data(), [cell["a"], cell[measure]])
        np.testing.assert_allclose(
            np.array(bars.get_segments())[:, 1, 1], cell[measure] + cell[f"{measure}_se"]
        )
    assert axes[1, 1].lines[-1].get_ydata() == [0.2, 0.2]
    assert [text.get_text() for text in axes[0, 1].get_legend().get_texts()] == [
        "lasso",
        "_own $^$",
        "Target FDR",
    ]
    axes[0, 0].figure.canvas.draw()


def test_sweep_against_the_target_or_a_generators_own_column():
    frame = summary(**{"noise $^$": ["t", "normal"], "target": [0.1, 0.2]}).assign(
        power=np.nan, power_se=np.nan
    )
    axes = gkms.plot.sweep(frame, "target", Figure().subplots(2, 2))
    np.testing.assert_array_equal(*axes[1, 0].lines[-1].get_data())
    axes = gkms.plot.sweep(frame, "noise $^$", Figure().subplots(2, 2))
    assert [label.get_text() for label in axes[1, 0].get_xticklabels()] == ["t", "normal"]
    axes[0, 0].figure.savefig(io.BytesIO())


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: gkms.plot.ranked_w(comparator()), "GKMS and rule='knockoffs'"),
        (lambda: gkms.plot.paths(effects_of(selection())), "not Effects"),
        (lambda: gkms.plot.frequency(selection()), "draws above 1"),
        (lambda: gkms.plot.forest(selection()), "estimate_effects"),
        (lambda: gkms.plot.slices(selection()), "read_images"),
        (lambda: gkms.plot.sweep(summary(rho=[0]), "rh"), "Did you mean 'rho'"),
        (lambda: gkms.plot.sweep(summary(rho=[0]).drop(columns="fdr_se")), "no column 'fdr_se'"),
        (lambda: gkms.plot.sweep(summary(rho=[0]), ax=Figure().add_subplot()), r"shape \(2, 1\)"),
    ],
)
def test_a_figure_that_does_not_apply_says_why(draw, message):
    with pytest.raises(gkms.InputError, match=message):
        draw()
