"""MkDocs hooks. Equations become MathML, which a browser draws with no script and no network."""

import html
import re

from latex2mathml.converter import convert

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_markdown(markdown: str, **_: object) -> str:
    """The site has a page for each notebook, and shows an output as plain text in its own style."""
    markdown = re.sub(r"\.ipynb\)", ".md)", markdown)
    markdown = re.sub(
        r"^```math\n(.*?)^```$", r"$$\n\1$$", markdown, flags=re.DOTALL | re.MULTILINE
    )
    return markdown.replace("\n```output\n", "\n``` { .text .output .no-copy }\n")


def on_page_content(content: str, **_: object) -> str:
    def as_mathml(found: re.Match[str]) -> str:
        math = convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")
        math = math.replace("<mi>&#x0007E;</mi>", "<mo>&#x223C;</mo>")  # The converter's \sim.
        return f'<{found[1]} class="equation">{math}</{found[1]}>'

    return _EQUATION.sub(as_mathml, content)
