"""Work out which of the features that ``spec`` lists a table and its options have."""

from collections.abc import Collection

import numpy as np

from eivjax.models.regression.column_errors import ColumnErrors
from eivjax.models.regression.spec import Feature, Options
from eivjax.models.regression.table import CheckedTable

_OWN_X_BARS = "x_err", "x_cov", "x_err.relative", "x_err.lower"


def features_of(
    options: Options,
    table: CheckedTable,
    x_errors: ColumnErrors,
    y_errors: ColumnErrors,
    stated: Collection[str],
    has_row_priors: bool,
) -> dict[Feature, str]:
    """Each feature with the words for it. ``stated`` names the arguments and priors given."""
    width = table.x.width
    has_missing_x = any(column < width for column in table.gap_columns.missing)
    has_x_bars = any(name in stated for name in _OWN_X_BARS)
    has_replicates = table.replicates is not None
    has_x_links = x_errors.matrix is not None or bool(x_errors.shared)
    is_x_uncertain = has_x_bars or has_replicates or has_missing_x or has_x_links
    has_limits = bool((np.abs(table.gaps) == 1).any())
    is_student_t = options.scatter_df is not None
    is_y_non_normal = has_limits or is_student_t or y_errors.is_non_normal
    shared_roles = {side.role_of(name) for side in (x_errors, y_errors) for name in side.shared}
    present = {
        Feature.CURVE: options.is_curve,
        Feature.CURVE_IN_UNCERTAIN_X: options.is_curve and is_x_uncertain,
        Feature.SEVERAL_X: width > 1,
        Feature.SEVERAL_Y: table.y.width > 1,
        Feature.NO_SCATTER: not options.scatter,
        Feature.STUDENT_T: is_student_t,
        Feature.LEARNT_DF: options.scatter_df == "learn",
        Feature.MIXTURE: options.is_mixture,
        Feature.FIXED_POPULATION: options.has_fixed_population,
        Feature.ROW_PRIORS: has_row_priors,
        Feature.BERKSON: options.is_berkson,
        Feature.CORR: "corr" in stated,
        Feature.LIMITS: has_limits,
        Feature.TWO_LIMITS: table.double_limits,
        Feature.MISSING_X: has_missing_x,
        Feature.MISSING_Y: any(column >= width for column in table.gap_columns.missing),
        Feature.REPLICATES: has_replicates,
        Feature.STATED_X_BARS: has_x_bars,
        Feature.LEARNT_SCALE: "x_err_scale_sd" in stated or "y_err_scale_sd" in stated,
        Feature.GROUPS: bool(options.varying),
        Feature.VARYING_SLOPES: "slope" in options.varying,
        Feature.VARYING_SLOPES_IN_UNCERTAIN_X: "slope" in options.varying and is_x_uncertain,
        Feature.SAME_X: "same_x" in stated,
        Feature.NON_NORMAL_SETS: "same_x" in stated and width > 1 and is_y_non_normal,
        Feature.NON_NORMAL_X: x_errors.is_non_normal,
        Feature.NON_NORMAL_Y: y_errors.is_non_normal,
        Feature.LOG_X: options.log_x,
        Feature.LOG_Y: options.log_y,
        Feature.X_COV: "x_cov" in stated,
        Feature.Y_COV: "y_cov" in stated,
        Feature.SHARED_OFFSET: bool(shared_roles - {"factor"}),
        Feature.SHARED_FACTOR: "factor" in shared_roles,
        Feature.X_MATRIX: x_errors.matrix is not None,
        Feature.Y_MATRIX: y_errors.matrix is not None,
    }
    words = {Feature.NON_NORMAL_X: x_errors.words, Feature.NON_NORMAL_Y: y_errors.words}
    return {one: words.get(one, one.value) for one, is_present in present.items() if is_present}
