"""Many small tables beside a loop over NumPyro's NUTS. With --device, on a GPU or on every core."""

import argparse
import time
from functools import partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

import eivjax as ej
from benchmarks.measure import header, in_fresh_process, row, side_by_side, timed, use_one_core
from benchmarks.tables import SIMULATED
from eivjax.batch import devices

LONGEST, SAMPLE, TARGET = 80, 60, 400


def simulated(count):
    """The moderate case, with 20 to 80 rows."""
    random, (x_err, y_err, scatter) = np.random.default_rng(0), SIMULATED["moderate"]
    true_x = random.normal(size=(count, LONGEST))
    bars = {
        n: e * random.uniform(0.5, 1.5, true_x.shape)
        for n, e in (("x_err", x_err), ("y_err", y_err))
    }
    y = random.normal(1 + 2 * true_x, np.hypot(scatter, bars["y_err"]))
    return {
        "x": random.normal(true_x, bars["x_err"]),
        "y": y,
        **bars,
        "rows": random.integers(20, 81, count),
    }


def ours(count, dtype="float64"):
    """The first, short batch compiles what the second needs, but for its rarest shapes."""
    run = partial(ej.sample_batch, dtype=dtype)
    _, compilation = timed(lambda: run(ej.EIVStack(**simulated(2000))))
    tables = simulated(count)
    batch, seconds = timed(lambda: run(ej.EIVStack(**tables)))
    slopes, status = batch.summary().xs("slope", level="label"), batch.status()
    covered = np.mean((slopes["q2.5"] < 2) & (slopes["q97.5"] > 2))
    return (
        1e3 * seconds / count,
        compilation,
        f"{covered:.2%}",
        f"{np.mean(status['status'] == 'converged'):.2%}",
    )


def shares(listed):
    """The host's share of the CPU time, and with an accelerator's sizes on four devices, the share
    of padding and the most fits that a device gets over the fewest.
    """
    tables, calls, on_device = ej.EIVStack(**simulated(4000)), [], []
    source = [tables[i] for i in range(len(tables))] if listed else tables
    each_fit, call = devices.each_fit, devices.ForEachFit.__call__

    def waited_for(*arguments):
        start = time.process_time()
        found = jax.block_until_ready(each_fit(*arguments))
        on_device.append(time.process_time() - start)
        return found

    def counted(self, static, cost, *arguments):
        calls.append((cost, len(jax.tree.leaves(arguments)[0])))
        return call(self, static, cost, *arguments)

    run = partial(ej.sample_batch, source, sensitivity=listed)
    run()
    with (
        mock.patch.object(devices, "each_fit", waited_for),
        mock.patch.object(devices.ForEachFit, "__call__", counted),
        mock.patch(
            "eivjax.batch.chunk._overlapped", lambda work, made: ((f, work(f)) for f in made)
        ),
    ):
        start = time.process_time()
        run()
        host = 1 - sum(on_device) / (time.process_time() - start)
    real, padded = np.zeros((2, 4))
    for cost, count in calls:
        width, capacity = devices.sizes_for("gpu", cost, -(-count // 4))
        for dealt in devices.deal(count, 4, capacity):
            fits = np.array(list(map(len, dealt)))
            real, padded = real + cost * fits, padded + cost * width * -(-fits // width)
    return f"{host:.0%}", f"{1 - real.sum() / padded.sum():.0%}", real.max() / real.min()


def sorting():
    """Milliseconds to sort one fit's draws, by NumPy and by XLA: why that stays on the host."""
    draws, compiled = np.random.default_rng(0).normal(size=(200, 5, 1900)), jax.jit(jnp.sort)
    with jax.enable_x64(True):
        sorts = [partial(_fetch, sort, [draws]) for sort in (np.sort, compiled)]
        return [1e3 * seconds / len(draws) for seconds in side_by_side(*sorts)]


def _model(signed, x, y, x_var, y_var, mask):
    """The default model on standardised columns, with the true x integrated out.

    A ``signed`` scatter spares NUTS the long tail that its logarithm has when it may be zero.
    """
    level, slope, mean = (numpyro.sample(n, dist.Normal(0, 10)) for n in ("level", "slope", "mean"))
    half_t = dist.FoldedDistribution(dist.StudentT(2.0))
    scatter = numpyro.sample("scatter", dist.StudentT(2.0) if signed else half_t)
    spread = numpyro.sample("spread", half_t)
    shrink = spread**2 / (spread**2 + x_var)
    line = level + slope * (mean + shrink * (x - mean))
    terms = dist.Normal(mean, jnp.sqrt(spread**2 + x_var)).log_prob(x)
    terms += dist.Normal(line, jnp.sqrt(scatter**2 + y_var + slope**2 * shrink * x_var)).log_prob(y)
    numpyro.factor("rows", terms @ mask)


def peer(warm_up, signed, draws=1000):
    """Milliseconds for a table: one chain, charged only for 400 effective draws."""

    def chain(key, *table, draws):
        start = {"level": 0.0, "slope": 0.9, "mean": 0.0, "scatter": 0.3, "spread": 1.0}
        kernel = NUTS(
            partial(_model, signed), dense_mass=True, init_strategy=init_to_value(values=start)
        )
        mcmc = MCMC(kernel, num_warmup=warm_up, num_samples=draws, progress_bar=False)
        mcmc.run(key, *table)
        found = mcmc.get_samples()
        return jnp.stack(list((found | {"scatter": jnp.abs(found["scatter"])}).values()), axis=1)

    tables, seconds = simulated(SAMPLE), []
    short, long = (jax.jit(partial(chain, draws=d)) for d in (1, draws))
    with jax.enable_x64(True), numpyro.validation_enabled(False):
        for i, rows in enumerate(tables["rows"]):
            x, y, x_err, y_err = (tables[name][i] for name in ("x", "y", "x_err", "y_err"))
            (x, x_err), (y, y_err) = (
                ((v - v[:rows].mean()) / v[:rows].std(), e / v[:rows].std())
                for v, e in ((x, x_err), (y, y_err))
            )
            table = jax.random.key(i), x, y, x_err**2, y_err**2, 1.0 * (np.arange(LONGEST) < rows)
            (_, warming), (found, whole) = (timed(partial(_fetch, f, table)) for f in (short, long))
            seconds.append(
                warming + (whole - warming) * TARGET / ej.diagnostics.ess(found[None], "mean").min()
            )
    return 1e3 * np.median(seconds[1:]), 1e3 * np.mean(seconds[1:])


def _fetch(function, arguments):
    return np.asarray(function(*arguments))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--device", action="store_true", help="time eivjax alone, in both precisions"
    )
    titles = "ms for a table", "First call (s)", "Slope covered", "Converged", "Peak memory (GB)"
    if parser.parse_args().device:
        print(jax.devices())
        header("Precision", *titles[:-1])
        for dtype in "float64", "float32":
            row(dtype, *ours(100_000, dtype))
        return
    use_one_core()
    header("Tables", *titles)
    times = []
    for count in 10_000, 100_000:
        result, memory = in_fresh_process(ours, count)
        row(f"{count:,}", *result, memory)
        times.append(result[0])
    header("4,000 tables", "The host's CPU time", "Padding", "Busiest device over the least")
    for name, listed in ("A stack", False), ("A list, with sensitivities", True):
        row(name, *in_fresh_process(shares, listed)[0])
    header("Sorting a fit's draws by NumPy (ms)", "By XLA")
    row(*sorting())
    header("NUTS warm-up", "Scatter", "Median ms for a table", "Mean", "Mean over eivjax's")
    for warm_up, signed in (150, True), (500, True), (500, False):
        median, mean = peer(warm_up, signed)
        row(warm_up, "signed" if signed else "positive", median, mean, mean / times[0])


if __name__ == "__main__":
    main()
