"""Pin a release: write a folder here that the tests then check with every later version.

From the root of this repository, with the release checked out elsewhere:

    git worktree add ../release COMMIT
    .venv/bin/python -m tests.release.generate ../release COMMIT

The folder ``tests/release/COMMIT`` gets:

    surface.json      The public names, their signatures, and each command's flags.
    outputs.json      The keys of each command's JSON, and the columns of the returned tables.
    pairs.json        The pairs of options that it accepts, with their likelihoods at fixed points.
    fits/NAME.nc.gz   A fit of ``cases.py``, as the release saved it.
    fits/NAME.json    What was asked of that file, and what the release answered.

It takes a few minutes. A file that exists is kept, so a run can be resumed, and a pin is never
rewritten. A fit that an earlier release's folder holds is not saved again. First add the release's
new options to ``cases.py`` and ``outputs.py``.
"""

import argparse
import gzip
import json
import os
import sys
import tempfile
import warnings
from pathlib import Path


def _text(value, depth, indent=""):
    """JSON with a line for each entry down to ``depth``, which keeps it short and easy to read."""
    if not (depth and isinstance(value, dict) and value):
        return json.dumps(value, ensure_ascii=False)
    inner = indent + " "
    lines = [f"{inner}{json.dumps(k)}: {_text(v, depth - 1, inner)}" for k, v in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _write(path, value, depth):
    path.write_text(_text(value, depth) + "\n", "utf-8")


def _pin_fit(case, packed, scratch):
    import eivjax as ej
    from tests.release import readings

    if not packed.exists():
        fit = ej.sample(case.model(), **case.sampling)
        ej.save(fit, scratch / "new.nc", log_densities=case.saved_densities)
        packed.write_bytes(gzip.compress((scratch / "new.nc").read_bytes(), mtime=0))
    fit, whole = (readings.open_fit(packed, scratch, with_sweep=flag) for flag in (False, True))
    questions = {"predict": case.predict, "wrt": case.wrt}
    questions["what_if"] = case.what_if or {"slope_mean": 1.5, "slope_var": 3.0}
    return {
        "questions": questions,
        "has_quadrature": case.has_quadrature,
        "fit": readings.of_fit(fit),
        "remarks": readings.remarks(fit),
        "predictions": [readings.prediction(fit, asked) for asked in case.predict],
        "densities": {n: readings.DENSITIES[n](whole, questions, scratch) for n in case.densities},
    }


def _pin(folder, scratch):
    from tests.release.cases import CASES

    (folder / "fits").mkdir(parents=True, exist_ok=True)
    for name, case in CASES.items():
        if not any(folder.parent.glob(f"*/fits/{name}.json")):
            print(name, flush=True)
            pin = _pin_fit(case, folder / "fits" / f"{name}.nc.gz", scratch)
            _write(folder / "fits" / f"{name}.json", pin, 2)

    from tests.release import outputs, pairs, surface

    if not (path := folder / "pairs.json").exists():
        _write(path, pairs.describe(), 1)
    if not (path := folder / "surface.json").exists():
        _write(path, surface.describe(), 3)
    if not (path := folder / "outputs.json").exists():
        _write(path, outputs.describe(scratch), 3)


def main():
    parser = argparse.ArgumentParser(description="Pin a release.")
    parser.add_argument("checkout", type=Path, help="the release's source tree")
    parser.add_argument("name", help="the folder to write, named after the release's commit")
    arguments = parser.parse_args()
    checkout = arguments.checkout.resolve()
    # The release must be found first, so no module here imports eivjax before this line.
    sys.path.insert(0, str(checkout))
    import eivjax

    if not Path(eivjax.__file__).is_relative_to(checkout):
        parser.error(f"{checkout} has no eivjax package. Give the root of a checkout.")
    os.environ["EIVJAX_CACHE"] = "off"
    warnings.simplefilter("ignore", eivjax.ResultWarning)
    with tempfile.TemporaryDirectory() as scratch:
        _pin(Path(__file__).parent / arguments.name, Path(scratch))


if __name__ == "__main__":
    main()
