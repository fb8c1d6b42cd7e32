import numpy as np
import pandas as pd
import pytest

from gkms_jax import InputError
from gkms_jax.readers.joining.inputs import Request, read_inputs
from gkms_jax.readers.tables.cells import Conventions
from gkms_jax.readers.tables.groups import read_groups
from gkms_jax.study.prepare import prepare

PEOPLE = "id,sex,y,site\n01,M,1.5,3\n02,F,2.5,1\n03,F,3.5,3\n"
MEASURES = "Measure:volume\tCSF\tPons\n03\t30\t31\n01\t10\t11\n02\t20\t21\n"
VALUES = {"CSF": [10, 20, 30], "Pons": [11, 21, 31]}


@pytest.fixture
def join(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write_and_join(people=PEOPLE, measures=(MEASURES,), more=(), **options):
        files = {"people.csv": people} | {f"more{i}.csv": text for i, text in enumerate(more)}
        mediators = {f"m{i}.txt": text for i, text in enumerate(measures)}
        for name, text in (files | mediators).items():
            (tmp_path / name).write_text(text)
        defaults = {"exposure": "sex", "outcomes": ["y"], "mediators": list(mediators)}
        return read_inputs(Request(list(files), **defaults | options))

    return write_and_join


def said(inputs):
    return " ".join(note.message for note in inputs.notes)


def test_rows_are_matched_by_id_and_every_loss_is_counted(join):
    inputs = join(PEOPLE + "none,M,1,1\nnone,F,2,2\n,M,3,3\n", [MEASURES + "04\t40\t41\n"])
    assert inputs.roles.to_dict("list") == {"sex": ["M", "F", "F"], "y": [1.5, 2.5, 3.5]}
    assert inputs.mediators.to_dict("list") == VALUES
    assert [note.items for note in inputs.notes if note.kind == "rows"] == [
        ("line 7",),
        ("none", "none"),
        ("04",),
    ]


@pytest.mark.parametrize(
    "measures",
    [
        "gene,02,03,01\nCSF,20,30,10\nPons,21,31,11\n",
        '"","gene","02","03","01"\n"1","CSF",20,30,10\n"2","Pons",21,31,11\n',
        "probe,symbol,02,03,01\nCSF,x,20,30,10\nPons,y,21,31,11\n",
        ",ID,CSF,Pons,remark\n1,02,20,21,fine\n2,01,10,11,moved\n3,03,30,31,\n",
        "Pons;CSF;Subject\n11,0;10,0;01\n21,0;20,0;02\n31,0;30,0;03\n31,0;30,0;03\n",
    ],
)
def test_mediator_tables_of_other_shapes(join, measures):
    assert join(measures=[measures]).mediators.to_dict("list") == VALUES


def test_ids_that_differ_in_form(join):
    lower = join(PEOPLE.replace("\n0", "\nS"), [MEASURES.replace("\n0", "\ns")])
    assert lower.mediators.index.tolist() == ["S1", "S2", "S3"] and "were matched" in said(lower)
    for measures in (MEASURES.replace("\n01", "\n1"), MEASURES.replace("\n0", "\nsub-0")):
        with pytest.raises(InputError, match=r"differ only in form.*loose_ids=True"):
            join(measures=[measures])
        assert join(measures=[measures], loose_ids=True).mediators.to_dict("list") == VALUES


def test_groups_are_found_among_other_columns(tmp_path):
    (tmp_path / "g.csv").write_text("group,remark,name,\nfront,,a,\nFront.,moved,b,\nfront,,c,\n")
    assert set(read_groups(tmp_path / "g.csv", ["a", "b", "c"])[0]) == {"front"}


def test_long_ids_stay_distinct(join):
    long = "\n1234567890123456789"
    assert (
        join(PEOPLE.replace("\n0", long), [MEASURES.replace("\n0", long)]).mediators.to_dict("list")
        == VALUES
    )


def test_namesakes_count_once_or_are_kept_apart(join):
    inputs = join(measures=[MEASURES, MEASURES.replace("\t10\t", "\t15\t")])
    assert inputs.mediators.to_dict("list") == {
        "CSF [m0]": [10, 20, 30],
        "Pons": [11, 21, 31],
        "CSF [m1]": [15, 20, 30],
    }
    assert "count once: 'Pons'" in said(inputs) and "kept apart" in said(inputs)


def test_roles_come_from_any_table_and_are_not_mediators(join):
    inputs = join(
        more=["id,age\n02,50\n03,60\n01,40\n"],
        confounders=["AGE", "csf", "site"],
        categorical=["site"],
    )
    assert inputs.roles[["AGE", "csf"]].to_dict("list") == {
        "AGE": [40, 50, 60],
        "csf": [10, 20, 30],
    }
    assert inputs.roles["site"].cat.categories.tolist() == [1, 3]
    assert list(inputs.mediators) == ["Pons"] and "another role" in said(inputs)


def test_a_site_in_numbers_gets_a_hint(join):
    people = PEOPLE.replace("3.5,3", "3.5,2")
    assert "give categorical='site'" in said(join(people, confounders=["site"]))
    assert "categorical" not in said(join(people, confounders=["site"], categorical=["site"]))


def test_a_role_in_two_tables_must_agree_or_be_qualified(join):
    other = ["id,y\n01,1.5\n02,2.5\n03,4\n"]
    with pytest.raises(InputError, match=r"'y \[people\]' or 'y \[more0\]'"):
        join(more=other)
    assert join(more=other, outcomes=["y [more0]"]).roles["y [more0]"].tolist() == [1.5, 2.5, 4]
    assert join(more=[other[0].replace(",4", ",3.5")]).roles["y"].tolist() == [1.5, 2.5, 3.5]


def test_one_table_with_globs(join):
    table = "sex,y,lh_a,lh_b,rh_a,v[1]\nM,1,2,3,4,5\nM,1,2,3,4,5\n"
    inputs = join(table, [], columns=["LH_*", "v[1]"], exclude=["*_b"])
    assert inputs.mediators.to_dict("index") == {
        f"line {i}": {"lh_a": 2, "v[1]": 5} for i in (2, 3)
    }


def test_outcomes_from_a_table_of_visits(join):
    visits = "id,month,a,b\n01,0,1,5\n01,6,3,4\n01,12,,2\n02,0,2,2\n03,6,1,1\n"
    inputs = join(more=[visits], outcomes=["a", "b"], visit="month")
    assert inputs.roles[["a", "b"]].to_dict("index") == {
        "01": {"a": 2, "b": -3},
        "02": {"a": 0, "b": 0},
    }
    assert [note.items for note in inputs.notes if note.kind == "rows"] == [("03",)]


@pytest.mark.parametrize("name", ["number", "X"])
def test_an_id_among_the_mediators_is_refused(join, name):
    numbers = np.random.default_rng(0).permutation(100)[:12] + 100
    values = {"number": numbers, "X": np.arange(12)}[name]
    table = pd.DataFrame(
        {"id": [f"S{i}" for i in numbers], "sex": "M", "y": 1, "m": numbers**2, name: values}
    )
    with pytest.raises(InputError, match=f"looks like an ID.*exclude='{name}'"):
        join(table.to_csv(index=False), [])
    assert list(join(table.to_csv(index=False), [], exclude=[name]).mediators) == ["m"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measures": [MEASURES.replace("\n0", "\nq7")]}, r"No subject is in both.*'01'.*'q73'"),
        ({"measures": [MEASURES + "01\t10\t12\n"]}, "disagree on 'Pons'"),
        ({"measures": [",CSF\n1,10\n2,20\n3,30\n"]}, "no column that is evidently the subject ID"),
        (
            {"measures": [MEASURES.replace("21", "<LOD")]},
            "m0.txt, line 4, column 'Pons', has '<LOD'",
        ),
        ({"measures": [MEASURES.replace("21", "-9999")]}, "m0.txt, column 'Pons', has -9999"),
        ({"measures": ["id\tCSF\n01\t1,100\n02\t1,200\n"]}, "decimal='point'"),
        ({"exposure": "sx"}, "Did you mean 'sex'"),
        ({"id": ["ids"]}, "Did you mean 'id'"),
        ({"exposure": "id"}, "is the subject ID"),
        ({"confounders": ["SEX"]}, "one role"),
        ({"columns": ["rh_*"]}, "no such column"),
        ({"exclude": ["*"]}, "No mediator"),
        ({"categorical": ["site"]}, "is not the exposure"),
        ({"conventions": Conventions(("yy=9",))}, "missing='yy'"),
        ({"visit": "site", "outcomes": ["CSF"]}, "not in a table that has visit"),
        ({"mask": "mask.nii"}, "only when the mediators are images"),
        ({"parcellation": "aparc"}, "subjects directory"),
    ],
)
def test_refusals(join, options, message):
    with pytest.raises(InputError, match=message):
        join(**options)


@pytest.mark.parametrize("header", ["mediator,lobe\n", ""])
def test_groups_from_a_file(tmp_path, header):
    (tmp_path / "g.csv").write_text(header + "b,front\nA,Front\nz,back\n")
    groups, notes = read_groups(tmp_path / "g.csv", ["a", "b", "c"])
    assert groups.to_dict() == {"a": "front", "b": "front", "c": "c (alone)"}
    assert [note.items for note in notes] == [("z",), ("c",)]
    with pytest.raises(InputError, match="none of the mediators"):
        read_groups(tmp_path / "g.csv", ["q"])


ABIDE = {"id": ["FILE_ID"], "conventions": Conventions(("-9999",))}


@pytest.mark.parametrize(
    ("tables", "mediators", "roles", "options", "expected"),
    [
        (
            "abide/*.csv",
            "abide/stats/*",
            "SEX FIQ AGE_AT_SCAN,SITE_ID",
            ABIDE,
            (966, 503, "gaussian"),
        ),
        ("piop2/*.tsv", "piop2/fs_stats/*", "sex raven_score age", {}, (224, 435, "gaussian")),
        (
            "liver/[ct]*",
            "liver/gene.csv",
            "Dose.Group ALT.IU.L. Time.Group",
            {},
            (64, 3116, "gaussian"),
        ),
        (
            "hima/Con*pheno*",
            "hima/Con*med*",
            "Treatment Outcome Sex,Age",
            {},
            (500, 100, "gaussian"),
        ),
        (
            "hima/Bin*pheno*",
            "hima/Bin*med*",
            "Treatment Disease Sex,Age",
            {},
            (500, 100, "binomial"),
        ),
        (
            "hima/Sur*pheno*",
            "hima/Sur*med*",
            "Treatment Time,Status Sex,Age",
            {},
            (300, 100, "cox"),
        ),
    ],
)
def test_published_data_sets_join_as_they_are(
    shared_data, tables, mediators, roles, options, expected
):
    tables, mediators = (
        sorted(map(str, shared_data.glob(pattern))) for pattern in (tables, mediators)
    )
    (exposure,), outcome, confounders = (names.split(",") for names in roles.split())
    inputs = read_inputs(Request(tables, exposure, outcome, confounders, mediators, **options))
    last = pd.read_csv(
        mediators[-1], sep="\t" if mediators[-1].endswith("tsv") else ",", index_col=0
    )
    np.testing.assert_allclose(inputs.mediators[last.columns], last.loc[inputs.roles.index])
    few = inputs.mediators.iloc[:, :5]
    study = prepare(
        data=inputs.roles,
        exposure=exposure,
        mediators=few,
        outcome=outcome,
        confounders=confounders,
    )
    assert (len(study.rows), inputs.mediators.shape[1], study.family) == expected


@pytest.mark.parametrize(
    ("files", "advice", "remedy"),
    [
        ({"measures": ["n,CSF,Pons\n01,10,11\n02,20,21\n03,30,31\n"]}, "id='n'", {"id": ["n"]}),
        ({"measures": ["CSF,Pons\n10,11\n20,21\n30,31\n"]}, "row_order=True", {"row_order": True}),
        (
            {
                "measures": [
                    "id,part,v\n" + "".join(f"0{i},CSF,{i}0\n0{i},Pons,{i}1\n" for i in "123")
                ]
            },
            "long='COLUMN'",
            {"long": ["part"]},
        ),
        (
            {"measures": ["id,CSF,Pons,odd\n01,10,11,1\n02,20,21,ND\n03,30,31,2\n"]},
            "exclude='odd'",
            {"exclude": ["odd"]},
        ),
        (
            {"measures": [MEASURES.replace("21", ">21")]},
            "at_limit=True",
            {"conventions": Conventions(at_limit=True)},
        ),
    ],
)
def test_a_refusals_remedy_gives_the_values(join, files, advice, remedy):
    with pytest.raises(InputError, match=advice):
        join(**files)
    assert join(**files | remedy).mediators.to_dict("list") == VALUES
