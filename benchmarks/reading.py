"""A clean CSV file of a million rows, beside ``pandas.read_csv``."""

import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

import eivjax as ej
from benchmarks import tables
from benchmarks.measure import header, in_fresh_process, row, side_by_side, use_one_core


def compare(one_core, path):
    if one_core:
        use_one_core()
    return side_by_side(partial(ej.read_table, path), partial(pd.read_csv, path), repeats=11)


def main():
    table = pd.DataFrame(tables.line_table("moderate", 1_000_000))
    header("Digits", "Cores", "read_table (s)", "pandas (s)", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        for digits in 4, 17:
            table.to_csv(
                path := Path(folder) / "table.csv", index=False, float_format=f"%.{digits}g"
            )
            for cores in "all", "one":
                (ours, peer), _ = in_fresh_process(compare, cores == "one", path)
                row(digits, cores, ours, peer, ours / peer)


if __name__ == "__main__":
    main()
