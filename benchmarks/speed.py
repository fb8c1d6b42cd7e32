"""Warm analyses beside their peers, in one run. Needs the benchmarks extra, and R with glmnet and randomForest."""

import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import gkms_jax as gkms
from benchmarks.common import publish, roles, run_parts, seconds, timed
from gkms_jax.backend.runtime import numerics, root_key
from gkms_jax.kernels import path_a, threshold
from gkms_jax.kernels.data import make_problem
from gkms_jax.kernels.knockoffs import covariance, sampler
from gkms_jax.kernels.knockoffs.diagnostics import diagnose
from gkms_jax.kernels.models import lasso
from gkms_jax.knockoffs.samplers import on_normal_scores
from gkms_jax.selection.plan import Options, make_plan
from gkms_jax.statistics.lasso import fit_path, with_covariates
from gkms_jax.study.prepare import prepare

N = 1000
PATH_B = set(range(9, 40))
VERSION = f"jax-{jax.__version__}"


def residuals(study):
    """Path b's problem with the exposure and confounder taken out, as a peer needs it."""
    design = np.column_stack([np.ones(N), study.exposure, study.confounders])
    both = np.column_stack([study.mediators, study.outcome]).astype(float)
    both -= design @ np.linalg.lstsq(design, both)[0]
    both /= both.std(axis=0)
    return both[:, :-1], both[:, -1]


def knockpy_filter(study):
    import knockpy

    x, y = residuals(study)
    return set(
        np.flatnonzero(
            knockpy.KnockoffFilter(ksampler="gaussian", fstat="lasso").forward(X=x, y=y, fdr=0.2)
        )
    )


def knockpy_threads(study):
    """knockpy gets whichever number of BLAS threads suits it better."""

    def with_threads(count):
        with threadpool_limits(count):
            return seconds(partial(knockpy_filter, study))

    knockpy_filter(gkms.simulate(p=40))
    return min((1, 2), key=with_threads)


def path_b_selection(result):
    w = (result.table["z_b"] - result.table["z_b_knockoff"]).to_numpy(np.float32)
    return set(np.flatnonzero(threshold.decide(w[None], 0.2).selected))


def accuracy(name, selections):
    power = np.mean([len(found & PATH_B) / len(PATH_B) for found in selections])
    fdr = np.mean([len(found - PATH_B) / max(len(found), 1) for found in selections])
    return {f"{name}_power": power, f"{name}_fdr": fdr}


def whole(sizes=((100, 20), (400, 5), (555, 3)), name="select") -> None:
    """Weak signals (b = 0.1), so that a loss of power would show."""
    rows = []
    for p, count in sizes:
        studies = [gkms.simulate(p=p, b=0.1, seed=seed) for seed in range(count)]
        ours, theirs = [], []

        def analyse(study, found=ours):
            found.append(gkms.select(**roles(study), statistic="lasso"))

        knockpy_filter(gkms.simulate(p=40))
        first = seconds(partial(analyse, studies[0], []))
        warm = np.median([seconds(partial(analyse, study)) for study in studies])
        with threadpool_limits(knockpy_threads(studies[0]) if p < 500 else 2):
            peer = np.median(
                [
                    seconds(lambda s=study, found=theirs: found.append(knockpy_filter(s)))
                    for study in studies
                ]
            )
        row = {
            "p": p,
            "data_sets": count,
            "first_s": first,
            "warm_s": warm,
            "knockpy_s": peer,
            "ratio": peer / warm,
        }
        rows.append(
            row | accuracy("ours", list(map(path_b_selection, ours))) | accuracy("knockpy", theirs)
        )
    publish(f"speed_{name}_{VERSION}", pd.DataFrame(rows))


def sweeps() -> None:
    sweep = partial(gkms.sweep, "linear", methods="lasso")
    first, ours = (
        seconds(partial(sweep, replicates=2)),
        400 / seconds(partial(sweep, replicates=400)),
    )
    with threadpool_limits(knockpy_threads(gkms.simulate())):
        peer = 20 / seconds(
            lambda: [knockpy_filter(gkms.simulate(seed=seed)) for seed in range(20)]
        )
    row = {
        "compile_s": first,
        "replicates_per_s": ours,
        "knockpy_per_s": peer,
        "ratio": ours / peer,
    }
    publish(f"speed_sweep_{VERSION}", pd.DataFrame([row]))


def in_r(script, **arrays):
    """Run R on the arrays, and return the numbers that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            np.savetxt(Path(folder, name), array)
        reading = "".join(f"{name} <- as.matrix(read.table('{name}'));" for name in arrays)
        command = ["Rscript", "-e", reading + script]
        return np.array(
            subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout.split(),
            float,
        )


def posed(study):
    plan = make_plan(prepare(**roles(study)), Options(statistic="lasso"), jax.devices()[0])
    knockoffs = plan.inputs.sampler(plan.key)
    return (
        plan,
        knockoffs,
        make_problem(plan.key, plan.inputs.data_b, knockoffs, None, "gaussian")[0],
    )


def nonlinear() -> None:
    study = gkms.simulate("cosine", p=400, a=0.5, b=0.5)
    with numerics():
        problem = posed(study)[2]
    script = "suppressMessages(library(randomForest)); cat(system.time(randomForest(x, y[, 1], ntree=50))[['elapsed']])"
    recipe = (
        31 * 10 * in_r(script, x=problem.features, y=study.outcome)[0]
    )  # 31 forests of 500 trees
    knockpy_filter(gkms.simulate(p=40))
    with threadpool_limits(2):
        knockpy = seconds(partial(knockpy_filter, study))
    rows = []
    for statistic, data, peer, peer_seconds in (
        ("forest", study, "31 R forests of 500 trees", recipe),
        ("auto", study, "knockpy", knockpy),
        (
            "auto",
            gkms.simulate(p=400, b=0.03),
            "knockpy",
            knockpy,
        ),  # weak, so that every candidate runs
    ):
        time = timed(partial(gkms.select, **roles(data), statistic=statistic), 3)
        row = {
            "statistic": statistic,
            "setting": "cosine" if data is study else "weak linear",
            "peer": peer,
        }
        rows.append(
            row
            | {
                "first_s": time.first,
                "warm_s": time.warm,
                "peer_s": peer_seconds,
                "ratio": peer_seconds / time.warm,
            }
        )
    publish(f"speed_nonlinear_{VERSION}", pd.DataFrame(rows))


def kernel() -> None:
    """Ten-fold cross-validation on 800 columns, with the same folds and penalties for all."""
    from skglm import Lasso

    with numerics():
        problem = posed(gkms.simulate(p=400))[2]
        x = np.asarray(with_covariates(problem, problem.variables))[len(problem.basis) :]
        y, folds = (
            np.asarray(problem.outcome),
            np.asarray(lasso.random_folds(root_key(0), problem.train, 10)),
        )
        penalties = np.asarray(lasso.penalty_path(x, y / N))
        solve = partial(lasso.solve, *jax.device_put((x, y, penalties, folds)))
        ours, path = timed(solve), solve()
    columns, target = np.asfortranarray(x.T, float), y[:, 0].astype(float)
    solved = int(np.isfinite(path.fold_loss[0]).sum())

    def breach(beta, best):
        pull = columns.T @ (target - columns @ beta) / N / penalties[best]
        return np.where(beta != 0, np.abs(pull - np.sign(beta)), np.abs(pull) - 1).max()

    def with_glmnet(grid):
        script = """suppressMessages(library(glmnet))
        run <- function() cv.glmnet(x, y[, 1], lambda=grid[, 1], foldid=fold[, 1],
            intercept=FALSE, standardize=FALSE)
        fit <- run(); cat(median(replicate(3, system.time(run())[['elapsed']])), which.min(fit$cvm) - 1,
        format(as.numeric(coef(fit, s='lambda.min'))[-1], digits=12))"""
        found = in_r(script, x=columns, y=target, grid=grid, fold=folds.argmax(axis=0) + 1)
        return found[0], int(found[1]), breach(found[2:], int(found[1]))

    def with_skglm():
        losses = np.zeros(solved)
        for held in folds > 0:
            model, training = (
                Lasso(fit_intercept=False, warm_start=True),
                np.asfortranarray(columns[~held]),
            )
            for step, penalty in enumerate(penalties[:solved].tolist()):
                model.set_params(alpha=penalty, tol=0.1 * penalty).fit(training, target[~held])
                losses[step] += np.sum((target[held] - model.predict(columns[held])) ** 2)
        best = int(losses.argmin())
        return best, Lasso(
            float(penalties[best]), tol=2e-3 * float(penalties[best]), fit_intercept=False
        ).fit(columns, target).coef_

    best, beta = with_skglm()
    rows = [
        (
            "gkms_jax",
            ours.warm,
            int(path.best),
            breach(np.asarray(path.chosen[:, 0], float), int(path.best)),
        ),
        ("cv.glmnet, same grid", *with_glmnet(penalties)),
        ("cv.glmnet, grid cut where ours stops", *with_glmnet(penalties[:solved])),
        ("skglm, grid cut, our tolerances", timed(with_skglm, 2).warm, best, breach(beta, best)),
    ]
    table = pd.DataFrame(rows, columns=["solver", "seconds", "chosen_penalty", "optimality_breach"])
    publish(
        f"speed_kernel_{VERSION}",
        table.assign(ratio=table["seconds"] / ours.warm, compile_s=[ours.first, 0, 0, 0]),
    )


def stages() -> None:
    """Each stage of a warm lasso analysis at p = 400, with its matrix products against the machine's rate."""
    p, study, key = 400, gkms.simulate(p=400), root_key(0)
    with numerics():
        square = jnp.ones((2000, 2000))
        peak = 2 * 2000**3 / timed(lambda: square @ square).warm
        (plan, knockoffs, problem), estimate = posed(study), jax.jit(covariance.ledoit_wolf)
        data = plan.inputs.data_b
        rows = on_normal_scores(key, data.mediators, data.basis).rows
        variables = with_covariates(problem, problem.variables)
        penalties = lasso.penalty_path(variables, problem.slope(problem.offset))
        rounds = int(
            fit_path(
                problem, variables, penalties, lasso.random_folds(key, problem.train, 5)
            ).rounds
        )
        lanes, size = 6 * len(penalties), 256
        parts = {  # each with the multiply-adds of its dense products
            "checks and encoding": (partial(prepare, **roles(study)), N * p * p / 2),
            "copula": (lambda: on_normal_scores(key, data.mediators, data.basis), 0),
            "covariance and s-vector": (lambda: sampler.fit(estimate(rows)), N * p * p + 9 * p**3),
            "knockoff draw": (lambda: plan.inputs.sampler(key), 2 * N * p * p),
            "path a": (lambda: path_a.statistics(key, data, None, False), 0),
            "diagnostics": (
                lambda: diagnose(data.mediators, knockoffs, data.basis, None),
                N * p * p,
            ),
            "lasso": (
                lambda: gkms.Lasso().measure(problem, key),
                rounds * (N * lanes * (2 * p + size) + size**2 * (N + lasso.SWEEPS * lanes)),
            ),
        }
        times = {name: timed(function, 15).warm for name, (function, _) in parts.items()}
    table = pd.DataFrame({"stage": times.keys(), "seconds": times.values()})
    work = 2 * np.array([products for _, products in parts.values()])
    table = table.assign(
        share=table["seconds"] / table["seconds"].sum(),
        of_matmul_rate=np.where(work, work / table["seconds"] / peak, np.nan),
    )
    publish(f"speed_stages_{VERSION}", table.assign(matmul_gflops=peak / 1e9))


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the peers warn about their own convergence
    wholes = {"whole": lambda: whole(), "widest": lambda: whole([(2000, 1)], "widest")}
    run_parts(
        wholes | {part.__name__: part for part in (sweeps, nonlinear, kernel, stages)}, __doc__
    )
