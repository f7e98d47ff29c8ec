"""The command line. It does no statistics, and loads JAX only once the input has been checked."""

import os
import sys
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from eivjax import __version__
from eivjax.cli.changepoint import changepoint
from eivjax.cli.demo import demo
from eivjax.cli.fit import fit
from eivjax.cli.iv import iv
from eivjax.cli.line import line
from eivjax.cli.regress import regress
from eivjax.cli.rvm import rvm
from eivjax.cli.text import tell
from eivjax.errors import InputError, SamplingError

app = App(
    name="eivjax",
    help="Bayesian regression on data with error bars, and how far it depends on the prior.\n\n"
    "Exit status: 0 done, 1 the sampler failed, 2 bad input, 3 results given but not converged.",
    version=__version__,
    default_parameter=Parameter(negative_iterable=(), negative_none=()),
)
app.command(changepoint)
app.command(demo)
app.command(fit)
app.command(iv)
app.command(line)
app.command(regress)
app.command(rvm)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        command, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=False)
        status = command(*bound.args, **bound.kwargs)
        sys.stdout.flush()
    except (CycloptsError, InputError, SamplingError) as error:
        tell(f"error: {error}")
        return 1 if isinstance(error, SamplingError) else 2
    except KeyboardInterrupt:
        tell("interrupted before there were any draws to keep")
        return 130
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python would complain again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return int(status or 0)
