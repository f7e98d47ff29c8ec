"""The single-penalty machine beside a peer, its sweep's cost, and its memory."""

import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial.distance import pdist

import eivjax as ej
from benchmarks import spectra, tables
from benchmarks.measure import header, in_fresh_process, row, side_by_side, use_one_core
from eivjax.numerics.scan import scan_sweeps


def peer(x, y, new):
    """fastrvm, on the same standardised columns, kernel scales and number of folds."""
    from fastrvm import RVR
    from sklearn.model_selection import GridSearchCV, KFold

    centre, scale = x.mean(axis=0), x.std(axis=0, ddof=1)
    x, new = (x - centre) / scale, (new - centre) / scale
    grid = {"gamma": (np.median(pdist(x)) * 2.0 ** np.arange(-4, 7)) ** -2}
    # Its own estimate of the noise does badly on these tables, so fixed ones are tried too.
    grid = [grid, grid | {"noise_fixed": [True], "noise_std_init": [0.003, 0.01, 0.03, 0.1]}]
    folds = KFold(10, shuffle=True, random_state=0)
    search = GridSearchCV(RVR(fit_intercept=True), grid, scoring="neg_mean_squared_error", cv=folds)
    return y.mean() + y.std() * search.fit(x, (y - y.mean()) / y.std()).predict(new)


def beside_peer(name):
    for method, predict in {"SPRVM": spectra.METHODS["SPRVM"], "fastrvm": peer}.items():
        try:
            row(name, method, *spectra.held_out(name, predict))
        except ImportError:
            print("skipped: install the bench extra for fastrvm")


def curve(rows, columns=1):
    random = np.random.default_rng(0)
    x = random.normal(size=(rows, 1)) + 0.1 * random.normal(size=(rows, columns))
    return x, np.sin(2 * x.mean(axis=1)) + 0.1 * random.normal(size=rows)


def sweep_cost(rows=500, sweeps=40):
    """The rival is equation 3.4 as written, with LAPACK's Cholesky and K'K formed once."""
    x, y = curve(rows)
    model = ej.SPRVM(x, y, kernel_scale=1.0, noise_precision=50.0)
    design = np.column_stack([np.ones(rows), np.exp(-((x - x.T) ** 2))])

    @jax.jit
    def factorising(gram, shift, noise):
        def sweep(penalty, noise):
            root = jnp.linalg.cholesky(50 * gram + penalty * jnp.eye(rows + 1))
            solve = partial(jax.scipy.linalg.solve_triangular, root, lower=True)
            weights = solve(solve(50 * shift) + noise[0], trans=1)
            return 2 * noise[1] / (weights @ weights)

        return scan_sweeps(sweep, jnp.ones(()), noise, lambda penalty: penalty)[0]

    random = np.random.default_rng(0)
    noise = random.normal(size=(sweeps, rows + 1)), random.gamma((rows - 1) / 2, size=sweeps)
    arguments = design.T @ design, design.T @ y, noise
    with jax.enable_x64(True):
        slow, fast = side_by_side(
            lambda: factorising(*arguments).block_until_ready(),
            partial(ej.sample, model, draws=10_000, burn_in=0),
        )
    slow, fast = 1e6 * slow / sweeps, 1e6 * fast / 40_000
    print(
        f"\nAt n = {rows} a sweep takes {fast:.1f} µs; factorising, {slow / fast:.0f} times that."
    )


def wide_table():
    x, y = curve(60, 22_576)
    fit = ej.sample(ej.SPRVM(x, y))
    ej.sensitivity(fit, of=ej.Prediction(x[:10]))
    return fit.converged


def main():
    use_one_core()
    warnings.simplefilter("ignore", UserWarning)  # At some scales the peer keeps no vector.
    header("Table", "Method", "Error of the standardised response", "Seconds for a split")
    for name in spectra.RESPONSES:
        with tables.skipping():
            beside_peer(name)
    sweep_cost()
    print(f"60 rows of 22,576 columns peak at {in_fresh_process(wide_table)[1]:.2f} GB.")


if __name__ == "__main__":
    main()
