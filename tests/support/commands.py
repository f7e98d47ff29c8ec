"""Commands that run in this process, on a file or on its content."""

import io
import json

import pytest

import eivjax as ej
from eivjax.cli import main


def read(text, **options):
    return ej.read_table(io.BytesIO(text.encode() if isinstance(text, str) else text), **options)


@pytest.fixture
def command(tmp_path, capsys):
    def run(name, content, *flags):
        path = content
        if isinstance(content, str | bytes):
            (path := tmp_path / "table").write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        status = main([name, str(path), *flags, "--json"])
        out, err = capsys.readouterr()
        return json.loads(out) if status != 2 else None, err

    return run
