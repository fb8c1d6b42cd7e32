import numpy as np
from pandas.testing import assert_frame_equal

from gkms_jax.simulation.cohort import SHAPES, simulate_cohort


def test_the_planted_paths_are_in_the_data_and_no_others():
    cohort = simulate_cohort()
    people, planted, logs = cohort.participants, cohort.planted, np.log(cohort.measures) / 0.08
    design = np.column_stack([people["sex"] == "M", people["age"], np.ones(len(people))])
    a = np.linalg.lstsq(design, logs, rcond=None)[0][0]
    np.testing.assert_allclose(a, planted["a"].reindex(logs.columns, fill_value=0), atol=0.25)

    acting = planted[planted["b"] != 0]
    terms = [
        SHAPES[shape](logs[name] - logs[name].mean()) for name, shape in acting["shape"].items()
    ]
    b = np.linalg.lstsq(np.column_stack([*terms, design]), people["cognitive_score"], rcond=None)[0]
    np.testing.assert_allclose(b[: len(terms)], acting["b"], atol=0.45)
    assert cohort.truth == planted.query("a != 0 and b != 0").index.tolist()
    assert logs["lh_G_cuneus_thickness"].corr(logs["rh_G_cuneus_thickness"]) > 0.5


def test_the_seed_fixes_the_cohort():
    assert_frame_equal(simulate_cohort(3).measures, simulate_cohort(3).measures)
    assert simulate_cohort(3).truth != simulate_cohort(4).truth
