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
    """`SPRVM` as a scikit-learn estimator, for `Pipeline` and `cross_val_score`.

    Predictions are by quadrature, so they have no Monte Carlo error.

    Args:
        kernel: As for `SPRVM`.
        kernel_scale: As for `SPRVM`.
        noise_precision: As for `SPRVM`.
        degree: As for `SPRVM`.
        tuning: As for `SPRVM`.
        folds: As for `SPRVM`.
        scale_columns: As for `SPRVM`.
        prior: As for `SPRVM`.

    Attributes:
        model_: After `fit`, the `SPRVM`, which can be sampled.

    Examples:
        >>> import numpy as np
        >>> from eivjax.sklearn import SPRVMRegressor
        >>> x = np.linspace(0, 6, 30)[:, None]
        >>> machine = SPRVMRegressor(kernel_scale=1.0, noise_precision=100.0)
        >>> machine.fit(x, np.sin(x[:, 0])).predict([[1.57]]).round(1)
        array([1.])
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
        """Build the model, and tune the settings that were left out.

        Args:
            X: The predictors, `(rows, columns)`.
            y: The response.

        Returns:
            This estimator.

        Raises:
            ValueError: If the table cannot be used.
        """
        X, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=5)
        self.model_ = SPRVM(X, y, **self.get_params())
        for sentence in self.model_.tuning.warnings if self.model_.tuning else ():
            warnings.warn(sentence, ResultWarning, stacklevel=2)
        return self

    def predict(self, X: Table, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """Predict new rows.

        Args:
            X: Their predictors.
            return_std: Also give the standard deviation of a new observation.

        Returns:
            The predictive means and, on request, the standard deviations.

        Raises:
            NotFittedError: Before `fit`.
        """
        check_is_fitted(self)
        mean, sd = self.model_.exact_prediction(validate_data(self, X, reset=False))
        return (mean, sd) if return_std else mean
