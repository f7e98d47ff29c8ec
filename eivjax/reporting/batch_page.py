"""The overview of a batch."""

import numpy as np

from eivjax.batch.result import Batch
from eivjax.reporting import drawings, paper
from eivjax.reporting.names import Names
from eivjax.reporting.page import Page, picture, render

_MOST_TROUBLES = 200


def batch_page(batch: Batch, title: str | None) -> Page:
    status, summary = batch.status(), batch.summary()
    labels = list(summary.index.unique("label")[:6])
    headings, figures = list(map(Names().heading, labels)), drawings.of_batch(batch, labels)
    trouble = status[status["message"] != ""]
    trouble = trouble.iloc[np.argsort((trouble["status"] == "converged").to_numpy(), kind="stable")]
    levels = [0.5, 0.025, 0.975]
    spread = summary["mean"].groupby("label", sort=False).quantile(np.array(levels)).unstack()
    estimates = paper.batch_estimates(batch, labels)
    latex = {"table": paper.batch_table(batch, headings, estimates)} if labels else {}
    html = render(
        "batch.html",
        title=title or f"A batch of {len(batch):,} fits",
        batch=batch,
        names=Names(),
        counts=status["status"].value_counts().to_dict(),
        warned=len(trouble.query("status == 'converged'")),
        figures=list(map(picture, figures)),
        spread=[(label, [f"{spread[p][label]:.4g}" for p in levels]) for label in labels],
        headings=headings,
        estimates=estimates,
        latex=latex,
        trouble=trouble.head(_MOST_TROUBLES).reset_index().to_dict("records"),
        more=max(len(trouble) - _MOST_TROUBLES, 0),
    )
    return Page(html, figures, latex)
