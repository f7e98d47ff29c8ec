"""Each group's mean x as a covariate, so that the slope is that within groups (Mundlak 1978).

They enter the line alone. The true x is not regressed on them, since they are made of its errors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns, Table, column_keys, has_names, is_tabular, read_like
from eivjax.inputs.groups import Groups
from eivjax.inputs.units import in_units_of
from eivjax.models.regression.table import CheckedTable
from eivjax.numerics.arrays import Floats
from eivjax.protocol.forecast import MISSING

_NO_SPREAD = 1e-9


@dataclass(frozen=True)
class GroupMeans:
    """``table`` has the user's own covariates alone."""

    table: CheckedTable
    groups: Groups

    @cached_property
    def titles(self) -> tuple[str, ...]:
        return tuple(f"group_mean_{title}" for title in self.table.x.titles)

    @cached_property
    def _means(self) -> Floats:
        """``(groups, predictors)``. A group with no measured x gets the mean of the table."""
        x = self.table.x.values
        is_measured = self.table.gaps[:, : x.shape[1]] != MISSING
        sums, counts = (
            np.transpose([np.bincount(self.groups.index, column) for column in values.T])
            for values in (x * is_measured, is_measured)
        )
        return np.where(counts > 0, sums / np.maximum(counts, 1), x.mean(axis=0))

    def check(self) -> None:
        x = self.table.x
        if len(self.groups.names) < x.width + 2:
            raise InputError(
                f"group_means needs {x.width + 2} or more groups. With fewer, give "
                f"{self.groups.title!r} as a covariate in place of groups."
            )
        within = (x.values - self._means[self.groups.index]).var(axis=0)
        least = _NO_SPREAD * x.values.var(axis=0)
        for at, title in enumerate(x.titles):
            if within[at] < least[at]:
                raise InputError(
                    f"{title!r} does not vary within the groups, so it has no slope there. Leave "
                    "out group_means, or give that column as a covariate."
                )
            if self._means[:, at].var() < least[at]:
                raise InputError(
                    f"every group has the same mean {title!r}, so its slope is that within the "
                    "groups already. Leave out group_means, or give that column as a covariate."
                )

    def _beside(self, covariates: Floats, means: Floats) -> Columns:
        stated = self.table.covariates
        rows = max(len(covariates), len(means))
        if {len(covariates), len(means)} - {1, rows}:
            raise InputError(f"covariates has {len(covariates)} rows, and groups {len(means)}.")
        parts = [np.broadcast_to(part, (rows, part.shape[1])) for part in (covariates, means)]
        titles = (*stated.titles, *self.titles)
        axis = [*(stated.axis or stated.titles), *self.titles]
        blank = ("",) * len(self.titles)
        units = stated.units and stated.units + blank
        return Columns(
            np.hstack(parts), axis, titles, units, stated.origins and stated.origins + blank
        )

    @property
    def covariates(self) -> Columns:
        """Those of the fitted rows, with the means last."""
        return self._beside(self.table.covariates.values, self._means[self.groups.index])

    def _has_means(self, covariates: Table) -> bool:
        stated = self.table.covariates
        if covariates is None or not stated.width:
            return covariates is not None
        if isinstance(covariates, Columns):
            return covariates.width > stated.width
        if is_tabular(covariates):
            return set(self.titles) <= set(map(str, column_keys(covariates)))
        return np.shape(covariates)[1:] == (stated.width + len(self.titles),)

    def completed(self, covariates: Table, labels: Table) -> Table:
        """Add their groups' means to the covariates of new rows, unless the user gave those too."""
        stated = self.table.covariates
        places = self.groups.find(labels, 1 if np.ndim(labels) == 0 else len(labels))
        if self._has_means(covariates):
            return covariates
        if (places < 0).any():
            raise InputError(
                "the fit's line depends on each group's mean x. Name a fitted group, or give a new "
                f"group's mean as the covariate {self.titles[0]!r}, after any others."
            )
        own = np.zeros((1, 0))
        if stated.width:
            given = in_units_of(covariates, stated, "covariates")
            own = read_like(given, "covariates", stated.titles, has_names(stated)).values
        return self._beside(own, self._means[places])
