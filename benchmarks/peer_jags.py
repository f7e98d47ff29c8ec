"""Run JAGS, and its form of the line with a fixed population."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Result, timed

MODEL = """
model {
  intercept ~ dnorm(intercept_mean, 1 / intercept_var)
  slope ~ dnorm(slope_mean, 1 / slope_var)
  precision ~ dgamma(wishart_df / 2, wishart_scale / 2)
  for (i in 1:length(x)) {
    true_x[i] ~ dnorm(true_x_mean, 1 / true_x_var)
    x[i] ~ dnorm(true_x[i], 1 / x_err[i]^2)
    RESPONSE
  }
}
"""
SAMPLED = """true_y[i] ~ dnorm(intercept + slope * true_x[i], precision)
    y[i] ~ dnorm(true_y[i], 1 / y_err[i]^2)"""
INTEGRATED = "y[i] ~ dnorm(intercept + slope * true_x[i], 1 / (1 / precision + y_err[i]^2))"
# Which is fastest depends on the table, so all are run.
SETTINGS = {
    "plain": (SAMPLED, False),
    "glm": (SAMPLED, True),
    "true y integrated": (INTEGRATED, False),
}
NAMES = "intercept", "slope", "precision"


def available() -> bool:
    return shutil.which("jags") is not None


def _dump(values) -> str:
    return "".join(
        f'"{n}" <- c({", ".join(map(repr, np.ravel(v).tolist())).replace("nan", "NA")})\n'
        for n, v in values.items()
    )


def _execute(folder: Path, lines: list[str]) -> float:
    (folder / "script").write_text("\n".join([*lines, "exit", ""]))
    return timed(
        lambda: subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
    )[1]


def run(table, prior, start, setting, draws) -> Result:
    response, glm = SETTINGS[setting]
    first = {name: start[name] for name in ("intercept", "slope")}
    first |= {"precision": start["scatter"] ** -2, "true_x": table["x"]}
    data = table | {n: v for n, v in prior.items() if n in MODEL}
    result = run_model(MODEL.replace("RESPONSE", response), data, first, NAMES, draws, glm)
    return result._replace(draws=result.draws | {"scatter": result.draws["precision"] ** -0.5})


def run_model(model, data, first, names, draws, glm=False, chains=2) -> Result:
    """The time to start JAGS, build its graph and write its output is left out."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model").write_text(model)
        (folder / "data").write_text(_dump(data))
        setup = ["load glm"] * glm + [
            'model in "model"',
            'data in "data"',
            f"compile, nchains({chains})",
        ]
        for chain in range(1, chains + 1):
            seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {chain}\n'
            (folder / f"start{chain}").write_text(seed + _dump(first))
            setup.append(f'parameters in "start{chain}", chain({chain})')
        setup.append("initialize")
        sampling = [f"update {draws // 20}", *(f"monitor {n}" for n in names), f"update {draws}"]
        compilation = min(_execute(folder, setup) for _ in range(3))
        seconds = _execute(folder, setup + sampling) - compilation
        _execute(folder, [*setup, *sampling, "coda *"])
        order = pd.read_csv(folder / "CODAindex.txt", sep=r"\s+", header=None)[0]
        values = np.stack(
            [np.loadtxt(folder / f"CODAchain{c + 1}.txt")[:, 1] for c in range(chains)]
        )
    series = values.reshape(chains, len(order), -1).swapaxes(1, 2)
    found = {name: series[..., order.str.partition("[")[0] == name] for name in names}
    return Result(found, seconds, compilation)
