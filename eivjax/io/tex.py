"""LaTeX markup in a cell or a name, as plain text."""

import re

_GROUP = r"\{(?:[^{}]|\{[^{}]*\})*\}"
_INVISIBLE = re.compile(
    r"\\(?:tablenotemark|tablefootmark|tnote|footnote|label|[hv]?phantom|hspace\*?"
    rf"|(?:text|cell|row)?color)\s*{_GROUP}|\\footnotemark(?:\[\d+\])?|\\ph[nsdm](?![a-z])|\\[,!]"
)
_FOOTNOTE = re.compile(
    r"(?:\^|\\textsuperscript)\s*(?:\{(?:[a-z,*\s]|\\(?:d?dagger|d?dag|ast|star|rm|mathrm)|[{}])+\}"
    r"|[a-z*]|\\(?:d?dagger|ast|star))(?=[\s$}]*$)"
)
_STYLE = re.compile(
    r"\\(?:(?:math|text)?(?:rm|bf|it|sf|tt|sc)|text|emph|mbox|colhead|ensuremath|num|boldmath|left"
    r"|right|small|footnotesize|scriptsize|bfseries|relax)(?![a-zA-Z])"
)
_SYMBOLS = {
    **dict.fromkeys(("leq", "le", "lesssim", "leqslant", "la", "lt", "textless"), "<"),
    **dict.fromkeys(("geq", "ge", "gtrsim", "geqslant", "ga", "gt", "textgreater"), ">"),
    **dict.fromkeys(("nodata", "ldots", "cdots", "dots", "textemdash"), "..."),
    **dict.fromkeys(("times", "cdot"), "\N{MULTIPLICATION SIGN}"),
    "pm": "±",
    "textpm": "±",
    "textminus": "-",
    "odot": "sun",
}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_TIMES_TEN = re.compile(
    r"\s*[\N{MULTIPLICATION SIGN}x*·]\s*10(?:\s*\^\s*([+-]?\d+)|([⁻⁺]?[⁰¹²³⁴-⁹]+))$"
)
_SCRIPT = r"\s*([\d.,]+)\s*"
_LOW_HIGH = re.compile(rf"\s*_\s*-{_SCRIPT}\^\s*\+{_SCRIPT}")
_HIGH_LOW = re.compile(rf"\s*\^\s*\+{_SCRIPT}_\s*-{_SCRIPT}")
_MARKED = re.compile(r"[$\\^{\N{MULTIPLICATION SIGN}·]")


def plain_text(text: str) -> str:
    r"""As "M_BH" for ``$M_{\rm BH}$``. A backslash goes, and its word stays."""
    text = _STYLE.sub("", _INVISIBLE.sub("", text))
    text = re.sub(r"\\([a-zA-Z]+)", lambda m: _SYMBOLS.get(m[1], f"\0{m[1]}"), text)
    text = re.sub(r"\\[;: ]|~", " ", text)
    text = re.sub(r"\\([%&_#$])|[{}$\\]", lambda m: m[1] or "", text)
    text = re.sub(r"(?<=[a-zA-Z])\0", " ", text).replace("\0", "")
    return re.sub(r"(?<=[_^]) ", "", " ".join(text.split()))


def plain_number(text: str) -> str:
    """In the spelling of a plain cell, such as "12.5+1.3-1.1" or "(1.2±0.3)e5"."""
    if not _MARKED.search(text):
        return text
    # A leading $ alone is money, and is left for the reader to refuse.
    if text.count("$") % 2:
        return text
    text = plain_text(_FOOTNOTE.sub("", _INVISIBLE.sub("", text)))
    text = _HIGH_LOW.sub(r"+\1-\2", _LOW_HIGH.sub(r"+\2-\1", text))
    text = re.sub(r"^([<>]?\s*[+-]?)10\^([+-]?\d+)$", r"\g<1>1e\2", text)
    text = _TIMES_TEN.sub(lambda m: f"e{m[1] or m[2].translate(_SUPERSCRIPTS)}", text)
    return re.sub(r"^([+-]) ", r"\1", text)
