"""``eivjax report``, and how every command opens a saved fit."""

from __future__ import annotations

from pathlib import Path

import eivjax
from eivjax.cli import text
from eivjax.cli.run import NOT_CONVERGED
from eivjax.errors import InputError
from eivjax.files import check_output


def open_fit(saved: Path) -> eivjax.Fit:
    """One whose whole model is in the file."""
    fit = eivjax.load(saved)
    if fit.model.predictor is None:
        raise InputError(
            f"{saved} is the fit of your own code, which a file cannot hold. Open it in Python "
            "with load(path, model=...)."
        )
    return fit


def report(saved: Path, /, *, output: Path | None = None, figures: Path | None = None) -> int:
    """Write the HTML report of a saved fit.

    Args:
        saved: A file that --save wrote.
        output: The page. By default it is beside the fit, and ends in .html.
        figures: A folder for its figures as PDF and PNG, and for its LaTeX.
    """
    output = output or saved.with_suffix(".html")
    check_output(output, saved)
    fit = eivjax.load(saved)
    text.show(f"Report: {eivjax.report(fit, output, figures=figures).resolve()}")
    return 0 if fit.converged else NOT_CONVERGED
