"""``report``: write a fit's or a batch's page and, on request, its figures and LaTeX as files."""

from pathlib import Path

from eivjax.batch.result import Batch
from eivjax.errors import InputError
from eivjax.files import check_writable, make_folder, replacing
from eivjax.numerics.entry_points import entry_point
from eivjax.reporting.batch_page import batch_page
from eivjax.reporting.fit_page import FitPage
from eivjax.reporting.page import write_figure
from eivjax.sampling.fit import Fit
from eivjax.sensitivities.result import Sensitivity
from eivjax.sensitivities.target import Of


@entry_point
def report(
    fit: Fit | Batch,
    path: str | Path,
    *,
    of: Of = None,
    title: str | None = None,
    figures: str | Path | None = None,
) -> Path:
    """Write one HTML page, which needs no network, on a fit and its robustness, or on a batch.

    Args:
        fit: What `sample` or `sample_batch` gave.
        path: The file to write. It is written whole or not at all.
        of: The result that the verdict, the sensitivities and the methods paragraph are about: a
            label, a `Prediction`, `{"name": function of the parameters}`, or a list of those. By
            default, the coefficients.
        title: The page's heading. By default, the names of the columns.
        figures: A folder, which is made if need be. It gets each figure as PDF and PNG, and the
            page's LaTeX as `table.tex`, `equation.tex`, `methods.tex` and `groups.tex`.

    Returns:
        The page's path.

    Raises:
        InputError: If a file cannot be written, or `of` cannot be used.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> ej.report(fit, "report.html", title="Two thermometers").name
        'report.html'
    """
    folder = None if figures is None else Path(figures)
    return write_report(fit, Path(path), title, figures=folder, of=of)


def write_report(
    fit: Fit | Batch,
    path: Path,
    title: str | None = None,
    found: Sensitivity | None = None,
    figures: Path | None = None,
    of: Of = None,
) -> Path:
    """``found`` spares finding the sensitivities again."""
    if isinstance(fit, Batch) and of is not None:
        raise InputError("of names the result of one fit. Leave it out for a batch.")
    if figures is not None:
        make_folder(figures)
    check_writable(path)
    page = (
        batch_page(fit, title) if isinstance(fit, Batch) else FitPage(fit, found, of).render(title)
    )
    _write(path, page.html)
    if figures is not None:
        for drawing in page.drawings:
            write_figure(drawing, figures)
        for name, text in page.latex.items():
            _write(figures / f"{name}.tex", f"{text}\n")
    return path


def _write(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, "utf-8", "backslashreplace")
