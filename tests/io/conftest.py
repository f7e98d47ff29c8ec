from tests.support.commands import command as command
from tests.support.models_of_commands import model_of_fit as model_of_fit
