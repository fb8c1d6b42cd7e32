import numpy as np
import pytest

import gkms_jax as gkms
from gkms_jax.study.imputation import impute


@pytest.mark.filterwarnings("ignore::gkms_jax.GkmsWarning")
def test_imputed_mediators_keep_the_fdr():
    """Gaps are likelier at a high confounder. Of the 19 null mediators, each has one real path."""
    false_shares, powers = [], []
    for seed in range(30):
        study = gkms.simulate("linear", n=300, p=40, rho=0.3, a=0.5, b=0.5, seed=seed)
        gaps = np.random.default_rng(seed).random((300, 40)) < np.where(
            study.confounders > 0, 0.25, 0.15
        )
        result = gkms.select(
            exposure=study.exposure,
            mediators=np.where(gaps, np.nan, study.mediators),
            outcome=study.outcome,
            confounders=study.confounders,
            statistic="lasso",
            incomplete="impute",
            seed=seed,
        )
        assert len(result.study.rows) == 300
        found = np.isin(result.selected, study.truth)
        false_shares.append((~found).sum() / max(len(found), 1))
        powers.append(found.sum() / len(study.truth))
    assert np.mean(false_shares) <= 0.2 + 2 * np.std(false_shares, ddof=1) / 30**0.5
    assert np.mean(powers) > 0.6


@pytest.mark.parametrize("p", [3, 40, 400])
def test_gaps_are_filled_from_related_mediators(p):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(200, 1))
    complete = design + rng.normal(size=(200, 1)) + 0.3 * rng.normal(size=(200, p))
    missing = rng.random(complete.shape) < 0.1
    filled = impute(np.where(missing, np.nan, complete), missing, design)
    assert np.std((filled - complete)[missing]) < 0.6  # the design alone would leave 1.04
