"""Small tables printed in the papers."""

from importlib.resources import files

import pandas as pd

from eivjax.errors import check_choice

__all__ = ["changepoint", "french_imports", "thermometry"]


def _read(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(f"{name}.csv").open() as file:
        return pd.read_csv(file)


def thermometry() -> pd.DataFrame:
    """Two thermometers, read side by side: Burr et al.'s first example, after Reed.

    Returns:
        14 rows of `x`, `x_err`, `y` and `y_err`.

    Examples:
        >>> import eivjax as ej
        >>> ej.datasets.thermometry().shape
        (14, 4)
    """
    return _read("thermometry")


def french_imports() -> pd.DataFrame:
    """French imports and GDP, 1949 to 1966: Usuga and Hernández's table 9, after Malinvaud.

    Returns:
        18 rows of `year`, `gdp` and `imports`.

    Examples:
        >>> import eivjax as ej
        >>> ej.datasets.french_imports().shape
        (18, 3)
    """
    return _read("french_imports")


def changepoint(name: str) -> pd.DataFrame:
    """One of Usuga and Hernández's simulated tables, whose line changes after row 20.

    Args:
        name: "ratio", "known_x" or "known_y": their tables 1, 3 and 5.

    Returns:
        60 rows of `x` and `y`.

    Raises:
        InputError: If there is no such table.

    Examples:
        >>> import eivjax as ej
        >>> ej.datasets.changepoint("ratio").shape
        (60, 2)
    """
    check_choice("table", name, ("ratio", "known_x", "known_y"))
    return _read(f"changepoint_{name}")
