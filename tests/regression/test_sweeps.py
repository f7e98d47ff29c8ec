"""Joint-distribution tests of the sweep's blocks for groups, shared offsets and sets."""

import numpy as np
import pytest

import eivjax as ej
from eivjax.models.regression.sweep.extended import ExtendedSweep, Latent
from eivjax.models.regression.sweep.spreads import SpreadDraw
from tests.support import invariance as inv
from tests.support.cases import slow_but

R = inv.REPLICATES
GROUPS = np.array([0, 0, 1, 0, 0, 1, 1, 2])
SETS = np.array([0, 0, 1, 2, 2, 1, 3, 4])
ROWS = len(GROUPS)
PADDED = 16
BOTH = "intercept", "slope"
CASES = {
    "together": {"varying": BOTH, "offsets": "xy", "sets": True},
    "intercepts of two responses": {"varying": ("intercept",), "responses": 2, "predictors": 2},
    "slopes with Student-t scatter": {"varying": ("slope",), "scatter_df": 3, "corr": 0.5},
    "one offset on a Berkson x": {"offsets": "x", "errors": "berkson"},
    "sets": {"sets": True, "corr": -0.4},
}


def upper_root(covariance):
    return np.linalg.cholesky(covariance[:, ::-1, ::-1])[:, ::-1, ::-1]


class Case:
    """A model, and NumPy's own account of how its parameters, effects and tables arise."""

    def __init__(self, varying=(), offsets="", sets=False, responses=1, predictors=1, **options):
        random = np.random.default_rng(0)
        self.varying = varying
        self.options = options
        self.groups = GROUPS if varying else 0 * GROUPS
        self.sets = SETS if sets else np.arange(ROWS)
        x = random.normal(size=(ROWS, predictors))[self.sets]
        y = random.normal(size=(ROWS, responses))
        self.x_bars = random.uniform(0.3, 0.9, x.shape)[self.sets]
        # A shared true x matters most where its error outweighs those of y.
        self.y_bars = random.uniform(0.3, 0.9, y.shape) / (6 if sets else 1)
        self.shared = {"x": 0.6 + 0 * x, "y": random.uniform(0.4, 1.2, y.shape)}
        self.shared = {side: self.shared[side] for side in offsets}
        self.model = ej.EIVRegression(
            x,
            y,
            x_err=ej.Errors(self.x_bars, shared=self.shared.get("x")),
            y_err=ej.Errors(self.y_bars, shared=self.shared.get("y")),
            groups=GROUPS if varying else None,
            varying=varying or None,
            same_x=SETS if sets else None,
            prior={"slope_var": 1.0, "intercept_var": 1.0}
            | ({} if "errors" in options else {"true_x_mean_var": 2.0}),
            **options,
        )
        self.x = x
        self.y = y

    def draw_parameters(self, random):
        prior = self.model.prior
        values = inv.draw_coefficients(random, prior, ["intercept", "slope"], None)
        scatter = inv.draw_scatter(random, prior)
        values |= inv.report_covariance(scatter, "scatter", "scatter_corr")
        for name in "true_x", "group", "group_x":
            if f"{name}_scale" in prior:
                covariance = inv.half_t(random, prior[f"{name}_scale"])
                values |= inv.report_covariance(covariance, f"{name}_sd", f"{name}_corr")
        if "true_x_scale" in prior:
            sd = prior["true_x_mean_var"] ** 0.5
            values["true_x_mean"] = random.normal(prior["true_x_mean_mean"], sd, (R, len(self.x.T)))
        return values

    def shifts(self, values, effects):
        """Each row's changes in the user's units, ``(replicates, rows, ...)``, by name."""
        left = effects[..., self.groups].swapaxes(1, 2)
        predictors = self.x.shape[1]
        responses = self.y.shape[1]
        shifts = {}
        for name in "group", "group_x":
            if f"{name}_sd" in values:
                root = upper_root(inv.read_covariance(values, f"{name}_sd", f"{name}_corr"))
                own, left = np.split(left, [root.shape[-1]], axis=2)
                shifts[name] = own @ root.swapaxes(1, 2)
        if "intercept" in self.varying:
            shifts["intercept"] = shifts["group"][..., :responses]
        if "slope" in self.varying:
            flat = shifts["group"][..., -predictors * responses :]
            shifts["slope"] = flat.reshape(R, ROWS, predictors, responses)
        for side, sd in self.shared.items():
            own, left = np.split(left, [sd.shape[1]], axis=2)
            shifts[side] = own * sd
        return shifts

    def mean_of_x(self, values, shifts):
        if "true_x_mean" not in values:
            return self.x
        return values["true_x_mean"].reshape(R, 1, -1) + shifts.get("group_x", 0)

    def mean_of_y(self, values, shifts, true_x):
        mean = values["intercept"][:, None] + true_x @ values["slope"]
        if "slope" in shifts:
            mean = mean + np.einsum("rnp,rnpm->rnm", true_x - self.x.mean(0), shifts["slope"])
        return mean + shifts.get("intercept", 0) + shifts.get("y", 0)

    def draw(self, random):
        values = self.draw_parameters(random)
        count = self.model.gibbs.form.effects
        shape = (0, 1) if count is None else (count.count, count.groups)
        latent = {"effects": random.normal(size=(R, *shape))}
        shifts = self.shifts(values, latent["effects"])
        u = random.normal(size=(R, *self.x.shape))[:, self.sets]
        if "true_x_mean" in values:
            spread = inv.read_covariance(values, "true_x_sd", "true_x_corr")
            true_x = self.mean_of_x(values, shifts) + inv.normal(random, spread, ROWS)[:, self.sets]
            x = true_x + shifts.get("x", 0) + self.x_bars * u
        else:
            x = self.x + 0 * u
            true_x = x - shifts.get("x", 0) - self.x_bars * u
        scatter = inv.normal(random, inv.read_covariance(values, "scatter", "scatter_corr"), ROWS)
        df = self.options.get("scatter_df")
        if df:
            latent["weight"] = random.gamma(df / 2, 2 / df, (R, PADDED))
            scatter /= latent["weight"][:, :ROWS, None] ** 0.5
        corr = self.options.get("corr", 0)
        w = corr * u[..., :1] + np.sqrt(1 - corr**2) * random.normal(size=scatter.shape)
        y = self.mean_of_y(values, shifts, true_x) + scatter + self.y_bars * w
        return values, latent, x, y

    def functions(self, values, latent, x, y):
        """The parameters and the effects, and the residuals that tie them to the table."""
        named = {name: values[name].reshape(R, -1) for name in self.model.quantities.blocks}
        effects = latent["effects"]
        shifts = self.shifts(values, effects)
        unshifted_x = x - shifts.get("x", 0)
        of_y = y - self.mean_of_y(values, shifts, unshifted_x)
        of_x = unshifted_x - self.mean_of_x(values, shifts)
        # Rows that share a true x differ by their scatter alone, and share the error of x.
        first = np.unique(self.sets, return_index=True)[1][self.sets]
        within_sets = (of_y - of_y[:, first]) / named["scatter"][:, None]
        return [
            within_sets,
            (within_sets**2).sum(axis=1),
            *named.values(),
            effects[..., : self.groups.max() + 1],
            *shifts.values(),
            of_y,
            of_y / named["scatter"][:, None],
            of_x / named.get("true_x_sd", np.ones((R, 1)))[:, None],
        ]

    def z(self, wrong=None):
        values, latent, x, y = self.draw(np.random.default_rng(1))
        data = {
            "x": inv.pad((x - self.x.mean(0)) / self.x.std(0), PADDED),
            "y": inv.pad((y - self.y.mean(0)) / self.y.std(0), PADDED),
        }
        start = Latent(**{name: value for name, value in latent.items() if value.size})
        moved, end = inv.sweep_replicates(self.model, values, start, data, wrong)
        after = latent if end.effects is None else {"effects": end.effects}
        return inv.largest_z(
            self.functions(values, latent, x, y), self.functions(moved, after, x, y)
        )


@pytest.mark.parametrize("name", slow_but("together", CASES))
def test_joint_distribution(name):
    assert Case(**CASES[name]).z() < inv.PASS


class EachRowHasItsOwnX(ExtendedSweep):
    def draw_errors(self, law, x, y, noise):
        return ExtendedSweep(self.form, self.hyper, self.rows._replace(sets=None)).draw_errors(
            law, x, y, noise
        )


class OffsetsIgnoreTheResponse(ExtendedSweep):
    def __init__(self, form, hyper, rows):
        super().__init__(form, hyper, rows)
        rightly = self.effects.draw_levels

        def draw_levels(params, standard, residuals, noise):
            return rightly(params, standard, lambda *at: 0 * residuals(*at), noise)

        self.effects.draw_levels = draw_levels


class FlatSpread(SpreadDraw):
    def _prior_precisions(self, sds, correlation, gammas):
        return super()._prior_precisions(sds, correlation, gammas) / 10


class NonCentredStepWidensThePrior(ExtendedSweep):
    def __init__(self, form, hyper, rows):
        super().__init__(form, hyper, rows)
        for name, (draw, places) in self.effects.spreads.items():
            self.effects.spreads[name] = FlatSpread(draw.prior, hyper, draw.count), places


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("sets", EachRowHasItsOwnX),
        pytest.param("one offset on a Berkson x", OffsetsIgnoreTheResponse, marks=pytest.mark.slow),
        pytest.param(
            "slopes with Student-t scatter", NonCentredStepWidensThePrior, marks=pytest.mark.slow
        ),
    ],
)
def test_a_wrong_conditional_fails(name, wrong):
    assert Case(**CASES[name]).z(wrong) > inv.FAIL
