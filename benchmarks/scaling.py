"""Time per draw and peak memory as a table grows."""

from functools import partial

import eivjax as ej
from benchmarks import tables
from benchmarks.measure import header, in_fresh_process, row, timed, use_one_core

SIZES = 100_000, 1_000_000


def per_draw(sampler, rows):
    """Milliseconds for a draw of one chain. The peak memory includes the sensitivities."""
    draws = 128 if sampler == "collapsed" else 2
    fit = ej.sample(
        tables.line_model("moderate", "normal", rows), sampler=sampler, draws=draws, burn_in=0
    )
    longer, seconds = fit, []
    for _ in range(5):
        longer, taken = timed(partial(longer.extend, draws))
        seconds.append(taken)
    ej.sensitivity(fit, "score" if sampler == "collapsed" else "pathwise")
    return 1e3 * sorted(seconds)[2] / (4 * draws)


def main():
    use_one_core()
    header("Sampler", *(f"ms per draw, {n:,} rows" for n in SIZES), "Growth", "Peak memory (GB)")
    for sampler in "collapsed", "gibbs":
        (small, _), (large, memory) = (in_fresh_process(per_draw, sampler, n) for n in SIZES)
        row(sampler, small, large, large / small, memory)


if __name__ == "__main__":
    main()
