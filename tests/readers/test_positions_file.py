import numpy as np
import pytest

import gkms_jax as gkms
from gkms_jax.readers.tables.positions import read_positions
from gkms_jax.study.positions import genomic_ranks

NAMES = ["cg1", "cg2", "cg3"]


@pytest.fixture
def positions(tmp_path):
    def write_and_read(text, names=NAMES):
        (tmp_path / "at.csv").write_text(text.replace("|", "\n"))
        return read_positions(str(tmp_path / "at.csv"), names)

    return write_and_read


@pytest.mark.parametrize(
    "text",
    [
        "probe,where,at|cg2,X,1018827|cg9,1,unknown|cg1,2,229407|cg3,2,NA",
        "cg2,X,1018827|cg1,2,229407|cg3,2,",
        "probe,where,at,|cg2,X,1018827,|cg1,2,229407,|cg3,2,,",
        "pos,chr,probe|1018827,X,cg2|229407,2,cg1|,2,cg3",
        "row,IlmnID,strand,CHR,start,MAPINFO|1,cg2,+,X,5,1018827|2,cg1,-,2,6,229407|3,cg3,+,2,7,",
        "#chrom,chromStart,chromEnd,name|X,1018827,1018828,cg2|2,229407,229408,cg1|2,,,cg3",
        "probe,chr,bp|cg2,X,1018827|cg1,2,229407|cg2,X,1018827|cg3,2,",
        'probe,chr,bp|cg2,X,"1,018,827"|cg1,2,"229,407"|cg3,2,',
        "probe;chr;bp|cg2;X;1.018.827|cg1;2;229.407|cg3;2;",
        'track name="a b"|chrX\t1018827\t1018828\tcg2\t0.5\t+|chr2\t229407\t229408\tcg1\t0.1\t-|'
        "chr2\t\t\tcg3\t0\t+",
        "Illumina, Inc.|[Heading]|Loci Count,3|[Assay]|IlmnID,Name,CHR,MAPINFO|"
        "cg2_TC11,cg2,X,1018827|cg1_BC21,cg1,2,229407|cg3_TC21,cg3,2,|[Controls]|2763,STAINING,Red,DNP,,",
        "at,where,probe,remark|1018827,chrX,cg2,|229407,chr2,cg1,checked|,chr2,cg3,",
        "probe;chr;bp|cg2;X;1 018 827|cg1;2;229 407|cg3;2;",
    ],
)
def test_each_layout_gives_the_same_places(positions, text):
    table = positions(text).loc[NAMES]
    assert table["chromosome"].tolist() == ["2", "x", "2"]
    np.testing.assert_array_equal(table["position"], [229407, 1018827, np.nan])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("15.865|731", [15865, 731]),
        ('"15,865"|731', [15865, 731]),
        ("15.865|7.31", [15.865, 7.31]),
        ("15.865|0.731", [15.865, 0.731]),
    ],
)
def test_thousands_are_told_from_megabases(positions, cells, expected):
    text = "probe,chr,pos|cg1,1,{}|cg2,1,{}".format(*cells.split("|"))
    assert positions(text)["position"].tolist() == expected


def test_row_numbers_are_not_taken_for_numbered_features(positions):
    table = positions('"",feature,chr,pos|1,2,1,20|2,3,1,30|3,1,1,10', names="123")
    assert table["position"].to_dict() == {"1": 10, "2": 20, "3": 30}


def test_the_names_may_all_lie_far_down(positions):
    rows = [f"1,{j},{j + 1},cg{j}" for j in range(9000)]
    table = positions(
        "|".join(["chr,start,end,name", *rows]), [f"cg{j}" for j in range(8000, 9000)]
    )
    assert table["position"].tolist() == list(range(8000, 9000))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("probe,chr,bp|cg1,1,inf|cg2,1,5", "gives 'cg1' the position 'inf'"),
        ("probe,a,b|cg1,5,one|cg2,6,two", "in the column after the chromosome"),
        ("probe,a,b,c|cg1,1,2,3", "a header with 'name', 'chr' and 'pos'"),
        ("probe,start,end|cg1,9,10|cg2,5,6", "has the columns 'probe', 'start', 'end'"),
        ("probe,chr,bp|rs1,1,5", "places none of the mediators"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused_by_name(positions, text, message):
    with pytest.raises(gkms.InputError, match=f"at.csv .*{message}"):
        positions(text)


def test_a_whole_manifest_serves_in_python(read):
    manifest = read(
        "[Assay]\nIlmnID,MAPINFO,Strand,CHR\ncg1,6,F,1\ncg2,2,R,1\ncg3,1,F,X\n[Controls]"
    )
    assert genomic_ranks(manifest, NAMES)[0].tolist() == [1, 0, 2]
