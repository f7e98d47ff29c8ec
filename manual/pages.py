"""A Markdown page as examples, each with the output and the figures that the page shows for it."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_EXAMPLE = re.compile(
    r"^```(?P<language>python|console)\n(?P<body>.*?)^```\n"
    r"(?:\n```output\n(?P<output>.*?)^```\n)?"
    r"(?P<images>(?:\n!\[[^\]]*\]\([\w/]*figures/[\w-]+\.png\)\n)*)",
    re.DOTALL | re.MULTILINE,
)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.MULTILINE)
_NUMBER = re.compile(r"([-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")
_TOLERANCE = 0.02


class Example(NamedTuple):
    """``output`` is None if the page shows none. A console block holds one command."""

    language: str
    code: str
    output: str | None
    images: list[tuple[str, str]]
    """Each one's description and path."""

    def __str__(self) -> str:
        if self.language == "console":
            return f"```console\n$ {self.code}\n{self.output or ''}```\n"
        output = f"\n```output\n{self.output}```\n" if self.output else ""
        images = "".join(f"\n![{words}]({path})\n" for words, path in self.images)
        return f"```python\n{self.code}```\n{output}{images}"


def examples_in(text: str) -> Iterator[Example]:
    for found in _EXAMPLE.finditer(text):
        if found["language"] == "python":
            images = re.findall(r"!\[([^\]]*)\]\((.*)\)", found["images"])
            yield Example("python", found["body"], found["output"], images)
        elif command := _COMMAND.match(found["body"]):
            yield Example("console", command[1], found["body"][command.end() :] or None, [])
        else:
            raise ValueError(f"a console block must begin with '$ ': {found['body']}")


def with_examples(text: str, examples: Sequence[Example]) -> str:
    fresh = iter(examples)

    def written(found: re.Match[str]) -> str:
        return str(next(fresh)) + (found["images"] if found["language"] == "console" else "")

    return _EXAMPLE.sub(written, text)


def _close(shown: str, found: str) -> bool:
    digits, _, power = shown.partition("e")
    last_place = 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
    a, b = (float(number.replace(",", "")) for number in (shown, found))
    rounding = 1.5 * last_place if "." in digits else 0
    return abs(a - b) <= max(_TOLERANCE * abs(a), rounding)


def agrees(shown: str, found: str) -> bool:
    """The same words, and numbers that differ by no more than another processor might cause."""
    a, b = (_NUMBER.split(text) for text in (shown, found))
    words = ([part.split() for part in parts[::2]] for parts in (a, b))
    return next(words) == next(words) and all(map(_close, a[1::2], b[1::2]))
