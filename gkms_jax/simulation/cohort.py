"""A simulated cohort shaped like the paper's: 1097 subjects and 555 FreeSurfer-style measures.

Only the measures' names are real. The planted effects say nothing about any brain region.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gkms_jax.errors import check_count

SUBJECTS = 1097
DECOYS = 15  # of each kind

CORTEX = """
    G_and_S_frontomargin G_and_S_occipital_inf G_and_S_paracentral G_and_S_subcentral
    G_and_S_transv_frontopol G_and_S_cingul-Ant G_and_S_cingul-Mid-Ant G_and_S_cingul-Mid-Post
    G_cingul-Post-dorsal G_cingul-Post-ventral G_cuneus G_front_inf-Opercular G_front_inf-Orbital
    G_front_inf-Triangul G_front_middle G_front_sup G_Ins_lg_and_S_cent_ins G_insular_short
    G_occipital_middle G_occipital_sup G_oc-temp_lat-fusifor G_oc-temp_med-Lingual
    G_oc-temp_med-Parahip G_orbital G_pariet_inf-Angular G_pariet_inf-Supramar G_parietal_sup
    G_postcentral G_precentral G_precuneus G_rectus G_subcallosal G_temp_sup-G_T_transv
    G_temp_sup-Lateral G_temp_sup-Plan_polar G_temp_sup-Plan_tempo G_temporal_inf G_temporal_middle
    Lat_Fis-ant-Horizont Lat_Fis-ant-Vertical Lat_Fis-post Pole_occipital Pole_temporal S_calcarine
    S_central S_cingul-Marginalis S_circular_insula_ant S_circular_insula_inf S_circular_insula_sup
    S_collat_transv_ant S_collat_transv_post S_front_inf S_front_middle S_front_sup
    S_interm_prim-Jensen S_intrapariet_and_P_trans S_oc_middle_and_Lunatus S_oc_sup_and_transversal
    S_occipital_ant S_oc-temp_lat S_oc-temp_med_and_Lingual S_orbital_lateral S_orbital_med-olfact
    S_orbital-H_Shaped S_parieto_occipital S_pericallosal S_postcentral S_precentral-inf-part
    S_precentral-sup-part S_suborbital S_subparietal S_temporal_inf S_temporal_sup
    S_temporal_transverse
"""
WHITE_MATTER = """
    bankssts caudalanteriorcingulate caudalmiddlefrontal cuneus entorhinal fusiform inferiorparietal
    inferiortemporal isthmuscingulate lateraloccipital lateralorbitofrontal lingual
    medialorbitofrontal middletemporal parahippocampal paracentral parsopercularis parsorbitalis
    parstriangularis pericalcarine postcentral posteriorcingulate precentral precuneus
    rostralanteriorcingulate rostralmiddlefrontal superiorfrontal superiorparietal superiortemporal
    supramarginal frontalpole temporalpole transversetemporal insula
"""
SUBCORTEX = """
    Lateral-Ventricle Inf-Lat-Vent Cerebellum-White-Matter Cerebellum-Cortex Thalamus Caudate
    Putamen Pallidum Hippocampus Amygdala Accumbens-area VentralDC vessel choroid-plexus
    UnsegmentedWhiteMatter
"""
MIDLINE = """
    3rd-Ventricle 4th-Ventricle 5th-Ventricle Brain-Stem CSF WM-hypointensities
    non-WM-hypointensities Optic-Chiasm CC_Posterior CC_Mid_Posterior CC_Central CC_Mid_Anterior
    CC_Anterior
"""

# How a standardised measure acts on the outcome.
SHAPES = {
    "linear": lambda z: z,
    "saturating": lambda z: 1.5 * np.tanh(1.5 * z),
    "threshold": lambda z: 1.8 * np.maximum(z, 0),
    "U-shaped": lambda z: 1.8 * np.abs(z),
}
MEDIATOR_SHAPES = ["linear"] * 10 + ["saturating", "threshold", "U-shaped"] * 2


@dataclass(frozen=True, eq=False)
class Cohort:
    """Simulated tables, the first two indexed by participant_id.

    Attributes:
        participants: `sex` (F or M), `age` and `cognitive_score`.
        measures: thickness (mm), mean and Gaussian curvature, and volumes (mm³).
        planted: by measure, its `role` ("mediator", "exposure only" or "outcome only"), the
            `shape` of its effect on the outcome, and the size of each path: `a` in standard
            deviations, `b` in points.
    """

    participants: pd.DataFrame
    measures: pd.DataFrame
    planted: pd.DataFrame

    @property
    def truth(self) -> list[str]:
        """The measures that have both paths, in column order."""
        return self.planted.index[self.planted["role"] == "mediator"].tolist()


def simulate_cohort(seed: int = 0) -> Cohort:
    """Draw the cohort. Age confounds: it differs by sex, and acts on the measures and the score.

    >>> cohort = simulate_cohort()
    >>> cohort.measures.shape, len(cohort.truth)
    ((1097, 555), 16)
    """
    check_count("seed", seed, least=0)
    random = np.random.default_rng(seed)
    male = (random.random(SUBJECTS) < 0.58).astype(float)
    age = np.round(random.normal(72 + 2 * male, 7.5), 1)
    standard_age = (age - 73) / 7.5

    scores, typical = _anatomy(random)
    scores -= np.outer(standard_age, random.uniform(0.05, 0.3, scores.shape[1]))
    planted = _plant(random, scores.columns)
    scores[planted.index] += np.outer(male - 0.5, planted["a"])
    signal = np.zeros(SUBJECTS)
    for name, shape, b in planted.loc[planted["b"] != 0, ["shape", "b"]].itertuples():
        signal += b * SHAPES[shape](scores[name].to_numpy())
    score = 50 - 1.5 * male - 2 * standard_age + signal + random.normal(0, 3, SUBJECTS)

    ids = [f"sub-{number:04d}" for number in range(1, SUBJECTS + 1)]
    index = pd.Index(ids, name="participant_id")
    columns = {"sex": np.where(male, "M", "F"), "age": age, "cognitive_score": np.round(score, 1)}
    # Sizes are positive and a little skewed. Rounded, they read back from a file as they are.
    decimals = {name: 4 if size < 10 else 1 for name, size in typical.items()}
    measures = (typical * np.exp(0.08 * scores)).round(decimals)
    return Cohort(pd.DataFrame(columns, index), measures.set_axis(index), planted)


def _anatomy(random: np.random.Generator) -> tuple[pd.DataFrame, pd.Series]:
    """Unit-variance scores, and each measure's typical size.

    Measures of one kind share a factor. Neighbours in the list are alike, and so are the two
    hemispheres.
    """
    thickness, folding, head_size = random.normal(size=(3, SUBJECTS, 1))
    kinds = [
        (("lh_{}_thickness", "rh_{}_thickness"), CORTEX, thickness, (1.9, 3.2)),
        (("lh_{}_meancurv", "rh_{}_meancurv"), CORTEX, folding, (0.1, 0.18)),
        (("lh_{}_gauscurv", "rh_{}_gauscurv"), CORTEX, folding, (0.02, 0.06)),
        (("wm-lh-{}", "wm-rh-{}"), WHITE_MATTER, head_size, (700, 15000)),
        (("Left-{}", "Right-{}"), SUBCORTEX, head_size, (500, 9000)),
        (("{}",), MIDLINE, head_size, (200, 2000)),
    ]
    scores: dict[str, np.ndarray] = {}
    typical: dict[str, float] = {}
    for templates, text, factor, size_range in kinds:
        regions = text.split()
        local = random.normal(size=(SUBJECTS, len(regions)))
        for j in range(1, len(regions)):
            local[:, j] = 0.6 * local[:, j - 1] + 0.8 * local[:, j]
        sizes = random.uniform(*size_range, len(regions))
        for template in templates:
            names = [template.format(region) for region in regions]
            side = 0.3**0.5 * factor + 0.3**0.5 * local + 0.4**0.5 * random.normal(size=local.shape)
            scores |= dict(zip(names, side.T, strict=True))
            typical |= dict(zip(names, sizes, strict=True))
    return pd.DataFrame(scores), pd.Series(typical)


def _plant(random: np.random.Generator, names: pd.Index) -> pd.DataFrame:
    """The table that becomes `Cohort.planted`."""
    roles = ["mediator"] * len(MEDIATOR_SHAPES)
    roles += ["exposure only"] * DECOYS + ["outcome only"] * DECOYS
    shapes = MEDIATOR_SHAPES + [""] * DECOYS + ["linear"] * DECOYS
    count = len(roles)

    signs = random.choice([-1, 1], count)
    a = signs * random.uniform(0.35, 0.7, count)
    # Most pathways lower the score in men, so that their sum is not near zero.
    directions = random.choice([-1, 1], count, p=[0.8, 0.2])
    b = signs * directions * random.uniform(0.8, 1.3, count)
    positions = random.choice(len(names), count, replace=False)

    table = pd.DataFrame({"role": roles, "shape": shapes, "a": a, "b": b}, positions).round(2)
    table.loc[table["role"] == "outcome only", "a"] = 0.0
    table.loc[table["role"] == "exposure only", "b"] = 0.0
    table = table.sort_index()
    return table.set_axis(names[table.index].rename("measure"))
