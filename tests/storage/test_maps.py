from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gkms_jax as gkms
from gkms_jax.storage.maps import MAPS, map_files

nibabel = pytest.importorskip("nibabel")

import brains  # noqa: E402
from example_results import image_selection, selection  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:With no mask")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(result):
    """The result under the conditional rule, with its maps in the current folder."""
    p = result.table["w"].abs().rank() / 100  # missing for the last mediator, which was dropped
    table = result.table[["selected", "least_fdr", "note"]].assign(p_a=p, p_b=p / 2)
    for name, content in map_files(replace(result, table=table)).items():
        assert name in MAPS
        Path(name).write_bytes(content)
    return p.fillna(1).to_numpy()


def of(mediators):
    return selection(mediators.values.columns, 3, space=mediators.space)


def test_a_voxel_that_was_not_analysed_has_no_evidence():
    p = np.r_[1, written(image_selection())]
    maps = {file.name[:-7]: nibabel.load(file).get_fdata().ravel() for file in Path().iterdir()}
    assert set(maps) == {"selected", "p_a", "p_b", "log_p", "least_fdr"}
    np.testing.assert_allclose(maps["p_a"], p, rtol=1e-6)
    np.testing.assert_allclose(maps["log_p"], -np.log10(p), rtol=1e-6)
    for name in ("p_b", "least_fdr"):
        assert maps[name][[0, -1]].tolist() == [1, 1]


def test_a_map_has_no_infinity():
    result = image_selection()
    table = result.table.assign(least_fdr=result.table["least_fdr"].replace(1, np.inf))
    Path("map.nii.gz").write_bytes(map_files(replace(result, table=table))["least_fdr.nii.gz"])
    assert set(nibabel.load("map.nii.gz").get_fdata().ravel()) == {0.125, 1}


@pytest.mark.parametrize("ending", ["mgh", "func.gii"])
def test_surfaces_return_in_their_format(ending):
    values = brains.thickness()
    files = [brains.write_surface(f"{side}.all.{ending}", values[side]) for side in values]
    p = written(of(gkms.read_images(files)))
    for side, own in (("lh", p[:10]), ("rh", p[10:])):
        image_type = nibabel.MGHImage if ending == "mgh" else nibabel.GiftiImage
        image = image_type.from_bytes(Path(f"{side}.p_a.{ending}").read_bytes())
        data = image.get_fdata().ravel() if ending == "mgh" else image.agg_data()
        np.testing.assert_allclose(data, np.r_[1, 1, own], rtol=1e-6)


def test_cifti_returns_on_all_the_input_grayordinates():
    frames = np.ones((2, 23))
    frames[:, 5] = 0
    p = written(of(gkms.read_images(brains.write_cifti("all.dscalar.nii", frames))))
    image = nibabel.load("p_a.dscalar.nii")
    assert image.header.get_axis(1) == brains.grayordinates()
    right = np.insert(p[10:19], 2, 1)
    np.testing.assert_allclose(image.get_fdata()[0], np.r_[p[19:], right, p[:10]], rtol=1e-6)


def test_edges_return_as_a_matrix():
    p = written(of(gkms.read_images(brains.connectomes(), atlas=list("abcd"))))
    matrix = pd.read_csv("p_a.matrix.csv", index_col=0)
    assert matrix.index.tolist() == matrix.columns.tolist() == list("abcd")
    np.testing.assert_allclose(matrix.to_numpy()[np.triu_indices(4, 1)], p)
    assert matrix.equals(matrix.T) and set(np.diag(matrix)) == {1}
