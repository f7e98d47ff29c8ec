"""Formats that are known and not read, and how to get a table out of each."""

import io
import re
import zipfile

from eivjax.errors import InputError

_BY_PANDAS = "Export it with pandas: pd.{}(path).to_csv('table.csv')"
_SAVE_AS = "Export the table from it as CSV"
_STARTS = {
    rb"RD[XAB][23]\n|X\n\0\0\0[\2\3]": (
        "an R data file",
        "In R, load it and export it: write.csv(table, 'table.csv', row.names = FALSE)",
    ),
    rb"\$FL[23]@": ("an SPSS file", "In SPSS, export it with File, Save As, CSV"),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS file", _BY_PANDAS.format("read_sas")),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", "Export it with writetable(table, 'table.csv')"),
    rb"\x89HDF|CDF[\1\2\5]": (
        "an HDF5 or netCDF file, as a saved fit is",
        "If it holds a table, export that as CSV or Parquet",
    ),
    rb"\x93NUMPY": ("a NumPy array", "Export it with np.savetxt('table.csv', np.load(path))"),
    rb"ARROW1|FEA1": ("a Feather file", _BY_PANDAS.format("read_feather")),
    rb"\x80[\2-\5][\x95c\]}(]": ("a Python pickle", "Export the table with to_csv('table.csv')"),
    rb"SQLite format 3": ("an SQLite database", "Export a table with sqlite3 -header -csv"),
    rb"root\0": ("a ROOT file", _SAVE_AS),
    rb"CPYU?A \d": ("an Origin project", _SAVE_AS),
    rb"%PDF-": ("a PDF", "Copy the table into a spreadsheet, and export it as CSV"),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", "Type the table in, and save it as CSV"),
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": ("a compressed archive", "Unpack it first"),
    rb"(?is)(\xef\xbb\xbf)?\s*<(!doctype html|html|table)\b": (
        "a web page",
        "Export it with pandas: pd.read_html(path)[0].to_csv('table.csv')",
    ),
    rb"(\xef\xbb\xbf)?\s*<\?xml": ("XML", _BY_PANDAS.format("read_xml")),
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"\n]*"\s*:': ("JSON", _BY_PANDAS.format("read_json")),
}
_MEMBERS = {
    r"word/": ("a Word document", "Copy the table into a spreadsheet, and export it as CSV"),
    r"Index/.*\.iwa": ("a Numbers document", "In Numbers, export it as CSV or Excel"),
    r".*\.npy": ("an archive of NumPy arrays", "Export the table with np.savetxt"),
    r"": ("a zip archive", "Unpack it first"),
}


def _refusal(name: str, remedy: str) -> InputError:
    return InputError(f"the file is {name}, which eivjax does not read. {remedy}.")


def refuse_known(data: bytes) -> None:
    for pattern, about in _STARTS.items():
        if re.match(pattern, data[:500]):
            raise _refusal(*about)
    if data.startswith(b"PK\x03\x04"):
        names = zipfile.ZipFile(io.BytesIO(data)).namelist()
        if not any(name.lower().startswith(("xl/", "xl\\", "content.xml")) for name in names):
            kinds = (one for p, one in _MEMBERS.items() if any(re.match(p, n) for n in names))
            raise _refusal(*next(kinds, _MEMBERS[""]))
