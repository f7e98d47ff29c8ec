"""The command line. It does no statistics, and loads JAX only once the input has been checked."""

import os
import shlex
import sys
from collections.abc import Sequence
from typing import Any

from cyclopts import App, CycloptsError, Parameter

from eivjax import __version__
from eivjax.cli.burn_in import burn_in
from eivjax.cli.changepoint import changepoint
from eivjax.cli.compare import compare
from eivjax.cli.curve import curve
from eivjax.cli.demo import demo
from eivjax.cli.fit import fit
from eivjax.cli.iv import iv
from eivjax.cli.line import line
from eivjax.cli.new_rows import calibrate, predict
from eivjax.cli.priors import breaking_point, what_if
from eivjax.cli.regress import regress
from eivjax.cli.rvm import rvm
from eivjax.cli.saved import report
from eivjax.cli.text import tell
from eivjax.errors import InputError, SamplingError
from eivjax.files import check_output
from eivjax.origin import commanded

app = App(
    name="eivjax",
    help="Bayesian regression on data with error bars, and how far it depends on the prior.\n\n"
    "Exit status: 0 done, 1 the sampler failed, 2 bad input, 3 results given but not converged.",
    version=__version__,
    default_parameter=Parameter(negative_iterable=(), negative_none=()),
)
_FITTING = changepoint, curve, demo, fit, iv, line, regress, rvm
_ASKING = breaking_point, burn_in, calibrate, compare, predict, report, what_if
for subcommand in *_FITTING, *_ASKING:
    app.command(subcommand)


def _check_outputs(arguments: dict[str, Any]) -> None:
    """Before any work, and so that no result replaces the table or another result."""
    owners = {"report": "sampling", "save": "sampling", "output": "grouping"}
    taken = [arguments.get("table"), arguments.get("predict")]
    taken += [getattr(arguments.get("measuring"), f"{side}_row_cov", None) for side in "xy"]
    for name, owner in owners.items():
        if path := getattr(arguments.get(owner), name, None):
            check_output(path, *taken)
            taken.append(path)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        command, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=False)
        _check_outputs(bound.arguments)
        with commanded(shlex.join(["eivjax", *(sys.argv[1:] if arguments is None else arguments)])):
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
