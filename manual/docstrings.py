"""A Griffe extension, so that the reference reads two short forms that the docstrings use."""

import re
import textwrap

import griffe


class ShortForms(griffe.Extension):
    """An example may end a docstring with no heading, and a list of names may wrap."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring is None:
            return
        text = obj.docstring.value
        while (joined := re.sub(r"(?m)^( {4}(?:\w+, )*\w+,)\n +", r"\1 ", text)) != text:
            text = joined
        before, prompt, example = text.partition("\n\n>>> ")
        if prompt:
            text = f"{before}\n\nExamples:\n{textwrap.indent(f'>>> {example}', '    ')}"
        obj.docstring.value = text
