"""The likelihood of sets of rows that share one true x, and one reading of it."""

from dataclasses import dataclass, replace

import numpy as np

from eivjax.models.parts.curved_forecast import curved_residuals
from eivjax.models.parts.curved_law import CurvedLaw, Weighed
from eivjax.models.parts.curved_truth import draw_x_error
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.integrated import IntegratedLikelihood
from eivjax.models.regression.likelihood import Params
from eivjax.models.regression.linked import SEED, GivenTheOthers, links_of
from eivjax.numerics.arrays import Array, Named, array_namespace
from eivjax.numerics.elementary import log_sum
from eivjax.numerics.quadrature import log_total
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.residuals import Residuals

_WIDE = 2  # The least level whose nodes also cover a set that has lost a row.


def _integrated(law: CurvedLaw, weighed: Weighed, of_y: Array) -> Array:
    terms = weighed.given.log_density + log_total(weighed.nodes, of_y + weighed.of_x)
    return log_sum(terms) if law.is_mixture else terms


@dataclass(frozen=True)
class SameXLikelihood(IntegratedLikelihood):
    """Each row's term is an equal share of its set's."""

    def _integrals(self, rows: Rows) -> tuple[bool, bool]:
        return True, rows.y_reading is not None and self.form.scatter is not None

    def is_exact(self, rows: Rows) -> bool:
        """The cheapest rule is, if all is normal."""
        plain = rows.x_reading is None and rows.y_reading is None and rows.gaps is None
        return plain and self.is_straight

    def law(self, params: Params, hyper: Named, rows: Rows) -> CurvedLaw:
        return super().law(params, hyper, rows)._replace(sets=links_of(rows).index)

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> Array:
        law = self.law(params, hyper, rows)
        weighed = law.weighed(rows.x[0], rows.y[0], rows.limits)
        terms = _integrated(law, weighed, law.pooled(weighed.of_y)) / links_of(rows).size
        return array_namespace(terms).where(rows.mask > 0, terms, 0)

    def _given_the_others(self, params: Params, hyper: Named, rows: Rows) -> Array:
        """The reading of x goes with a row only if it is the last of its set."""
        law, links = self.law(params, hyper, rows), links_of(rows)
        weighed = law.weighed(rows.x[0], rows.y[0], rows.limits)
        whole = law.pooled(weighed.of_y)
        others = _integrated(law, weighed, whole - weighed.of_y) - links.loads["x_units"]
        xp = array_namespace(others)
        terms = _integrated(law, weighed, whole) - xp.where(links.size > 1, others, 0)
        return xp.where(rows.mask > 0, terms, 0)

    def whole(self, rows: Rows, hyper: Named) -> Likelihood:
        return Likelihood(self, rows, 2 * self.passes(rows), links_rows=True)

    def by_row(self, rows: Rows, hyper: Named) -> Likelihood:
        wide = replace(self, level=max(self.level, _WIDE))
        return wide.whole(rows, hyper)._replace(function=GivenTheOthers(wide._given_the_others))

    def residuals(self, params: Params, hyper: Named, rows: Rows) -> list[Residuals]:
        """Given a draw of the true x from its posterior, the rows are independent."""
        law, x = self._finely(self.law(params, hyper, rows)), rows.x[0]
        error = draw_x_error(law, x, rows.y[0], rows.limits, np.random.default_rng(SEED))
        exact = rows._replace(x=law.true_x(x, error)[None], errors=rows.errors._replace(x=None))

        def law_of(params: Params, hyper: Named, rows: Rows) -> CurvedLaw:
            return self.law(params, hyper, rows)._replace(population=None, x_reading=None)

        return [curved_residuals(law_of, params, hyper, exact)]
