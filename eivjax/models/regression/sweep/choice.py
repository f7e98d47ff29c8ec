"""Say which Gibbs sweep a line has, if any. Importing this does not import JAX."""

from dataclasses import replace

from eivjax.models.regression.form import Form
from eivjax.protocol.sweep import Gibbs


def gibbs_for(form: Form) -> Gibbs | None:
    """The sweep of a line whose errors have no covariance matrix between the rows."""
    if not _is_conjugate(form):
        return None
    if form.is_plain:
        from eivjax.models.regression.sweep.brown import BrownSweep

        return Gibbs(BrownSweep, _without_quadrature(form))
    from eivjax.models.regression.sweep.extended import ExtendedSweep

    step = _discrete_step(form)
    return Gibbs(ExtendedSweep, _without_quadrature(form), step, step is not None or form.student_t)


def _without_quadrature(form: Form) -> Form:
    """A sweep uses no rule, so a finer one must not compile it again."""
    return replace(form, level=None)


def _is_conjugate(form: Form) -> bool:
    if form.has_non_normal_x or form.has_non_normal_y:
        return False
    if form.effects is not None and any(error.role != "offset" for error in form.effects.shared):
        return False
    # These steps integrate out each row's true x by itself, which a set does not allow.
    works_row_by_row = form.is_mixture or form.gaps.all or form.factors
    return not (form.has_sets and works_row_by_row)


def _discrete_step(form: Form) -> str | None:
    if form.is_mixture:
        return "a mixture's labels"
    if form.learnt_df is not None:
        return "learnt degrees of freedom"
    return "learnt error bars" if form.factors else None
