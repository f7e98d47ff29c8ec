"""Text, numbers and tables as LaTeX that needs no package. A user's text stays text."""

import re
import unicodedata
from collections.abc import Sequence

from eivjax.formatting import printable

# fmt: off
_GREEK = {
    "alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa", "lambda",
    "mu", "nu", "xi", "pi", "rho", "sigma", "tau", "upsilon", "phi", "chi", "psi", "omega", "Gamma",
    "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega",
}
# fmt: on
_SPECIAL = {
    **{c: f"\\{c}" for c in "#$%&_{}"},
    # After a row's end, a bracket or a star would be read as part of that command.
    **{c: f"{{{c}}}" for c in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "\N{PLUS-MINUS SIGN}": r"$\pm$",
    "\N{MINUS SIGN}": "$-$",
    "\N{SUN}": r"$\odot$",
}


def _character(c: str) -> str:
    if letter := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(c, "")):
        name = letter[2].lower().replace("lamda", "lambda")
        if (name := name if letter[1] == "SMALL" else name.title()) in _GREEK:
            return f"$\\{name}$"
    return _SPECIAL.get(c, c)


def text(words: str) -> str:
    escaped = "".join(map(_character, printable(words)))
    # TeX would join two hyphens into a dash, and two quotes or commas into a double quote.
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)


def symbol(name: str) -> str:
    """A name within mathematics."""
    if name in _GREEK:
        return f"\\{name} "
    return name if re.fullmatch("[A-Za-z]", name) else f"\\textrm{{{text(name)}}}"


def numbers(written: str) -> str:
    """Our own figures, such as "1.2e+36 ± 3e+34", within mathematics."""
    powers = re.sub(r"(?<=\d)e([+-]\d+)", lambda m: f" \\times 10^{{{int(m[1])}}}", written)
    return powers.replace("±", r"\pm")


def table(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """The caption and the header are plain text, and the cells already LaTeX."""
    lines = [
        r"\begin{table}",
        r"\centering",
        f"\\caption{{{text(caption)}}}",
        f"\\begin{{tabular}}{{l{'c' * (len(header) - 1)}}}",
        r"\hline",
        " & ".join(map(text, header)) + r" \\",
        r"\hline",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines)
