"""Small tables printed in the papers."""

from importlib.resources import files

import pandas as pd

from eivjax.errors import check_choice

__all__ = ["changepoint", "french_imports", "thermometry"]


def _read(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(f"{name}.csv").open() as file:
        return pd.read_csv(file)


def thermometry() -> pd.DataFrame:
    """Burr et al.'s first example, after Reed: 14 rows of ``x``, ``x_err``, ``y`` and ``y_err``."""
    return _read("thermometry")


def french_imports() -> pd.DataFrame:
    """``year``, ``gdp`` and ``imports``, 1949 to 1966: Usuga and Hernández, after Malinvaud."""
    return _read("french_imports")


def changepoint(name: str) -> pd.DataFrame:
    """Usuga and Hernández's simulated ``x`` and ``y``, which change after row 20 of 60.

    ``name`` is "ratio", "known_x" or "known_y": their tables 1, 3 and 5.
    """
    check_choice("table", name, ("ratio", "known_x", "known_y"))
    return _read(f"changepoint_{name}")
