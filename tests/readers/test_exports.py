"""Who is paired with whom, and what is a candidate, in simulated exports of cohorts and tools.

A refusal's remedy is followed as it is written, and must give the right mediators.
"""

import ast
import re
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest

from gkms_jax import GkmsWarning, InputError, read_table
from gkms_jax.cli import main
from gkms_jax.readers.joining.inputs import Request, read_inputs
from gkms_jax.readers.tables.cells import Conventions
from gkms_jax.study.known import suspects
from gkms_jax.study.prepare import prepare

N = 24
RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(RNG.normal(size=(N, 2)).round(3), columns=["x", "y"])
MEASURES = pd.DataFrame(RNG.uniform(1, 2, (N, 3)).round(3), columns=list("abc"))
SHUFFLED = RNG.permutation(N)
NAMES = [f"S{i:03}" for i in range(N)]
NUMBERS = RNG.permutation(N) * 7 + 1000
PATIENTS = [f"TCGA-A{i % 5}-{4000 + i}" for i in range(N)]
COUNTER = np.arange(1, N + 1)
ADVICE = re.compile(r"\b(id|loose_ids|row_order|missing|categorical)=('[^']*'|True)")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def labelled(frame, ids, name="id"):
    return frame.set_axis(pd.Index(ids, name=name))


def shuffled(ids, name="id"):
    return labelled(MEASURES, ids, name).iloc[SHUFFLED]


def counted(frame):
    return frame.reset_index().set_axis(pd.Index(COUNTER, name="ID"))


def join(people, measures, name="m.csv", **options):
    people.to_csv("p.csv")
    if measures is not None:
        measures.to_csv(name)
    return read_inputs(Request(["p.csv"], "x", ["y"], mediators=[name], **options))


def advised(people, measures, name="m.csv"):
    """The inputs once the refusal's first remedy is taken."""
    with pytest.raises(InputError) as refusal:
        join(people, measures, name)
    argument, text = ADVICE.search(str(refusal.value)).groups()
    value = ast.literal_eval(text)
    if argument == "missing":
        return join(people, measures, name, conventions=Conventions((value,)))
    return join(people, measures, name, **{argument: value if value is True else [value]})


def said(inputs, kind):
    return " ".join(note.message for note in inputs.notes if note.kind == kind)


def write_h5ad(obs, values=MEASURES):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the default names become text
        anndata.AnnData(values.to_numpy(), obs, pd.DataFrame(index=list("abc"))).write_h5ad(
            "m.h5ad"
        )


BARCODES = [f"{own}-01{'AB'[i % 3 == 0]}-{i % 4}1R" for i, own in enumerate(PATIENTS)]
TUMOURS = [f"{own}-01A-{i % 4}1R" for i, own in enumerate(PATIENTS)]
NORMALS = labelled(9 * MEASURES[:5], [f"{own}-11A-21R" for own in PATIENTS[:5]])
REFUSED = {
    "a counter beside an oddly named ID": (
        counted(labelled(PEOPLE, NAMES, "code")),
        counted(shuffled(NAMES, "code")),
    ),
    "barcodes": (labelled(PEOPLE, PATIENTS), shuffled(BARCODES)),
    "barcodes across": (labelled(PEOPLE, PATIENTS), shuffled(BARCODES).T),
    "barcodes in the first table": (labelled(PEOPLE, BARCODES), shuffled(PATIENTS)),
    "two tissues": (labelled(PEOPLE, PATIENTS), pd.concat([NORMALS, shuffled(TUMOURS)])),
    "underscores": (
        labelled(PEOPLE, [f"NDAR_INV{i}X" for i in range(N)]),
        shuffled([f"sub-NDARINV{i}X" for i in range(N)]),
    ),
    "no hyphens, across": (
        labelled(PEOPLE, [f"07-{i:03}" for i in range(N)]),
        shuffled([f"07{i:03}" for i in range(N)]).T,
    ),
    "a repeated ID that is nobody's": (
        pd.concat([labelled(PEOPLE, NAMES), labelled(PEOPLE[:2], ["none"] * 2)]),
        pd.concat([shuffled(NAMES), labelled(MEASURES[:2], ["none"] * 2)]),
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_the_remedy_pairs_the_right_subjects(case):
    np.testing.assert_array_equal(advised(*REFUSED[case]).mediators, MEASURES)


def test_a_record_counter_yields_to_the_subjects_number():
    people, measures = counted(labelled(PEOPLE, NUMBERS, "RID")), counted(shuffled(NUMBERS, "RID"))
    np.testing.assert_array_equal(join(people, measures).mediators, MEASURES)
    assert read_table("m.csv").index.tolist() == list(map(str, NUMBERS[SHUFFLED]))


@pytest.mark.parametrize("writer", ["to_csv", "to_parquet"])
def test_numeric_row_names_are_ids_unless_they_may_number_the_rows(writer):
    def read(index):
        getattr(MEASURES.set_axis(index), writer)("m")
        return read_table("m").index.tolist()

    assert read(NUMBERS) == list(map(str, NUMBERS))
    assert read(pd.RangeIndex(501, 501 + N))[0] == "501"
    assert read(COUNTER) == read(COUNTER % 12) == list(range(N))
    with pytest.warns(GkmsWarning, match="only number rows.*id='column 1'"):
        assert read(SHUFFLED) == list(map(str, SHUFFLED))
    assert len(read_table("m", id="column 1")) == N
    with pytest.raises(InputError, match="no column that is evidently"):
        join(labelled(PEOPLE, COUNTER), None, "m")


def test_anndatas_default_names_are_no_ids():
    people = labelled(PEOPLE, COUNTER, "participant_id")
    write_h5ad(pd.DataFrame({"participant_id": SHUFFLED + 1}), MEASURES.iloc[SHUFFLED])
    for options in ({}, {"id": ["participant_id"]}):
        np.testing.assert_array_equal(join(people, None, "m.h5ad", **options).mediators, MEASURES)
    write_h5ad(pd.DataFrame(index=range(N)))
    np.testing.assert_array_equal(advised(people, None, "m.h5ad").mediators, MEASURES)
    some = read_table("p.csv")[:-1]
    with pytest.raises(InputError, match="only counts rows"):
        prepare(exposure=some["x"], outcome=some["y"], mediators=anndata.read_h5ad("m.h5ad"))


def test_a_table_of_visits_with_a_record_counter(read):
    text = counted(labelled(PEOPLE, NUMBERS[COUNTER % 12], "RID").assign(visit=COUNTER > 12))
    text = text.astype({"visit": int}).to_csv()
    assert len(read(text)) == N
    assert read(text, visit="visit", change="y").index.name == "RID"


def test_row_order_against_the_ids_is_warned_of():
    inputs = join(labelled(PEOPLE, NAMES), shuffled(NAMES), row_order=True)
    assert "differ in 'id'" in said(inputs, "warning")


def test_repeated_controls_are_dropped_and_a_control_arm_is_not(read):
    pools = labelled(MEASURES[:3], ["QC pool"] * 3)
    with pytest.warns(GkmsWarning, match="3 rows .* repeated controls: 'QC pool'"):
        assert read(pd.concat([pools, shuffled(NAMES)]).to_csv()).shape == (N, 3)
    arms = [f"{'control' if i % 2 else 'case'}_{i}" for i in range(N)]
    assert len(read(shuffled(arms).to_csv())) == N


NO_MEASURES = ["Plate", "QC Deviation Inc Ctrl", "LOD", "SlideId", "FID", "scan_id", "__no_feature"]
NO_MEASURES += ["N_unmapped", "REV__P1", "CON__P02768", "lh_Medial_wall_thickness"]
LOOKALIKES = ["Platelets", "CTRL", "PLAT", "Cont_Par_1", "Lipid", "PID1", "P1", "P1;P2"]


def test_what_is_no_measurement_is_named_and_set_aside_unless_asked_for():
    names = NO_MEASURES + LOOKALIKES
    measures = labelled(pd.DataFrame(RNG.uniform(size=(N, len(names))), columns=names), NAMES)
    people = labelled(PEOPLE, NAMES)
    inputs = join(people, measures)
    assert list(inputs.mediators) == LOOKALIKES
    assert {item for note in inputs.notes for item in note.items} == set(NO_MEASURES)
    assert list(join(people, measures, columns=["LOD", "Plate?*"]).mediators) == [
        "LOD",
        "Platelets",
    ]
    study = prepare(exposure=people["x"], outcome=people["y"], mediators=measures[["LOD", "P1"]])
    assert "'LOD' are named as the laboratory's records" in " ".join(study.warnings)


@pytest.mark.parametrize(
    ("before", "after", "kept"),
    [
        ({"#chr": 1, "start": 5, "end": 6, "pid": list("abc"), "strand": "+"}, {}, "abc"),
        ({"Geneid": list("abc"), "Chr": "chr1", "Start": "5;9", "Length": 99}, {}, "abc"),
        ({"Protein IDs": list("abc")}, {"Reverse": ["", "+", ""]}, "ac"),
        ({}, {"gene": list("abc"), "Remarks": ["", "", "low"]}, "abc"),
    ],
)
def test_annotations_of_mediators_in_rows(before, after, kept):
    values = dict(zip(NAMES, MEASURES.to_numpy(), strict=True))
    pd.DataFrame(before | values | after).to_csv("m.bed", sep="\t", index=False)
    inputs = join(labelled(PEOPLE, NAMES), None, "m.bed")
    for found in (inputs.mediators, read_table("m.bed", transpose=True)):
        assert found.to_dict("list") == MEASURES[list(kept)].to_dict("list")
    assert not said(inputs, "rows")


def test_a_long_tables_limits_and_plates_are_no_measures(read):
    long = labelled(MEASURES, NAMES).melt(var_name="Assay", value_name="NPX", ignore_index=False)
    wide = read(long.assign(LOD=0.5, PlateID=2).to_csv(), long="Assay")
    assert wide.to_dict("list") == MEASURES.to_dict("list")


def test_nested_ranks_are_a_warning_of_the_command(capsys):
    taxa = MEASURES.set_axis(["k__A|g__B|s__C", "k__A|g__B|s__D", "k__A|g__E|s__F"], axis=1)
    taxa = taxa.assign(**{"k__A|g__B": MEASURES["a"] + MEASURES["b"], "k__A|g__E": MEASURES["c"]})
    people, taxa = labelled(PEOPLE, NAMES), labelled(taxa, NAMES)
    genera = join(people, taxa, columns=["*|g__?"])
    assert list(genera.mediators) == ["k__A|g__B", "k__A|g__E"] and not said(genera, "warning")
    command = "select p.csv --mediators m.csv --exposure x --outcome y --method mcp --no-effects"
    assert main([*command.split(), "--out", "out"]) == 0
    assert re.search("Warning: .* 2 candidates were left out as higher", capsys.readouterr().out)


def test_reads_that_were_placed_no_lower_are_no_sum():
    species = ["k__A;g__B;s__C", "k__A;g__E;s__F"]
    assert not suspects([*species, "k__A;g__B"])
    assert list(*suspects([*species, "k__A;g__B", "k__A;g__E"]).values()) == [
        "k__A;g__B",
        "k__A;g__E",
    ]


def test_a_named_index_that_pandas_stored_is_the_id():
    labelled(MEASURES, NUMBERS, "nr").to_parquet("m.parquet")
    assert read_table("m.parquet")["a"].to_dict() == dict(
        zip(map(str, NUMBERS), MEASURES["a"], strict=True)
    )


def test_a_mediators_numbers_are_labels_if_the_user_or_the_file_says_so():
    measures = labelled(MEASURES.assign(genotype=np.resize([1, 2, 7], N)), NAMES)
    measures.astype({"genotype": "category"}).to_parquet("m.parquet")
    people = labelled(PEOPLE, NAMES)
    for inputs in (
        join(people, measures, categorical=["genotype"]),
        join(people, None, "m.parquet"),
    ):
        assert list(map(int, inputs.mediators["genotype"].cat.categories)) == [1, 2, 7]


def test_controls_are_told_from_the_genes_and_markers_that_resemble_them():
    controls = ["Assay_Warning", "numOtus", "ERCC-00002", "AFFX-BioB-5_at", "ctx-lh-unknown"]
    found = suspects([*controls, "ERCC1", "Affx-1234", "NEGR1", "pos_affect"])
    assert [name for own in found.values() for name in own] == controls


def write_encoded(frame, name, *columns):
    """As Stata's `encode` leaves them: numbered alphabetically, within this file alone."""
    frame.astype(dict.fromkeys(columns, "category")).to_stata(name, write_index=False)


def test_encoded_ids_are_joined_by_their_labels():
    write_encoded(PEOPLE.assign(id=NAMES), "p.dta", "id")
    write_encoded(MEASURES.assign(id=NAMES)[3:], "m.dta", "id")
    inputs = read_inputs(Request(["p.dta"], "x", ["y"], mediators=["m.dta"]))
    assert inputs.roles.index.tolist() == NAMES[3:]
    assert inputs.roles["x"].tolist() == PEOPLE["x"][3:].tolist()
    assert inputs.mediators["a"].tolist() == MEASURES["a"][3:].tolist()


def test_encoded_visits_and_measures_go_by_their_labels():
    visits = pd.DataFrame({"id": np.repeat(NAMES[:8], 3), "visit": 8 * ["bl", "m06", "m12"]})
    write_encoded(visits.join(PEOPLE), "p.dta", "visit")
    later = visits.join(MEASURES).query("visit != 'bl'")
    write_encoded(later, "m.dta", "visit")
    inputs = read_inputs(Request(["p.dta"], "x", ["y"], mediators=["m.dta"], clusters="id"))
    assert inputs.roles["x"].tolist() == PEOPLE["x"][later.index].tolist()
    assert read_table("m.dta", long="visit").columns[:2].tolist() == ["m06_a", "m12_a"]


@pytest.mark.parametrize(("labels", "change"), [(["sc", "bl", "m06"], 4), (list("abc"), 5)])
def test_encoded_visits_are_in_their_labels_order_if_those_have_one(labels, change):
    visits = pd.DataFrame({"id": "s1", "visit": labels, "score": [1.0, 2, 6]})
    write_encoded(visits, "v.dta", "visit")
    assert read_table("v.dta", visit="visit", change="score")["score"].tolist() == [change]


def test_large_row_numbers_are_not_preferred_to_an_id():
    people = labelled(PEOPLE, COUNTER + 100)
    write_h5ad(pd.DataFrame({"subject_id": SHUFFLED + 101}, COUNTER + 100))
    inputs = advised(people, None, "m.h5ad")
    assert inputs.mediators["a"].tolist() == MEASURES["a"][np.argsort(SHUFFLED)].tolist()
    write_h5ad(pd.DataFrame({"sample_id": NAMES}, COUNTER + 100))
    assert join(people, None, "m.h5ad").mediators["a"].tolist() == MEASURES["a"].tolist()


@pytest.mark.parametrize("genes", [{}, {"gene": ["TP53", "APOE", "IL6"]}])
def test_the_first_subjects_counts_do_not_name_the_mediators(genes):
    counts = labelled((100 * MEASURES).astype(int), NAMES)
    counts.T.assign(**genes).to_parquet("m.parquet", index=False)
    mediators = join(labelled(PEOPLE, NAMES), None, "m.parquet").mediators
    assert mediators.columns.tolist() == genes.get("gene", ["V1", "V2", "V3"])
    np.testing.assert_array_equal(mediators, counts)


@pytest.mark.parametrize("name", ["grade", 0])
def test_parquets_numbered_categories_stay_ordered(name):
    pd.DataFrame({name: pd.Categorical([3, 1, 2], ordered=True)}).to_parquet("m.parquet")
    assert read_table("m.parquet")[str(name)].dtype == pd.CategoricalDtype([1, 2, 3], ordered=True)
