"""The single-penalty relevance vector machine as a scikit-learn estimator."""

import warnings
from typing import Self

from eivjax.errors import ResultWarning
from eivjax.inputs.columns import Table
from eivjax.models.rvm.model import SPRVM
from eivjax.numerics.arrays import Floats

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("eivjax.sklearn needs scikit-learn: install 'eivjax[sklearn]'.") from error

__all__ = ["SPRVMRegressor"]


class SPRVMRegressor(RegressorMixin, BaseEstimator):
    """The arguments are those of ``eivjax.SPRVM``, which ``fit`` leaves in ``model_``.

    Predictions are by quadrature, so they have no Monte Carlo error.
    """

    def __init__(
        self,
        kernel: str = "gaussian",
        kernel_scale: float | None = None,
        noise_precision: float | None = None,
        *,
        degree: int | None = None,
        tuning: str = "cross-validation",
        folds: int = 10,
        scale_columns: bool = True,
        prior: dict[str, float] | None = None,
    ) -> None:
        self.kernel = kernel
        self.kernel_scale = kernel_scale
        self.noise_precision = noise_precision
        self.degree = degree
        self.tuning = tuning
        self.folds = folds
        self.scale_columns = scale_columns
        self.prior = prior

    def fit(self, X: Table, y: Table) -> Self:
        X, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=5)
        self.model_ = SPRVM(X, y, **self.get_params())
        for sentence in self.model_.tuning.warnings if self.model_.tuning else ():
            warnings.warn(sentence, ResultWarning, stacklevel=2)
        return self

    def predict(self, X: Table, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The predictive mean and, on request, the standard deviation of a new observation."""
        check_is_fitted(self)
        mean, sd = self.model_.exact_prediction(validate_data(self, X, reset=False))
        return (mean, sd) if return_std else mean
