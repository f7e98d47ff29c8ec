import pytest

from eivjax.cli import main
from tests.support.commands import command as command


@pytest.fixture
def run(capsys):
    def call(*arguments):
        status = main(list(map(str, arguments)))
        return status, *capsys.readouterr()

    return call
