"""Every form of errors-in-variables regression at m = p = 2, written out densely in NumPy."""

import numpy as np
from scipy import stats

import eivjax as ej
from tests.support import invariance as inv

ROWS = 6
PAPER = {
    "intercept_mean": [1.0, -2.0],
    "intercept_var": [0.5, 2.0],
    "coef_mean": [[0.3, -0.2]],
    "coef_var": [[0.2, 0.9]],
    "slope_mean": [[0.5, -1.0], [0.2, 0.8]],
    "slope_var": [[0.1, 1.0], [2.5, 0.3]],
    "wishart_df": 5.0,
    "wishart_scale": [[2.0, 0.7], [0.7, 4.0]],
}
FIXED = {"true_x_mean": [1.0, -0.5], "true_x_var": [[1.0, 0.4], [0.4, 2.0]]}
_ROOTS = np.random.default_rng(1).normal(size=(ROWS, 2, 3))
BY_ROW = {
    "true_x_mean": np.linspace([-1, 2], [3, -2], ROWS),
    "true_x_var": _ROOTS @ _ROOTS.swapaxes(1, 2),
    "true_x_mean_shift": [0.5, -0.3],
    "true_x_var_scale": [0.6, 1.5],
}
COEFFICIENTS = {name: value for name, value in PAPER.items() if "wishart" not in name}
JOINT = {"joint_cov": 0.3 + np.diag(np.arange(1, 9) / 4), "x_err_scale": 1.3, "y_err_scale": 0.8}
BOUNDS = {
    "intercept[0]": (None, 0.5),
    "intercept[1]": (-1.5, -1.5),
    "slope[0,0]": (0.7, None),
    "slope[0,1]": (-2, 0),
    "slope[1,1]": (0.6, 0.6),
}

FORMS = {
    "classical": {"population": "fixed", "y_errors": False, "prior": PAPER | FIXED},
    "classical, y errors": {"population": "fixed", "prior": PAPER | FIXED},
    "row priors": {"population": "fixed", "prior": PAPER | BY_ROW},
    "berkson": {"errors": "berkson", "y_errors": False, "prior": PAPER},
    "berkson, y errors": {"errors": "berkson", "prior": PAPER},
    "bounded": {"prior": PAPER, "bounds": BOUNDS},
    "bounded slopes": {"bounds": {"slope": (0, None)}},
    "default": {},
    "correlated, full prior": {"correlated": True, "prior": JOINT},
    "no scatter": {"correlated": True, "scatter": False, "prior": COEFFICIENTS},
}


class Form:
    def __init__(self, y_errors=True, correlated=False, **options):
        random = np.random.default_rng(0)
        roots = 0.4 * random.normal(size=(ROWS, 4, 6))
        cov = roots @ roots.swapaxes(1, 2)
        sd = np.sqrt(np.einsum("nii->ni", cov))
        corr = (cov / sd[:, None] / sd[:, :, None])[:, :2, 2:]
        if not correlated:
            cov[:, :2, 2:] = cov[:, 2:, :2] = 0
        factor = np.linalg.cholesky(cov)
        # The first row's x is exact.
        factor[0, :, :2], factor[0, 2:, 2:], corr[0] = 0, np.linalg.cholesky(cov[0, 2:, 2:]), 0
        factor[:, 2:] *= y_errors
        cov = factor @ factor.swapaxes(1, 2)
        self.x, self.y = random.normal([[1, -1]], [[1, 2]], (2, ROWS, 2))
        self.z = random.normal(1, 1, (ROWS, 1))
        self.model = ej.EIVRegression(
            self.x,
            self.y,
            x_cov=cov[:, :2, :2],
            y_cov=cov[:, 2:, 2:] if y_errors else None,
            corr=corr if correlated else None,
            covariates=self.z,
            **options,
        )
        self.prior = prior = self.model.prior
        self.factor = (
            factor * np.repeat([prior["x_err_scale"], prior.get("y_err_scale", 1)], 2)[:, None]
        )
        self.berkson = options.get("errors") == "berkson"
        self.learnt = "true_x_scale" in prior
        self.scatter = options.get("scatter", True)

    def draw_parameters(self, random):
        prior = self.prior
        values = inv.draw_coefficients(random, prior, ["intercept", "coef", "slope"], "joint_cov")
        for label, (low, high) in self.model.bounds.items():
            name, at = label.split("[")[0], tuple(map(int, label[:-1].split("[")[1].split(",")))
            mean, sd = prior[f"{name}_mean"][at], prior[f"{name}_var"][at] ** 0.5
            law = stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)
            values[name][:, *at] = low if low == high else law.rvs(inv.REPLICATES, random)
        if prior["intercept_at"] == "mean":
            values["intercept"] -= (
                self.z.mean(0) @ values["coef"] + self.x.mean(0) @ values["slope"]
            )
        if self.scatter:
            values |= inv.report_covariance(
                inv.draw_scatter(random, prior), "scatter", "scatter_corr"
            )
        if self.learnt:
            values |= inv.draw_coefficients(random, prior, ["true_x_mean", "true_x_coef"], None)
            spread = inv.half_t(random, prior["true_x_scale"])
            values |= inv.report_covariance(spread, "true_x_sd", "true_x_corr")
        return values

    def population(self, values):
        """Means, and covariances ``(replicates, rows, 2, 2)``, that broadcast."""
        if "true_x_var_scale" in self.prior:
            mean, covariance, shift, scale = BY_ROW.values()
            sd = np.sqrt(np.einsum("nii->ni", covariance))
            return mean + shift * sd, np.sqrt(np.outer(scale, scale)) * covariance[None]
        if not self.learnt:
            return self.prior["true_x_mean"], self.prior["true_x_var"][None, None]
        mean = values["true_x_mean"][:, None] + (self.z - self.z.mean()) @ values["true_x_coef"]
        return mean, inv.read_covariance(values, "true_x_sd", "true_x_corr")[:, None]

    def line(self, values, x):
        return values["intercept"][:, None] + self.z @ values["coef"] + x @ values["slope"]

    def draw_rows(self, random, values):
        """The measured x and y, and the standard normals behind their errors."""
        white = random.normal(size=(inv.REPLICATES, ROWS, 4))
        errors = np.einsum("nij,rnj->rni", self.factor, white)
        if self.berkson:
            true_x = self.x - errors[..., :2]
        else:
            mean, covariance = self.population(values)
            standard = random.normal(size=(inv.REPLICATES, ROWS, 2, 1))
            true_x = mean + (np.linalg.cholesky(covariance) @ standard)[..., 0]
        y = self.line(values, true_x) + errors[..., 2:]
        if self.scatter:
            y += inv.normal(random, inv.read_covariance(values, "scatter", "scatter_corr"), ROWS)
        return true_x + errors[..., :2], y, white

    def log_likelihood(self, values, x, y):
        slope, errors = values["slope"], self.factor @ self.factor.swapaxes(1, 2)
        scatter = np.zeros((len(slope), 4, 4))
        if self.scatter:
            scatter[:, 2:, 2:] = inv.read_covariance(values, "scatter", "scatter_corr")
        identity = np.broadcast_to(np.eye(2), slope.shape)
        if self.berkson:
            mix = np.concatenate([-slope, identity], axis=1)[:, None]
            covariance = mix.swapaxes(2, 3) @ (errors + scatter[:, None]) @ mix
            return inv.log_normal(y - self.line(values, x), covariance)
        mean, spread = self.population(values)
        mean = np.broadcast_to(mean, (len(slope), ROWS, 2))
        mix = np.concatenate([identity, slope], axis=2)[:, None]
        covariance = mix.swapaxes(2, 3) @ spread @ mix + scatter[:, None] + errors
        residual = np.concatenate([x - mean, y - self.line(values, mean)], axis=2)
        return inv.log_normal(residual, covariance)
