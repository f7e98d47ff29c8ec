"""The conditionals and densities of errors-in-variables regression."""

import jax
import numpy as np
import pytest
from scipy import linalg, stats

from eivjax.evaluator import log_densities, terms_of
from eivjax.gibbs.program import program_of
from eivjax.models.conditionals.coefficients import CoefficientDraw
from eivjax.models.parts.row_law import Whitened
from eivjax.models.regression.sweep.brown import BrownSweep
from eivjax.numerics.linalg import inverse
from tests.support import invariance as inv
from tests.support.cases import slow_but
from tests.support.eiv_forms import FORMS, ROWS, Form


def joint_distribution_z(form, wrong=None):
    random, model = np.random.default_rng(2), form.model
    values = form.draw_parameters(random)
    x, y, white = form.draw_rows(random, values)
    length = len(model.data.mask)
    scaled = {"x": (x - form.x.mean(0)) / form.x.std(0), "y": (y - form.y.mean(0)) / form.y.std(0)}
    latent = {"u": inv.pad(white[..., :2], length)}
    if form.scatter and "y_err_scale" in form.prior:
        latent["w"] = inv.pad(white[..., 2:], length)
    latent = Whitened(**latent)
    data = {name: inv.pad(column, length) for name, column in scaled.items()}

    def functions(values, latent):
        errors = np.concatenate([one[..., :ROWS] for one in latent if one is not None], axis=1)
        shifts = np.einsum("nij,rjn->rni", form.factor[..., : errors.shape[1]], errors)
        residual = y - shifts[..., 2:] - form.line(values, x - shifts[..., :2])
        if form.scatter:
            residual /= values["scatter"][:, None]
        named = [values[name] for name in model.quantities.blocks]
        squares = errors @ errors.swapaxes(1, 2), residual.swapaxes(1, 2) @ residual
        return [*named, *squares, form.log_likelihood(values, x, y)]

    after = inv.sweep_replicates(model, values, latent, data, wrong)
    return inv.largest_z(functions(values, latent), functions(*after))


@pytest.mark.parametrize("name", slow_but("default", FORMS))
def test_joint_distribution(name):
    assert joint_distribution_z(Form(**FORMS[name])) < inv.PASS


class Misprinted(BrownSweep):
    """The true x is drawn with the scatter matrix where its inverse belongs, as in the paper."""

    def draw_rows(self, law, truth, noise):
        return super().draw_rows(law._replace(scatter=inverse(law.scatter)), truth, noise)


class OneRowTooMany(BrownSweep):
    def __init__(self, form, hyper, rows):
        super().__init__(form, hyper, rows._replace(count=rows.count + 1))


class OnePriorForAllRows(BrownSweep):
    def __init__(self, form, hyper, rows):
        first = jax.tree.map(lambda a: a[..., :1] * np.ones_like(rows.mask), rows.priors)
        super().__init__(form, hyper, rows._replace(priors=first))


class ClippedToTheBounds(BrownSweep):
    """The coefficients are drawn freely and then moved inside, in place of a truncated draw."""

    def draw_coef(self, params, law, truth, noise):
        prior = self.form.coef
        conditional = self.coef.given([*self.rows.exact, *truth.x], truth.target, law.noise)
        free = CoefficientDraw.draw(self.coef, conditional, params.coef, noise.coef)
        return params._replace(coef=prior.restore(prior.record(free, self.rows), self.rows))


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("berkson", Misprinted),
        ("default", OneRowTooMany),
        pytest.param("row priors", OnePriorForAllRows, marks=pytest.mark.slow),
        pytest.param("bounded slopes", ClippedToTheBounds, marks=pytest.mark.slow),
    ],
)
def test_a_wrong_conditional_fails(name, wrong):
    form = Form(**FORMS[name])
    assert joint_distribution_z(form, wrong) > inv.FAIL


@pytest.mark.slow
def test_coefficient_block_is_the_papers_dense_one(x64):
    """The true y and the coefficients together are one normal vector, given the rest."""
    form = Form(**FORMS["classical, y errors"])
    model, prior, program = form.model, form.prior, program_of(form.model)
    layout, hyper, data = model.quantities, model.hyper, model.data
    state = program.start(np.uint32([1, 2]), 0, np.full(len(layout.labels), np.nan), hyper, data)
    sweep, noise = program.plan(np.uint32([3, 4]), 0, hyper, data)
    noise = jax.tree.map(lambda a: a[0], noise)

    def block(normals):
        own = {"coef": normals[:8], "w": noise.w.at[:, :ROWS].set(normals[8:].reshape(2, ROWS))}
        new = sweep.step(state, noise._replace(**own))
        values = layout.offset + layout.unit * model.priors.record(new.params, data)
        errors = jax.numpy.einsum("nij,jn->ni", form.factor[:, 2:, 2:], new.latent.w[:, :ROWS])
        return jax.numpy.concatenate([(form.y - errors).ravel(), values[:8]]), values

    root, values = jax.jit(jax.jacfwd(block, has_aux=True))(np.zeros(8 + 2 * ROWS))
    mean = jax.jit(block)(np.zeros(8 + 2 * ROWS))[0]

    scatter = inv.read_covariance(layout.split(np.array(values)[None]), "scatter", "scatter_corr")[
        0
    ]
    true_x = form.x - np.einsum("nij,jn->ni", form.factor[:, :2, :2], state.latent.u[:, :ROWS])
    design = np.kron(np.hstack([np.ones((ROWS, 1)), form.z, true_x]), np.eye(2))
    residual = np.hstack([np.eye(2 * ROWS), -design])
    names = "intercept", "coef", "slope"
    centre, spread = (
        np.concatenate([prior[n + s].ravel() for n in names]) for s in ("_mean", "_var")
    )
    y_cov = form.factor[:, 2:] @ form.factor[:, 2:].swapaxes(1, 2)
    own = linalg.block_diag(*np.linalg.inv(y_cov), np.diag(1 / spread))
    dense = np.linalg.inv(
        own + residual.T @ np.kron(np.eye(ROWS), np.linalg.inv(scatter)) @ residual
    )
    np.testing.assert_allclose(mean, dense @ own @ np.r_[form.y.ravel(), centre], atol=1e-9)
    np.testing.assert_allclose(root @ root.T, dense, atol=1e-9)


@pytest.mark.parametrize("name", FORMS)
def test_likelihood_is_the_dense_normal(name, x64):
    form = Form(**FORMS[name])
    values = {k: v[:5] for k, v in form.draw_parameters(np.random.default_rng(0)).items()}
    model, layout = form.model, form.model.quantities
    draws = (
        np.hstack([values[n].reshape(5, -1) for n in layout.blocks]) - layout.offset
    ) / layout.unit

    (ours,) = terms_of(model, model.likelihood, len(draws))(draws)
    # The model's density is that of the scaled columns.
    units = ROWS * (np.log(form.y.std(0)).sum() + np.log(form.x.std(0)).sum() * (not form.berkson))
    exact = form.log_likelihood(values, form.x, form.y)
    np.testing.assert_allclose(ours.sum(axis=1) - units, exact, rtol=1e-8)


def test_density_follows_the_wishart_prior(x64):
    form = Form(**FORMS["berkson"])
    values = {k: v[:5] for k, v in form.draw_parameters(np.random.default_rng(0)).items()}
    layout = form.model.quantities
    draws = (
        np.hstack([values[n].reshape(5, -1) for n in layout.blocks]) - layout.offset
    ) / layout.unit
    new = {"wishart_df": 2.5, "wishart_scale": [[1.0, -0.2], [-0.2, 0.5]]}
    ours = [log_densities(m, draws[None])[0] for m in (form.model.with_prior(new), form.model)]
    scatter = inv.read_covariance(values, "scatter", "scatter_corr").T
    exact = [
        stats.invwishart(p["wishart_df"], p["wishart_scale"]).logpdf(scatter)
        for p in (new, form.prior)
    ]
    np.testing.assert_allclose(np.subtract(*ours), np.subtract(*exact), rtol=1e-8)
