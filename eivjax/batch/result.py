"""The result of ``sample_batch``."""

from collections import defaultdict
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from eivjax.errors import InputError
from eivjax.io.export import write_table
from eivjax.numerics.arrays import Floats
from eivjax.numerics.entry_points import entry_points

Chunk: TypeAlias = dict[str, Any]
"""Columns named ``table/column``, and each kept fit's ``draws/position/name``."""

_SUMMARY = "mean", "sd", "q2.5", "q50", "q97.5", "mcse", "ess", "r_hat"
_NAMED = 10


@entry_points
class Batch:
    """Many fits, each under its key or its position. ``sample_batch`` makes one.

    Attributes:
        seed: The seed of the run.
        chains: The chains of each fit.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> true_x, u, e = np.random.default_rng(0).normal(size=(3, 5, 30))
        >>> stack = ej.EIVStack(true_x + 0.3 * u, 2 * true_x + 0.6 * e, x_err=0.3)
        >>> batch = ej.sample_batch(stack)
        >>> batch.summary().xs("slope", level="label")["mean"].round().tolist()
        [2.0, 2.0, 2.0, 2.0, 2.0]
    """

    def __init__(
        self, names: list[Any] | range, chunks: list[Chunk], seed: int, chains: int
    ) -> None:
        self._names = pd.Index(names, name="fit", tupleize_cols=False)
        self.seed, self.chains = seed, chains
        self._draws: dict[int, dict[str, Floats]] = defaultdict(dict)
        frames = defaultdict(list)
        for chunk in chunks:
            tables: dict[str, dict[str, Any]] = defaultdict(dict)
            for key, values in chunk.items():
                table, _, column = key.partition("/")
                if table == "draws":
                    position, _, name = column.partition("/")
                    self._draws[int(position)][name] = values
                else:
                    tables[table][column] = values
            for table, columns in tables.items():
                frames[table].append(pd.DataFrame(columns).sort_values("fit", kind="stable"))
        self._tables = {name: pd.concat(parts, ignore_index=True) for name, parts in frames.items()}

    def __len__(self) -> int:
        return len(self._names)

    def _named(self, table: pd.DataFrame, *levels: str) -> pd.DataFrame:
        return table.assign(fit=self._names[table["fit"].to_numpy(int)]).set_index(["fit", *levels])

    def status(self) -> pd.DataFrame:
        """How each fit went.

        Returns:
            Its `status`, `rows`, `sampler`, `draws`, `burn_in` and `message`. The status is
            "converged", "not converged", "failed" (a draw was not finite) or "refused".
        """
        return self._named(self._tables["status"])

    def summary(self) -> pd.DataFrame:
        """The estimates of all the fits.

        Returns:
            A table as a fit's, indexed by (fit, label). A failed or refused fit has no rows.
        """
        empty = pd.DataFrame(columns=["fit", "label", *_SUMMARY])
        return self._named(self._tables.get("summary", empty), "label")

    def sensitivities(self) -> pd.DataFrame:
        """The derivatives of each posterior mean, by the score.

        Returns:
            The `value`, `mcse` and `shift`, indexed by (fit, label, hyperparameter).

        Raises:
            InputError: If the batch was sampled without them.
        """
        if "sensitivities" not in self._tables:
            raise InputError("this batch has no sensitivities. Sample it with sensitivity=True.")
        return self._named(self._tables["sensitivities"], "label", "hyperparameter")

    def draws(self, fit: Any) -> dict[str, Floats]:
        """One fit's draws.

        Args:
            fit: Its key, or its position.

        Returns:
            Arrays `(chain, draw, ...)` by name.

        Raises:
            InputError: If there is no such fit, or its draws were not kept.
        """
        if fit not in self._names:
            raise InputError(f"the batch has no fit named {fit!r}.")
        if (
            position := int(self._names.get_indexer(pd.Index([fit], tupleize_cols=False))[0])
        ) not in self._draws:
            raise InputError(f"{fit!r} has no draws. If it ran, sample with keep_draws=True.")
        return self._draws[position]

    @property
    def converged(self) -> bool:
        """Whether every fit did."""
        return bool((self._tables["status"]["status"] == "converged").all())

    @property
    def warnings(self) -> list[str]:
        """The first few fits that have something to say, the worst first."""
        status = self.status().query("message != ''")
        status = status.iloc[
            np.argsort((status["status"] == "converged").to_numpy(), kind="stable")
        ]
        lines = [
            f"{name!r} ({row['status']}): {' '.join(row['message'].splitlines())}"
            for name, row in status.head(_NAMED).iterrows()
        ]
        if len(status) > _NAMED:
            lines.append(f"{len(status) - _NAMED:,} more fits have warnings.")
        return lines

    def write(self, path: str | Path) -> None:
        """A tidy CSV or Parquet file: one row for each fit and label, with the fit's status.

        Sensitivities go beside it, in a file whose name ends in ``-sensitivities``.

        Args:
            path: A name that ends in `.csv` or `.parquet`.

        Raises:
            InputError: If the file cannot be written.
        """
        path = Path(path)
        table = self.status().reset_index().merge(self.summary().reset_index(), "left", "fit")
        write_table(table[["fit", "label", *_SUMMARY, *self.status()]], path)
        if "sensitivities" in self._tables:
            write_table(
                self.sensitivities().reset_index(), path.with_stem(f"{path.stem}-sensitivities")
            )

    def __repr__(self) -> str:
        counts = self._tables["status"]["status"].value_counts()
        title = f"Batch of {len(self):,} fits: " + ", ".join(
            f"{n:,} {s}" for s, n in counts.items()
        )
        return "\n".join([title, *(f"warning: {w}" for w in self.warnings)])
