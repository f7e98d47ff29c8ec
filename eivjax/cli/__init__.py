"""The command line. It does no statistics, and loads JAX only once the input has been checked."""

import errno
import io
import os
import shlex
import sys
from collections.abc import Sequence
from typing import Any

from cyclopts import App, CycloptsError, Parameter

from eivjax import __version__
from eivjax.cli import text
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
from eivjax.errors import InputError, SamplingError
from eivjax.files import check_folder, check_output
from eivjax.numerics.interrupts import safe_interrupts
from eivjax.origin import commanded

_INTERRUPTED = 130
_NO_ROOM = errno.ENOSPC, errno.EFBIG, errno.EDQUOT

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
    figures = getattr(arguments.get("sampling"), "figures", None)
    if figures:
        check_folder(figures, *taken)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    _prepare_standard_output()
    try:
        with safe_interrupts(sys._getframe()):
            return _run(arguments)
    except (CycloptsError, InputError, SamplingError) as error:
        text.tell_error(error)
        return 1 if isinstance(error, SamplingError) else 2
    except KeyboardInterrupt:
        text.tell("interrupted")
        if arguments is None and "jax" in sys.modules:
            # JAX's threads may still be at work, and would crash an orderly exit.
            os._exit(_INTERRUPTED)
        return _INTERRUPTED
    except BrokenPipeError:
        text.abandon(sys.stdout)  # The reader has gone, as with `| head`.
        return 141
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        text.abandon(sys.stdout)
        text.tell_error(error)
        return 2


def _prepare_standard_output() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # The help has accents.


def _run(arguments: Sequence[str] | None) -> int:
    command, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=False)
    _check_outputs(bound.arguments)
    with commanded(shlex.join(["eivjax", *(sys.argv[1:] if arguments is None else arguments)])):
        status = command(*bound.args, **bound.kwargs)
    sys.stdout.flush()
    return int(status or 0)
