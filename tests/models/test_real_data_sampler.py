"""Joint-distribution tests of each added part, and of several together, with two predictors."""

import numpy as np
import pytest

import eivjax as ej
from eivjax.models.regression.sweep.extended import ExtendedSweep, Latent
from tests.support import invariance as inv
from tests.support.cases import slow_but

ROWS, R = 7, inv.REPLICATES
CASES = {
    "limits on two responses": {"limits": True, "responses": 2},
    "mixture": {"population": "mixture", "components": 2},
    "Student-t": {"scatter_df": 3},
    "missing": {"missing": "infer", "responses": 2},
    "replicates": {"replicates": True, "prior": {"x_err_scale_sd": 0.5}},
    "factors": {"corr": [0.4, 0], "prior": {"x_err_scale_sd": 0.5, "y_err_scale_sd": 0.7}},
    "together": {
        "limits": True,
        "population": "mixture",
        "scatter_df": "learn",
        "corr": [0.4, -0.3],
    },
}


class Case:
    def __init__(self, responses=1, limits=False, replicates=False, prior=None, **options):
        random = np.random.default_rng(0)
        self.x, self.y = random.normal(size=(ROWS, 2)), random.normal(size=(ROWS, responses))
        self.bars = random.uniform(0.3, 0.9, (ROWS, 2 + responses))
        self.absent = np.zeros((ROWS, 2 + responses), bool)
        self.bars[0, 2:], self.limits = 0, limits
        self.absent[[1, 2, 2, 3], [0, 0, 1, -1]] = "missing" in options
        self.bars[:, :2] *= ~self.absent[:, :2]  # A cell that was not measured has no error.
        given = np.where(self.absent, np.nan, np.hstack([self.x, self.y]))
        errors = {"x_err": self.bars[:, :2], "y_err": self.bars[:, 2:]}
        if replicates:
            spread = random.normal(size=(ROWS, 2))
            self.pooled = np.mean(spread**2, axis=0)
            errors |= {"x_err": None, "x_replicates": [self.x + spread, self.x - spread]}
            self.bars[:, :2] = np.sqrt(self.pooled / 3)
        flags = {"y_upper": np.eye(ROWS, 1) + 0 * self.y} if limits else {}
        prior = {"slope_var": 1.0, "intercept_var": 1.0, "true_x_mean_var": 2.0} | (prior or {})
        self.model = ej.EIVRegression(
            given[:, :2], given[:, 2:], **errors, **flags, **options, prior=prior
        )
        filled = np.where(self.absent, np.nanmean(given, axis=0), given)
        self.centre, self.scale, self.options = filled.mean(axis=0), filled.std(axis=0), options

    def population(self, random, values, latent):
        prior, count = (
            self.model.prior,
            len(self.model.quantities.blocks["component_share"].labels)
            if "population" in self.options
            else 1,
        )
        means = random.normal(
            prior["true_x_mean_mean"], prior["true_x_mean_var"] ** 0.5, (R, count, 2)
        )
        means = np.take_along_axis(means, np.argsort(means[..., :1], axis=1), axis=1)
        spreads = np.stack(
            [inv.half_t(random, prior["true_x_scale"]) for _ in range(count)], axis=1
        )
        name, shares = "component" if count > 1 else "true_x", random.dirichlet(np.ones(count), R)
        values |= inv.report_covariance(spreads.reshape(-1, 2, 2), f"{name}_sd", f"{name}_corr")
        values |= {f"{name}_mean": means, "component_share": shares}
        labels = np.sum(
            random.uniform(size=(R, ROWS, 1)) > shares.cumsum(axis=1)[:, None, :-1], axis=2
        )
        if count > 1:
            latent["member"] = np.eye(count)[np.pad(labels, [(0, 0), (0, 16 - ROWS)])].swapaxes(
                1, 2
            )
        own = np.arange(R)[:, None], labels
        return (
            means[own]
            + (np.linalg.cholesky(spreads)[own] @ random.normal(size=(R, ROWS, 2, 1)))[..., 0]
        )

    def errors(self, random, values, data):
        prior, bars, size = self.model.prior, np.tile(self.bars, (R, 1, 1)), self.bars.shape[1]
        if hasattr(self, "pooled"):
            factor = np.exp(random.normal(0, prior["x_err_scale_sd"], (R, 1, 2)))
            values["x_err_var"], bars[..., :2] = self.pooled * factor**2, bars[..., :2] * factor
            squares = factor**2 * random.chisquare(2, (R, ROWS, 2))
            data["replicates"] = inv.pad(0 * squares + 2, 16), inv.pad(squares, 16)
        for side in (side for side in "xy" if f"{side}_err_factor" in self.model.quantities.blocks):
            values[f"{side}_err_factor"] = factor = np.exp(
                random.normal(0, prior[f"{side}_err_scale_sd"], R)
            )
            bars[..., slice(2) if side == "x" else slice(2, None)] *= factor[:, None, None]
        correlation = np.eye(size)
        correlation[2, :2] = correlation[:2, 2] = self.options.get("corr", 0)
        return bars * random.multivariate_normal(np.zeros(size), correlation, (R, ROWS))

    def draw(self, random):
        prior, latent, data = self.model.prior, {}, {}
        values = inv.draw_coefficients(random, prior, ["intercept", "slope"], None)
        scatter = inv.draw_scatter(random, prior)
        values |= inv.report_covariance(scatter, "scatter", "scatter_corr")
        true_x, noise = self.population(random, values, latent), inv.normal(random, scatter, ROWS)
        if df := self.options.get("scatter_df"):
            values["scatter_df"] = df = 1 + random.gamma(2, 10, (R, 1)) if df == "learn" else df
            latent["weight"] = random.gamma(df / 2, 2 / df, (R, 16))
            noise /= latent["weight"][:, :ROWS, None] ** 0.5
        true_y = values["intercept"][:, None] + true_x @ values["slope"] + noise
        measured = np.dstack([true_x, true_y]) + self.errors(random, values, data)
        stated, gaps = np.where(self.absent, 0, measured), 2.0 * self.absent + 0 * measured
        if self.limits:
            stated[..., 2:] = measured[..., 2:].clip(-0.5, 2)
            gaps = np.sign(stated - measured)
        scaled = [inv.pad((v - self.centre) / self.scale, 16) for v in (stated, measured)]
        data |= {"x": scaled[0][:, :2], "y": scaled[0][:, 2:]}
        if self.model.data.gaps is not None:
            data["gaps"], latent["filled"] = inv.pad(gaps, 16), scaled[1]
        return values, latent, data, measured

    def z(self, wrong=None):
        values, latent, data, measured = self.draw(np.random.default_rng(1))

        def functions(values, latent):
            named = {name: values[name].reshape(R, -1) for name in self.model.quantities.blocks}
            rows = measured
            if "filled" in latent:
                rows = self.centre + self.scale * latent["filled"][..., :ROWS].swapaxes(1, 2)
            residual = (
                rows[..., 2:] - values["intercept"][:, None] - rows[..., :2] @ values["slope"]
            )
            weights = [latent["weight"][:, :ROWS]] if "weight" in latent else []
            white = residual / named["scatter"][:, None]
            offsets = rows[..., 0] - named.get("true_x_mean", named.get("component_mean"))[:, :1]
            return [
                *named.values(),
                residual,
                white,
                offsets,
                *weights,
                *(w * white[..., 0] for w in weights),
            ]

        moved, after = inv.sweep_replicates(self.model, values, Latent(**latent), data, wrong)
        after = {name: getattr(after, name) for name in latent}
        return inv.largest_z(functions(values, latent), functions(moved, after))


@pytest.mark.parametrize("name", slow_but("together", CASES))
def test_joint_distribution(name):
    assert Case(**CASES[name]).z() < inv.PASS


class LimitsAsDetections(ExtendedSweep):
    def draw_gaps(self, key, j, params, latent):
        return self.first_latent().filled


class WeightsIgnoreTheRows(ExtendedSweep):
    def draw_weights(self, key, params, residual):
        return super().draw_weights(key, params, 0 * residual)


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        pytest.param("limits on two responses", LimitsAsDetections, marks=pytest.mark.slow),
        ("Student-t", WeightsIgnoreTheRows),
    ],
)
def test_a_wrong_conditional_fails(name, wrong):
    assert Case(**CASES[name]).z(wrong) > inv.FAIL
