"""Small tables printed in the papers."""

from importlib.resources import files

import pandas as pd

__all__ = ["thermometry"]


def thermometry() -> pd.DataFrame:
    """Burr et al.'s first example, after Reed: 14 rows of ``x``, ``x_err``, ``y`` and ``y_err``."""
    with files(__name__).joinpath("thermometry.csv").open() as file:
        return pd.read_csv(file)
