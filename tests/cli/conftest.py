import pytest

from eivjax.cli import main
from tests.support.commands import command as command
from tests.support.models_of_commands import model_of_fit as model_of_fit


@pytest.fixture
def run(capsys):
    def call(*arguments):
        status = main(list(map(str, arguments)))
        return status, *capsys.readouterr()

    return call
