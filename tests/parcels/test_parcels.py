from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter, label
from sklearn.cluster import AgglomerativeClustering
from sklearn.metrics import adjusted_rand_score
from studies import N, P, exposed

import gkms_jax as gkms
from gkms_jax.parcels.hierarchy import ward
from gkms_jax.parcels.parcellation import adjacency_of, parcellate
from gkms_jax.report.maps import map_values
from gkms_jax.study.prepare import prepare

conditional = partial(gkms.select, rule="conditional", statistic="lasso")
SHAPE = (14, 12, 10)
COORDINATES = np.argwhere(np.ones(SHAPE))
AFFINE = np.array([[2, 0, 0, -10], [0, 2, 0, 0], [0, 0, 2, 30], [0, 0, 0, 1.0]])
BLOB = np.linalg.norm(COORDINATES - [4, 5, 5], axis=1) <= 2.5


def images(smoothing=1.7, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    x, v = rng.normal(size=(2, N))
    field = gaussian_filter(rng.normal(size=(N, *SHAPE)), (0, *[smoothing] * 3), mode="wrap")
    values = field.reshape(N, -1) / field.std() + noise * rng.normal(size=(N, len(BLOB)))
    values += 0.6 * x[:, None] * BLOB
    y = x + values[:, BLOB].mean(axis=1) + rng.normal(size=N)
    atlas = pd.Series(np.where(COORDINATES[:, 0] < 7, "left", "right"))
    voxels = gkms.Voxels(values, gkms.Space(SHAPE, AFFINE, COORDINATES), atlas)
    return {"exposure": x, "mediators": voxels, "outcome": y, "confounders": v}


def automatic(inputs):
    study = prepare(**inputs)
    return parcellate(study, "auto", adjacency_of(study))


@pytest.fixture(scope="module")
def found():
    return conditional(**images(), parcels=P, fdr=0.05)


def test_the_hierarchy_is_scikit_learns_and_keeps_separate_pieces_apart():
    profiles = np.random.default_rng(0).normal(size=(len(COORDINATES), 8))
    graph = gkms.Space(SHAPE, AFFINE, COORDINATES).adjacency()
    expected = AgglomerativeClustering(30, connectivity=graph).fit_predict(profiles)
    assert adjusted_rand_score(ward(profiles, graph).cut(30), expected) == 1
    kept = COORDINATES[:, 0] != 6
    halves = ward(profiles[kept], gkms.Space(SHAPE, AFFINE, COORDINATES[kept]).adjacency())
    assert halves.fewest == 2
    assert adjusted_rand_score(halves.cut(2), COORDINATES[kept, 0] < 6) == 1


def test_smoother_images_get_larger_contiguous_parcels_and_rough_ones_none():
    assert automatic(images(0.5)) is None
    assert automatic(images(1.0, noise=0.45)) is None
    fine, coarse = automatic(images(1.0)), automatic(images(1.7))
    assert len(BLOB) / 4 > len(fine.names) > 2 * len(coarse.names)
    for parcel in range(len(coarse.names)):
        assert label((coarse.parcel == parcel).reshape(SHAPE))[1] == 1


def count_of_parcels(*smoothings):
    """In a sum of fields, on a grid that is large beside a parcel."""
    shape = (18, 18, 18)
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, N))
    values = np.zeros((N, *shape))
    for smoothing in smoothings:
        field = gaussian_filter(rng.normal(size=values.shape), (0, *[smoothing] * 3), mode="wrap")
        values += field / field.std()
    space = gkms.Space(shape, AFFINE, np.argwhere(np.ones(shape)))
    voxels = gkms.Voxels(values.reshape(N, -1), space)
    return len(automatic({"exposure": x, "mediators": voxels, "outcome": y}).names)


def test_light_smoothing_does_not_split_a_blob_among_many_parcels():
    assert 18**3 / count_of_parcels(1.0) > BLOB.sum() / 3


def test_far_reaching_correlations_do_not_leave_only_the_coarsest_parcels():
    assert count_of_parcels(1.0, 3.0) > 60


def test_parcels_ignore_the_outcome_and_the_exposures_effect():
    inputs = images()
    voxels = inputs["mediators"]
    shifted = voxels.values + np.outer(inputs["exposure"], 5 * (COORDINATES[:, 2] < 3))
    other = inputs | {
        "outcome": inputs["outcome"][::-1],
        "mediators": gkms.Voxels(shifted, voxels.space),
    }
    assert adjusted_rand_score(automatic(inputs).parcel, automatic(other).parcel) > 0.99


def test_a_blob_is_found_and_described(found):
    table, regions = found.table, found.regions
    assert len(table) == len(BLOB)
    assert len(regions) == found.settings["parcels"] == P
    selected = regions.query("selected")
    assert len(selected) > 0
    for name, region in selected.iterrows():
        members = (table["group"] == name).to_numpy()
        assert (members & BLOB).any()
        assert table["selected"][members].all()
        assert region["size"] == members.sum()
        centre = 2 * COORDINATES[members].mean(axis=0) + [-10, 0, 30]
        np.testing.assert_allclose(region[["x", "y", "z"]].to_numpy(float), centre)
        assert region["atlas"] == "left"
    assert f"within about {found.settings['parcel_distance']:.2g} mm" in " ".join(
        repr(found).split()
    )
    assert f"{selected.index[0]} (left)" in repr(found)
    places = pd.Series(map_values(found)["finding"]).groupby(table["group"].to_numpy()).max()
    assert sorted(places[selected.index]) == list(range(1, len(selected) + 1))
    assert not places.drop(selected.index).any()


def test_effects_go_through_the_parcels_means_and_all_is_stored(found, tmp_path):
    inputs = images()
    values = pd.DataFrame(inputs["mediators"].values.T).groupby(found.table["group"].to_numpy())
    effects = gkms.estimate_effects(found, bootstrap=0, add_unselected=False)
    means = values.mean().T[effects.table.index]
    by_hand = gkms.estimate_effects(**inputs | {"mediators": means}, bootstrap=0)
    np.testing.assert_allclose(effects.table, by_hand.table, rtol=1e-6)

    gkms.save(found, tmp_path, effects=effects)
    pd.testing.assert_frame_equal(gkms.load(tmp_path)[0].regions, found.regions)
    stored = pd.read_csv(tmp_path / "regions.csv", index_col="region").query("selected")
    np.testing.assert_allclose(stored["indirect"], effects.table["indirect"])
    assert "Selected regions" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_labels_give_the_same_result_as_the_parcels_that_they_name(found):
    again = conditional(**images(), parcels=found.table["group"], fdr=0.05)
    pd.testing.assert_frame_equal(again.table, found.table, rtol=1e-3)


def test_near_duplicates_without_a_place_are_averaged_whatever_their_sign_and_unit():
    inputs = exposed(0, lambda x, m: 0.5 * m[:, 0])
    noise = 0.1 * np.random.default_rng(1).normal(size=(N, P))
    copies = -100 * (inputs["mediators"] + noise)
    result = conditional(
        **inputs | {"mediators": np.hstack([inputs["mediators"], copies])}, parcels="auto", fdr=0.01
    )
    assert result.selected == [0, P]
    assert result.regions["size"].eq(2).all()
    assert f"parcel 1: 0, {P} " in repr(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parcels": "some"}, "parcels='some'"),
        ({"parcels": 0.5}, "parcels=0.5"),
        ({"parcels": 10**6}, "more than the 1680"),
        ({"parcels": [1, 2]}, "parcels must be"),
        ({"parcels": "auto", "groups": "auto"}, "cannot go with groups"),
    ],
)
def test_bad_parcels_are_refused(options, message):
    with pytest.raises(gkms.InputError, match=message):
        conditional(**images(), **options)
