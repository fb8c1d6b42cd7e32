from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.sparse import csc_matrix

from gkms_jax import InputError, read_images
from gkms_jax.readers.joining.inputs import Request, read_inputs

nibabel = pytest.importorskip("nibabel")

import brains  # noqa: E402

MATRICES = brains.connectomes()
EDGES = MATRICES[:, *np.triu_indices(4, 1)]
NODES = ["V1", "M1", "V2", "M2"]
NUMBERED = ["1--2", "1--3", "1--4", "2--3", "2--4", "3--4"]
NAMED = ["V1--M1", "V1--V2", "V1--M2", "M1--V2", "M1--M2", "V2--M2"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.csv").write_text("id,x,y\nS2,1,2\nS0,3,4\nS1,0,0\n")


def labelled(matrix, nodes=NODES):
    return pd.DataFrame(matrix, nodes, nodes)


def pconn(name, matrix):
    models = brains.grayordinates()
    axis = nibabel.cifti2.ParcelsAxis.from_brain_models(
        [(node, models[3 + j : 4 + j]) for j, node in enumerate(NODES)]
    )
    brains.write_cifti(name, matrix, axis, axis)


def blank(matrix):
    return labelled(matrix + np.diag([np.nan] * 4))


def titled(name, text):
    Path(name).write_text(f"sep=,\nStreamlines,,,,\n,,,,\n{text}")


def fisher(matrix):
    return matrix + np.diag([np.inf] * 4)


@pytest.mark.parametrize(
    ("ending", "write", "names"),
    [
        ("csv", lambda name, m: np.savetxt(name, m, "%d", ","), NUMBERED),
        ("csv", lambda name, m: np.savetxt(name, np.triu(m), "%d", ",", header="MRtrix"), NUMBERED),
        ("txt", lambda name, m: np.savetxt(name, fisher(m), "%12.4e"), NUMBERED),
        ("csv", lambda name, m: labelled(m).to_csv(name), NAMED),
        ("csv", lambda name, m: labelled(m).to_csv(name, index=False), NAMED),
        ("csv", lambda name, m: labelled(m).to_csv(name, sep=";", decimal=","), NAMED),
        ("csv", lambda name, m: labelled(m, [1, 2, 3, 4]).to_csv(name), NUMBERED),
        ("txt", lambda name, m: labelled(m).to_csv(name, sep=" ", index_label=False), NAMED),
        ("tsv", lambda name, m: labelled(m).to_csv(name, sep="\t", index_label="Node"), NAMED),
        ("csv", lambda name, m: blank(m).to_csv(name), NAMED),
        (
            "tsv",
            lambda name, m: blank(m).to_csv(name, sep="\t", header=False, index=False),
            NUMBERED,
        ),
        ("txt", lambda name, m: np.savetxt(name, m, "%d", "\t", newline="\t\n"), NUMBERED),
        ("csv", lambda name, m: titled(name, labelled(m).to_csv()), NAMED),
        ("csv", lambda name, m: titled(name, labelled(m).to_csv(header=False)), NAMED),
        ("csv", lambda name, m: blank(np.where(np.tri(4), m, np.nan)).to_csv(name), NAMED),
        ("npy", np.save, NUMBERED),
        ("mat", lambda name, m: savemat(name, {"W": csc_matrix(m), "n": 4}), NUMBERED),
        ("pconn.nii", pconn, NAMED),
    ],
)
def test_a_matrix_a_subject_is_joined_by_id(ending, write, names):
    files = [f"S{i}_connectome.{ending}" for i in range(3)]
    for name, matrix in zip(files, MATRICES, strict=True):
        write(name, matrix)
    values = read_inputs(Request(["p.csv"], "x", ["y"], mediators=files)).mediators.values
    assert (values.index.tolist(), values.columns.tolist()) == (["S2", "S0", "S1"], names)
    np.testing.assert_array_equal(values, EDGES[[2, 0, 1]])


@pytest.mark.parametrize("cell", ["about 1.5", "failed"])
def test_a_word_in_a_matrix_is_no_header(cell):
    text = "{},2.5,3.5\n2.5,1.5,4.5\n3.5,4.5,1.5\n"
    Path("m.csv").write_text(text.format(f'"{cell}"'))
    with pytest.raises(InputError, match=r"row 1 of the matrix .* leave a missing value blank"):
        read_images("m.csv")
    Path("m.csv").write_text(text.format(""))
    assert read_images("m.csv").values.to_numpy().tolist() == [[2.5, 3.5, 4.5]]


def test_a_list_of_numbers_is_no_matrix():
    Path("m.csv").write_text("1\n2\n3\n")
    with pytest.raises(InputError, match="a row of numbers for each node"):
        read_images("m.csv")


def test_tables_that_are_square_by_chance_stay_tables():
    Path("p.csv").write_text("id,x,y\n11,1,2\n12,3,4\n13,0,0\n")
    Path("a.csv").write_text("id,a,b\n11,1,2\n12,3,4\n13,5,7\n")
    Path("b.csv").write_text("id,c,d,e\nS1,1,2,3\n12,3,4,5\n13,5,7,9\n".replace("S1", "11"))
    for files in (["a.csv", "b.csv"], ["b.csv", "a.csv"]):
        inputs = read_inputs(Request(["p.csv"], "x", ["y"], mediators=files))
        assert sorted(inputs.mediators.columns) == list("abcde")


@pytest.mark.parametrize("subjects", [3, 4])
def test_a_stack_has_its_subjects_first_or_last(subjects):
    matrices = brains.connectomes(subjects)
    savemat("all.mat", {"Z": np.moveaxis(matrices, 0, 2)})
    np.save("all.npy", matrices)
    for stack in ("all.mat", "all.npy", matrices, list(matrices)):
        edges = read_images(stack).values
        np.testing.assert_array_equal(edges, matrices[:, *np.triu_indices(4, 1)])


def test_networks_group_the_edges():
    Path("nodes.csv").write_text("name,network\nV1,visual\nM1,motor\nV2,visual\nM2,motor\n")
    Path("nodes.txt").write_text("\n".join(NODES))
    edges = read_images(MATRICES, atlas="nodes.csv")
    between = "visual--motor"
    groups = [between, "visual--visual", between, between, "motor--motor", between]
    assert edges.regions.to_dict() == dict(zip(NAMED, groups, strict=True))
    for atlas in ("nodes.txt", NODES):
        edges = read_images(MATRICES, atlas=atlas)
        assert (edges.values.columns.tolist(), edges.regions) == (NAMED, None)
    backwards = pd.read_csv("nodes.csv")[::-1]
    assert read_images(map(labelled, MATRICES), atlas=backwards).regions.tolist() == groups


def test_directed_edges_and_a_mask():
    directed = MATRICES + np.tril(np.ones(4), -1)
    mask = np.zeros((4, 4))
    mask[0, 1] = mask[2, 0] = 1
    edges = read_images(directed, mask=mask).values
    assert edges.to_dict("list") == {
        "1->2": directed[:, 0, 1].tolist(),
        "3->1": directed[:, 2, 0].tolist(),
    }
    with pytest.raises(InputError, match=r"images\[1\] is not symmetric"):
        read_images([MATRICES[0], directed[1]])


def test_matrices_that_do_not_fit_are_refused():
    savemat("two.mat", {"a": MATRICES[0], "b": MATRICES[1]})
    np.save("objects.npy", np.array([{}]))
    for images, options, message in [
        (np.ones((5, 3)), {}, "Give a square matrix"),
        ([MATRICES[0], MATRICES[0, 1:, 1:]], {}, r"has shape \(3, 3\) where"),
        ([labelled(MATRICES[0]), labelled(MATRICES[1], NODES[::-1])], {}, "names other nodes"),
        ("two.mat", {}, "several square matrices, 'a', 'b'"),
        ("objects.npy", {}, "cannot be read as a matrix"),
        (MATRICES, {"atlas": pd.DataFrame({"name": NODES[1:]})}, "lists 3 nodes"),
        (MATRICES, {"atlas": list("abca")}, "repeats the node 'a'"),
        (MATRICES, {"mesh": "fsaverage5"}, "applies to surfaces"),
    ]:
        with pytest.raises(InputError, match=message):
            read_images(images, **options)
