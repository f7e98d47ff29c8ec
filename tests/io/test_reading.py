"""Tables as people save them."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import eivjax as ej
from eivjax.io import raw
from eivjax.io.table import Table
from tests.support.cases import LINE, shared_path
from tests.support.commands import read

pytestmark = pytest.mark.filterwarnings("ignore::eivjax.ResultWarning")
FLAGS = ["--x=x", "--y=y", "--x-err=x_err", "--y-err=y_err"]


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def astronomical(table, kind):
    from astropy.table import Table

    Table.from_pandas(table).write(
        buffer := io.BytesIO() if kind == "fits" else io.StringIO(), format=kind
    )
    return buffer.getvalue()


def sheets(table, engine):
    def write(buffer):
        with pd.ExcelWriter(buffer, engine=engine) as book:
            pd.DataFrame({"about": ["notes"]}).to_excel(book, sheet_name="notes")
            table.to_excel(book, sheet_name="data", startrow=2, startcol=1, index=False)

    return written(write)


def forms(t):
    clean = t.to_csv(index=False)
    head, body = clean.split("\n", 1)
    named = t.assign(name=[f"NGC {i} é" for i in range(len(t))])
    yield from {
        "tabs": named.to_csv(sep="\t"),
        "decimal commas": t.to_csv(sep=";", decimal=",", index=False),
        "quoted decimal commas": t.to_csv(decimal=",", index=False),
        "aligned": named.to_string(index=False, float_format=str),
        "header behind #": "# from a paper\n# " + t.to_csv(sep=" ", index=False),
        "title, comment and units": f"Table 1,,,\n# a, b, c, d\n{head}\n(m),s,m,s\n{body}By us\n",
        "padded and cased": f" {head.upper().replace(',', ' , ')}\n{body}",
        "repeated": t.assign(a=1, b=2).rename(columns={"a": "b"}).to_csv(index=False),
        "byte-order mark": clean.encode("utf-8-sig"),
        "UTF-16": named.to_csv(sep="\t").encode("utf-16"),
        "Windows-1252": named.to_csv().replace("\n", "\r\n").encode("cp1252"),
        "old Mac": clean.replace("\n", "\r"),
        "blank rows": "\n" + clean.replace("\n", "\n,,,\n\n"),
        "Unicode minus": clean.replace("-", "\N{MINUS SIGN}"),
        "Fortran": t.map(lambda v: f"{v:.17E}".replace("E", "D")).to_csv(index=False),
        "missing elsewhere": t.assign(z=np.resize(["NA", "", "--", "1", "n/a"], len(t))).to_csv(
            index=False
        ),
        "gzip": gzip.compress(clean.encode()),
        "Excel": sheets(t, "openpyxl"),
        "ODS": sheets(t, "odf"),
        "Parquet": t.to_parquet(),
        **{
            kind: astronomical(t, kind)
            for kind in ("ascii.ecsv", "ascii.ipac", "ascii.mrt", "fits")
        },
    }.items()


def galaxies():
    names = {"obsx": "x", "obsy": "y", "errx": "x_err", "erry": "y_err"}
    return pd.read_csv(shared_path("m_sigma.csv")).rename(columns=names)[list(LINE)].round(10)


@pytest.mark.parametrize(
    "make", [lambda: pd.DataFrame(LINE).round(4), galaxies], ids=["simulated", "galaxies"]
)
@pytest.mark.slow
def test_every_form_gives_the_same_json(command, make, monkeypatch):
    table, short = make(), ["--draws=600", "--burn-in=50", "--method=none", "--sampler=gibbs"]
    clean = table.to_csv(index=False)
    for name, flags in ("line", FLAGS), ("fit", FLAGS + short):
        expected, err = command(name, clean, *flags)
        assert expected
        assert "note" not in err
        for form, content in forms(table):
            assert command(name, content, *flags)[0] == expected, form
    expected = command("line", clean, *FLAGS)[0]
    positions = ["--x=1", "--y=col2", "--x-err=col3", "--y-err=col4"]
    assert command("line", clean.split("\n", 1)[1], *positions)[0] == expected
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(clean.encode())))
    assert command("line", type("Dash", (), {"__str__": lambda _: "-"})(), *FLAGS)[0] == expected


@pytest.mark.quick
@settings(max_examples=150)
@given(st.integers(0, 2**32), st.sampled_from([3, 30, 700]))
def test_random_dialects_read_back(seed, rows):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    values = random.normal(size=(rows, width := pick(2, 3, 6))) * 10.0 ** random.integers(
        -8, 9, width
    )
    delimiter = pick(",", ", ", "\t", ";", "|", " ", "   ")
    style = pick("{!r}", "{:.17e}", "{:+.17E}", '"{!r}"')
    decimal, minus = pick(".", "." if "," in delimiter else ","), pick("-", "\N{MINUS SIGN}")
    cells = [
        [style.format(v).replace(".", decimal).replace("-", minus) for v in row]
        for row in values.tolist()
    ]
    cells[1][0], values[1, 0] = pick("NA", "nan", "null", "--"), np.nan
    lines = [
        pick("", "#", "# ") + delimiter.join(f"c{j}" for j in range(width)),
        *map(delimiter.join, cells),
    ]
    for extra in pick([], [""], ["# a remark", ""]):
        lines.insert(random.integers(2, len(lines)), extra)
    text = pick("\n", "\r\n", "\r").join(
        [*pick([], ["Results"], ["# 2026, run 3", ""]), *lines]
    ) + pick("", "\n")
    found = read(
        pick(bytes, gzip.compress)(text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be")))
    )
    assert list(found) == [f"c{j}" for j in range(width)]
    np.testing.assert_array_equal(found, values)


PIECES = [
    *'019.,;|\t \n\n\r"#-e()<±%',
    "x",
    "NA",
    "+/-",
    "\0",
    "sep=",
    "\\",
    "1,234",
    "\x0c",
    "# %ECSV",
    "inf",
]
STARTS = [b"", b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"SIMPLE  =", b"\xff\xfe", b"\xd0\xcf\x11\xe0"]


@settings(max_examples=1500)
@given(
    st.tuples(st.sampled_from(STARTS), st.binary(max_size=100)).map(b"".join)
    | st.lists(st.sampled_from(PIECES), min_size=8, max_size=60).map("".join)
)
def test_any_bytes_give_a_table_or_our_error(content):
    try:
        found = read(content)
    except ej.InputError:
        return
    assert len(found) > 0


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        *((f"7.80{mark}0.31", {"": 7.8, "_err": 0.31}) for mark in (" ± ", "+/-", " +or- ")),
        ("7.80(31)", {"": 7.8, "_err": 0.31}),
        ("-7.8(3)e-5", {"": -7.8e-5, "_err": 3e-6}),
        ("200 ± 5%", {"": 200, "_err": 10}),
        ("7.8 +0.3/-0.2", {"": 7.8, "_err_lower": 0.2, "_err_upper": 0.3}),
        ("<1.2", {"": 1.2, "_upper": True}),
        ("1 234.5", {"": 1234.5}),
        ('"1,234.5"', {"": 1234.5}),
    ],
)
def test_cells(cell, expected):
    assert read(f"n,a\n1,{cell}\n").iloc[0, 1:].to_dict() == {
        f"a{k}": v for k, v in expected.items()
    }


def test_a_number_that_reads_two_ways():
    with pytest.raises(ej.InputError, match=r"two ways in row 1 \(line 2.*--decimal"):
        read("a\tb\n1,234\t2\n")
    assert read("a\tb\n1,234\t2\n", decimal=",")["a"][0] == 1.234
    assert read("a;b\n1,234;2,5\n")["a"][0] == 1.234
    with pytest.raises(ej.InputError, match="two ways"):
        read("a;b\n1.234;2,5\n")
    with pytest.warns(ej.ResultWarning, match="thousands"):
        assert read('a,b\n"1,234",2.5\n')["a"][0] == 1234


def test_error_bars_in_every_style(command):
    t = pd.DataFrame(LINE).assign(y=lambda t: t.y + 20)
    e = t["y_err"]
    t = t.assign(
        two=2 * e, var=e**2, w=e**-2, rel=e / t.y, pct=100 * e / t.y, low=-0.9 * e, high=1.1 * e
    )
    t["both"] = [f"{v} ± {bar}" for v, bar in zip(t.y, e, strict=True)]
    expected = ej.fit_line(t.x, t.y, y_err=e)
    styles = [
        "two --y-sigmas=2",
        "var --err-kind=variance",
        "w --y-err-kind=weight",
        "rel --err-kind=relative",
    ]
    for flags in [f"--y=y --y-err={s}" for s in (*styles, "pct --err-kind=percent", "low,high")] + [
        "--y=both"
    ]:
        found = command("line", t.to_csv(), "--x=x", "--share-of=measured", *flags.split())[0]
        assert found["mswd"] == pytest.approx(expected.mswd), flags
    assert "suggests weights" in command("line", t.to_csv(), "--x=x", "--y=y", "--y-err=w")[1]
    logged = command("line", t.to_csv(), "--x=x", "--y=y", "--y-err=2%", "--log-y", "--where=x>0")[
        0
    ]
    t = t[t.x > 0]
    assert logged["mswd"] == pytest.approx(
        ej.fit_line(t.x, np.log10(t.y), y_err=0.02 / np.log(10)).mswd
    )


def test_limits_and_text_covariates(command, monkeypatch):
    built = []
    monkeypatch.setattr(
        "eivjax.cli.measuring.run",
        lambda model, *_: built.append(model) or print("0"),
    )
    low = LINE["y"] < 0
    t = pd.DataFrame(LINE).assign(
        cell=np.char.add(np.where(low, "<", ""), LINE["y"].astype(str)), flag=low
    )
    t = t.assign(word=np.where(low, "UL", "None"), kind=np.resize(["star", "gas", "maser"], 46))
    for flags in ["--y=cell"], ["--y=y", "--y-upper=flag"], ["--y=y", "--y-upper=word=UL"]:
        command("fit", t.to_csv(), "--x=x", "--covariate=kind", *flags)
        np.testing.assert_array_equal(built[-1].predictor.gaps[:, 1], low)
    assert built[0].quantities.blocks["coef"].labels == ("coef[kind=maser]", "coef[kind=star]")
    np.testing.assert_array_equal(
        built[0].predictor.covariates.values[:3], [[0, 1], [0, 0], [1, 0]]
    )
    assert "'word=ul'" in command("fit", t.to_csv(), "--x=x", "--y=y", "--y-upper=word")[1]
    assert "is a limit" in command("line", t.to_csv(), "--x=x", "--y=cell", "--y-err=1")[1]


@pytest.mark.parametrize("rows", [5, 900])
def test_messages_give_the_line_in_the_file(command, rows):
    def table(last):
        return "Title\n\nx,y\n" + "".join(f"{i % 7 + 1},{i % 5}\n" for i in range(rows)) + last

    flags, line = ["--x=x", "--y=y", "--y-err=1"], f"line {rows + 4} of the file"
    for last, more in (
        ("1,oops", []),
        ("1,2,3", []),
        ("-1,2", ["--log-x"]),
        ("1,-999", ["--na=-999"]),
    ):
        result, err = command("line", table(last), *flags, *more)
        assert (result, line in err) == (None, True)
    assert f"-999 at {line}" in command("line", table("1,-999"), *flags)[0]["warnings"][0]
    assert "not a number" in command("line", table("1,2"), *flags, "--where=x<__import__('os')")[1]


@pytest.mark.parametrize(
    "late", ["", ",,", "# 1,2,3", "x,y,group", "1,,001", "1,<2,1.10", "1,NA,a", '1,2,"3"']
)
@pytest.mark.parametrize(("first", "end"), [("x", "\n"), ("x", "\r\n"), ("2019", "\n")])
def test_a_long_table_reads_as_a_short_one_does(late, first, end, tmp_path):
    def ending(rows):
        text = "x,y,group\n" + "1.5,2.5,007\n" * rows + f"{late}\n3,4,1.10\n"
        (path := tmp_path / "t.csv").write_text(text.replace("x", first), newline=end)
        table = Table(path, raw.Dialect())
        kept = table.subset(np.arange(rows - 1, len(table)))
        return kept.lines - rows, kept.texts(2), kept.cells(0).value, kept.cells(1).value

    np.testing.assert_equal(ending(25_000), ending(5))


def test_limits_of_size(monkeypatch):
    monkeypatch.setattr(raw, "MOST_BYTES", 10_000)
    monkeypatch.setattr(raw, "MOST_COLUMNS", 10)
    for content in b"1,2\n" * 3000, gzip.compress(b"1,2\n" * 3000), b"1," * 20:
        with pytest.raises(ej.InputError, match="over the limit"):
            read(content)


def test_the_raw_files(command):
    shapes = {
        "woodhead2019_0708-LA.csv": (None, "238U/206Pb", 73.20644),
        "xrb_lrlx_data_NSs.csv": (None, "Lx", 3.360153676e36),
        "lab_resistance_semicolon.csv": (None, "resistencia", 1.1),
        "hess2006_crab_sed.ecsv": (12, "e_ref", 0.519),
        "rebull2010_table4_mrt.txt": (215, "3.6mag", 8.54),
        "hess2007_rxj1713_ipac.dat": (None, "flux", 2.29e-10),
    }
    for name, (rows, column, first) in shapes.items():
        table = ej.read_table(shared_path(f"raw/{name}"))
        assert (table[column][0], len(table)) == (first, rows or len(table))
    flags = [
        "--x=238U/206Pb",
        "--y=207Pb/206Pb",
        "--x-err=2s abs. error",
        "--y-err=2s abs. error",
        "--sigmas=2",
    ]
    found = command(
        "line", shared_path("raw/woodhead2019_0708-LA.csv"), *flags, "--corr=corr. ceof."
    )[0]
    estimates = [found["parameters"][name]["estimate"] for name in ("intercept", "slope")]
    assert [f"{estimates[0]:.7f}", f"{estimates[1]:.9f}", f"{found['mswd']:.3f}"] == [
        "0.8914957",
        "-0.001802424",
        "1.680",
    ]
    found = command(
        "line",
        shared_path("pearson_york.csv"),
        *FLAGS[:2],
        "--x-err=w_x",
        "--y-err=w_y",
        "--err-kind=weight",
    )[0]
    assert found["mswd"] == pytest.approx(1.483294, abs=5e-7)


def test_a_workbook_with_headings_between_its_rows():
    table = ej.read_table(shared_path("raw/condon2015_tracer_blank.xlsx"), sheet="blankData")
    assert (len(table), table["alphaPb"].iloc[-1]) == (33, 0.26365)
    assert "skipped lines 21, 28, as headings" in table.attrs["notes"]


@pytest.mark.slow
def test_the_x_ray_binaries_fit_in_one_command(command):
    path = shared_path("raw/xrb_lrlx_data_NSs.csv")
    flags = "--x=Lx --y=Lr --x-err=Lx_ler,Lx_uer --y-err=Lr_ler,Lr_uer --y-upper=uplim=Lr"
    found, notes = command("fit", path, *flags.split(), "--log-x", "--log-y", "--method=none")
    table = pd.read_csv(path)
    limits = table["uplim"] == "Lr"
    assert (found["rows"], found["converged"]) == (len(table), True)
    assert f"found {limits.sum()} limits" in notes
    # The scatter dwarfs the error bars, so a censored least-squares fit is close.
    x, y = np.log10(table["Lx"]) - 36, np.log10(table["Lr"]) - 28

    def misfit(p):
        law = stats.norm(p[0] + p[1] * x, np.exp(p[2]))
        return -np.where(limits, law.logcdf(y), law.logpdf(y)).sum()

    slope = found["parameters"]["slope"]
    assert abs(slope["mean"] - optimize.minimize(misfit, [0, 0, 0]).x[1]) < slope["sd"] / 2


def test_other_libraries_columns():
    import polars as pl
    from astropy import units as u
    from astropy.table import MaskedColumn, QTable
    from astropy.utils.masked import Masked

    x, y, x_err, y_err = LINE.values()
    expected, frame = ej.fit_line(**LINE).mswd, pl.DataFrame(LINE)
    assert (
        ej.fit_line(frame["x"], frame.select("y"), x_err=frame["x_err"], y_err=y_err).mswd
        == expected
    )
    table = QTable({"x": x * u.km, "error": 1000 * x_err * u.m})
    assert ej.fit_line(table["x"], y, x_err=table["error"], y_err=y_err).mswd == pytest.approx(
        expected
    )
    model = ej.EIVRegression(table[["x"]], y, x_err=table[["error"]])
    np.testing.assert_allclose(
        model.data.errors.x, ej.EIVRegression(x, y, x_err=x_err).data.errors.x
    )
    fit = ej.sample(
        ej.EIVRegression(table["x"], y, x_err=x_err, y_err=y_err),
        draws=600,
        burn_in=50,
        sampler="gibbs",
    )
    pd.testing.assert_frame_equal(ej.predict(fit, [500] * u.m), ej.predict(fit, [0.5]))
    with pytest.raises(ej.InputError, match="does not convert"):
        ej.fit_line(table["x"], y, x_err=1 * u.s)
    hidden = np.arange(46) == 3
    masked = np.ma.array(x, mask=hidden)
    nulls = pl.Series(masked.tolist()), pd.Series(masked.tolist(), dtype="Float64")
    for column in masked, list(masked), MaskedColumn(masked), Masked(x * u.m, hidden), *nulls:
        with pytest.raises(ej.InputError, match="no value in row 4"):
            ej.EIVRegression(column, y)
