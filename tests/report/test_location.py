import sys
from dataclasses import replace

import numpy as np
import pytest
from example_results import image_selection, selection
from matplotlib.figure import Figure

import gkms_jax as gkms
from gkms_jax.report.figures.cortex import cortex
from gkms_jax.report.figures.highlights import highlights
from gkms_jax.report.figures.matrix import matrix
from gkms_jax.report.figures.volume import background_of, volume
from gkms_jax.report.sections.location import section
from gkms_jax.study.space import Edges, Hemisphere, Space, Surface

pytest.importorskip("nilearn")

import brains

MNI = np.array([[-20, 0, 0, 90], [0, 20, 0, -126], [0, 0, 20, -72], [0, 0, 0, 1]])
OBLIQUE = np.array([[0, 2, 0.3, 0], [-2, 0, 0, 0], [0, -0.3, 2, 0], [0, 0, 0, 1]])
HALVES = tuple(Hemisphere(side, 12, np.arange(2, 12), *brains.sphere()) for side in ("lh", "rh"))
EDGES = Edges(np.array(list("abcd")), np.column_stack(np.triu_indices(4, 1)))


def grid(affine=MNI, **fields):
    return Space((10, 11, 10), affine, np.argwhere(np.ones((10, 11, 10)))[555:600], **fields)


def result_on(space, chosen=1):
    return selection(range(len(space)), chosen, space=space)


def drawn(draw, space):
    figure = Figure()
    draw(space, highlights(result_on(space)), figure.add_axes((0, 0, 0.8, 1)))
    return figure


@pytest.mark.parametrize(
    ("shape", "sizes", "origin", "background"),
    [
        ((91, 109, 91), (-2, 2, 2), (90, -126, -72), "template"),  # FSL
        ((193, 229, 193), (1, 1, 1), (-96, -132, -78), "template"),  # fMRIPrep
        ((53, 63, 46), (-3, 3, 3), (78, -112, -50), "template"),  # SPM
        ((91, 101, 81), (2, 2, 2), (-90, -100, -80), "mask"),  # centred on the scanner
        ((22, 22, 22), (1, 1, 1), (0, 0, 0), "mask"),
    ],
)
def test_the_template_is_only_for_grids_of_mni_space(shape, sizes, origin, background):
    affine = np.diag([*sizes, 1.0])
    affine[:3, 3] = origin
    assert background_of(Space(shape, affine, [[0, 0, 0]])) == background


def test_a_selected_voxel_is_drawn_at_its_position():
    space = grid(MNI * [1, 1, 0.5, 1], mean=np.ones((10, 11, 10)))
    texts = {text.get_text() for ax in drawn(volume, space).axes for text in ax.texts}
    assert space.positions()[0].tolist() == [-10, -126, -22]
    assert {"x=-10", "y=-126", "z=-22"} <= texts


def test_only_the_triangles_of_a_selected_vertex_are_coloured():
    panels = drawn(cortex, Surface(HALVES)).axes[1:5]
    colours = [panel.collections[0].get_facecolor() for panel in panels]
    coloured = [np.count_nonzero(own[:, 0] > own[:, 2] + 0.1) for own in colours]
    touching = np.count_nonzero(HALVES[0].triangles == 2)
    assert coloured == [touching, touching, 0, 0]


def test_an_edge_moves_with_its_nodes_network():
    (ax,) = drawn(matrix, replace(EDGES, networks=np.array(list("xyxy")))).axes
    assert ax.collections[0].get_offsets().tolist() == [[2, 0], [0, 2]]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x", "y"]


@pytest.mark.parametrize(
    ("space", "chosen", "phrases"),
    [
        (grid(), 0, ["Nothing was selected", "MNI152"]),
        (grid(OBLIQUE), 2, ["The selected voxels on slices of the mask", "w.nii.gz"]),
        (Surface(HALVES, "mgh"), 2, ["inflated", "lh.w.mgh and rh.w.mgh"]),
        (Surface((Hemisphere("", 9, np.arange(9)),)), 2, ["--mesh", "in w.func.gii"]),
        (EDGES, 2, ["The selected edges", "w.matrix.csv"]),
    ],
)
def test_each_place_is_reported_and_loads_back(tmp_path, space, chosen, phrases):
    from matplotlib import pyplot

    figures = pyplot.get_fignums()
    gkms.save(result_on(space, chosen), tmp_path)
    page = " ".join((tmp_path / "report.html").read_text().split())
    assert [phrase for phrase in phrases if phrase not in page] == []
    assert pyplot.get_fignums() == figures
    assert len(gkms.load(tmp_path)[0].study.space) == len(space)


def test_without_nilearn_volumes_are_plain_slices(monkeypatch):
    monkeypatch.setitem(sys.modules, "nilearn.plotting", None)
    assert "Slices of the input" in section(image_selection((8, 8, 8)))
    assert "install nilearn" in section(result_on(Surface(HALVES)))
