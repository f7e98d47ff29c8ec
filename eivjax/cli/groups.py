"""``eivjax fit --by``: one fit for each group of rows."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cyclopts import Parameter

import eivjax
from eivjax.cli import text
from eivjax.cli.json_output import FORMAT, dumps
from eivjax.cli.options import Sampling, Switch
from eivjax.cli.outputs import writing_outputs
from eivjax.cli.run import NOT_CONVERGED, write_page
from eivjax.errors import InputError, check_count
from eivjax.formatting import rounded
from eivjax.io.export import check_table_path

_MOST_SHOWN = 40


@Parameter(name="*", group="Batches")
@dataclass(frozen=True, kw_only=True)
class Grouping:
    by: str | None = None
    """Fit each group of rows that share a value in this column."""
    output: Path | None = None
    """A .csv or .parquet file for the groups' results."""
    checkpoint: Path | None = None
    """A folder for finished groups. The same command resumes from it."""
    chunk_size: int | None = None
    """The groups held in memory, and checkpointed, at a time."""
    float32: Switch = False
    """Sample in single precision, without sensitivities."""
    distributed: Switch = False
    """Share the groups among the tasks of a Slurm or MPI job."""

    def check(self, options: Sampling) -> None:
        if self.by is None and self != Grouping():
            raise InputError(
                "--output, --checkpoint, --chunk-size, --float32 and --distributed need --by."
            )
        if self.by is not None and (options.start or options.wrt or options.method == "pathwise"):
            raise InputError("--start, --wrt and --method pathwise do not go with --by.")
        if self.by is not None and options.of:
            raise InputError("--of names the result of one fit, and does not go with --by.")
        if self.by is not None and options.save:
            raise InputError("--save keeps one fit. With --by, use --output.")
        if self.chunk_size is not None:
            check_count("--chunk-size", self.chunk_size, 1)
        if self.output:
            check_table_path(self.output)


def run_groups(
    models: Mapping[str, Any], options: Sampling, grouping: Grouping, table_warnings: list[str]
) -> int:
    usable = [model for model in models.values() if not isinstance(model, InputError)]
    options.check(max((len(model.quantities.labels) for model in usable), default=1))
    if not usable:
        name, error = next(iter(models.items()))
        raise InputError(f"no group can be fitted. In {name!r}, {error}")
    import jax

    _use_every_core(len(models))
    if grouping.distributed:
        jax.distributed.initialize()
    sensitive = options.method != "none" and not grouping.float32
    batch = eivjax.sample_batch(
        models,
        **options.for_sampler(),
        sensitivity=sensitive,
        keep_draws=False,
        dtype="float32" if grouping.float32 else "float64",
        chunk_size=grouping.chunk_size,
        checkpoint=grouping.checkpoint,
    )
    if jax.process_index() == 0:
        _deliver(batch, options, grouping.output, table_warnings)
    return 0 if batch.converged else NOT_CONVERGED


def _deliver(
    batch: eivjax.Batch, options: Sampling, output: Path | None, table_warnings: list[str]
) -> None:
    with writing_outputs() as outputs:
        written = None
        if output:
            with outputs.attempt():
                batch.write(output)
                written = output
        # If the file failed, the terminal is the only place left for the results.
        most_shown = len(batch) if output and not written else _MOST_SHOWN
        with outputs.attempt():
            if options.json:
                text.show(_as_json(batch, table_warnings))
            else:
                text.show(_describe(batch, output, most_shown))
        text.warn(table_warnings + batch.warnings)
        if options.report:
            with outputs.attempt():
                write_page(batch, options)


def _use_every_core(groups: int) -> None:
    """JAX splits a program over devices, and not over the cores of one."""
    import jax

    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    flags = os.environ.get("XLA_FLAGS", "")
    chosen = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in flags
    if not chosen and groups >= cores:
        # It is too late if JAX has already run in this process, which only costs time.
        with suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", cores)


def _rows(table: Any) -> Any:
    return table.to_dict("index").items()


def _as_json(batch: eivjax.Batch, table_warnings: list[str]) -> str:
    groups: dict[str, dict[str, Any]] = {}
    for name, row in _rows(batch.status()):
        warnings, converged = row.pop("message").splitlines(), row["status"] == "converged"
        shared = {"format": FORMAT, "seed": batch.seed, "chains": batch.chains, "sensitivity": None}
        own = {"converged": converged, "warnings": warnings, "parameters": {}}
        groups[name] = shared | row | own
    for (name, label), row in _rows(batch.summary()):
        groups[name]["parameters"][label] = row
    with suppress(InputError):
        for (name, label, hyper), row in _rows(batch.sensitivities()):
            found = groups[name]["sensitivity"] or {"method": "score", "mean": {}}
            found["mean"].setdefault(label, {})[hyper] = row
            groups[name]["sensitivity"] = found
    whole = {"rows": int(batch.status()["rows"].sum()), "converged": batch.converged}
    return dumps(whole | {"warnings": table_warnings + batch.warnings, "groups": groups})


def _describe(batch: eivjax.Batch, output: Path | None, most_shown: int) -> str:
    status, summary = batch.status().head(most_shown), batch.summary()
    labels = [n for n in summary.index.unique("label") if not n.startswith("true_x")]
    rows = [["group", "rows", *labels, "status"]]
    for name, row in status.iterrows():
        own = summary.reindex([(name, label) for label in labels])
        cells = [f"{rounded(m, sd)} +/- {rounded(sd, sd)}" for m, sd in own[["mean", "sd"]].values]
        rows.append([str(name), str(row["rows"] or "-"), *cells, row["status"]])
    title = repr(batch).partition("\n")[0]
    lines = [f"{title}. Means and standard deviations:", "", *text.aligned(rows)]
    if others := len(batch) - len(status):
        lines.append(f"The other {others:,} are in {output or '--output or --json'}.")
    return "\n".join(lines)
