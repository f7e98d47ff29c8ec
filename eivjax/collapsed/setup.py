"""Prepare a collapsed run: find the modes, fit a proposal, and choose the algorithm by evidence."""

from functools import partial

import numpy as np

from eivjax.collapsed.adapt import Trial, about_modes, about_sample, adapt
from eivjax.collapsed.audit import audit
from eivjax.collapsed.density import Allowance, Density, Folded
from eivjax.collapsed.independence import burn_in_for, propose_on_host
from eivjax.collapsed.modes import Mode, find_modes, starts_near
from eivjax.collapsed.proposal import Mixture, as_proposal
from eivjax.collapsed.tape import IndependenceTape
from eivjax.errors import SamplingError
from eivjax.numerics.arrays import Floats
from eivjax.protocol.model import Model
from eivjax.protocol.space import Chart
from eivjax.runs.context import Report
from eivjax.runs.starts import FORGOTTEN, chain_seeds, check_kept, stream
from eivjax.runs.tape import Tape

MOST_DIMENSIONS = 40
"""Past this, the weights of any proposal vary too much for a trial to be worth its cost."""
_MOST_FOR_NEWTON = 200  # The differences take memory in the cube of the dimension.
_SEARCH_WORK = 2e9
_TRIAL_WORK = 2e9


class Setup:
    def __init__(
        self, model: Model, seed: int, given: Floats, report: Report, allowance: Allowance
    ) -> None:
        self.model, self.seed, self.report = model, seed, report
        self.density, self.seeds = Density(model, allowance), chain_seeds(seed, len(given))
        self.random = np.random.default_rng(stream(seed, "proposal"))
        self.starts = None if np.isnan(given).all() else self._given_starts(given)
        report("finding the mode", 0, None)
        self.modes = self._find_modes()

    def _given_starts(self, given: Floats) -> Floats:
        """The points of a user's starting values. Those left out are drawn at random."""
        space, priors, data = self.density.space, self.model.priors, self.model.data
        anywhere, _ = space.constrain(
            self.random.normal(size=(space.dimension, len(given))), False, data
        )
        with np.errstate(all="ignore"):
            params = priors.restore(
                np.where(np.isnan(given.T), priors.record(anywhere, data), given.T), data
            )
            check_kept(self.model, given, np.asarray(priors.record(params, data)).T)
            return space.unconstrain(params, data).T

    def _find_modes(self) -> list[Mode]:
        size = self.density.space.dimension
        if size > _MOST_FOR_NEWTON:
            return [Mode(np.zeros(size), 0.1 * np.eye(size), 0.0)]
        tries = int(np.clip(_SEARCH_WORK / (10 * size**2 * self.model.work), 2, 8))
        # On the scaled columns a unit normal is wide. The origin is a safe start beside them.
        offsets = self.random.normal(size=(tries, size)) * (np.arange(tries) > 0)[:, None]
        found = [starts_near(self.model.landmarks, offsets)]
        if self.starts is not None:
            found.append(starts_near((), self.starts[:tries]))
        modes = find_modes(self.density.logarithmic, *map(np.concatenate, zip(*found, strict=True)))
        if not modes:
            raise SamplingError(f"the posterior has no finite density. {self.model.failure_advice}")
        return modes

    def _attempt(self, density: Density, mixture: Mixture, count: int) -> Trial:
        self.report("fitting the proposal", 0, None)
        laws = mixture.guarded(), mixture.probing(density.space.mirror)
        pairs = zip(map(as_proposal, laws), (count, count // 2), strict=True)
        points = np.hstack([propose_on_host(law, size, self.random) for law, size in pairs]).T
        log_density, draws = density(points)
        with np.errstate(all="ignore"):
            proposed, probed = (law.log_density(points) for law in laws)
            weights, remoteness, *figures = audit(
                log_density, proposed, probed, self.model.summarised(draws), count
            )
        weights, remoteness = np.asarray(weights), np.asarray(remoteness)
        return Trial(laws[0], points, log_density, weights, remoteness, *map(float, figures))

    def independence(self) -> tuple[Tape, int] | None:
        """A tape and its burn-in, or None if no proposal fits."""
        density, space, modes = self.density, self.density.space, []
        if space.dimension > MOST_DIMENSIONS:
            return None
        most = int(np.clip(_TRIAL_WORK / self.model.work, 1024, 16_384))
        first = min(max(2048, 200 * space.dimension), most)
        for mode in self.modes:
            point, slopes = space.to_bounded(mode.point)
            modes.append(mode._replace(point=point, root=slopes[:, None] * mode.root))
        mixture = about_modes(modes, self.model.rows)
        starts = None if self.starts is None else space.to_bounded(self.starts)[0]
        chart: Chart | None
        if chart := self.model.funnel:
            seen = self._attempt(density, mixture, first)
            inside = seen.weights > 0
            mixture = about_sample(chart.from_space(seen.points[inside]), seen.weights[inside])
            starts = None if starts is None else chart.from_space(starts)
        else:
            chart = Folded.where_needed(space.spreads, *mixture.overall())
        density = Density(self.model, density.allowance, chart)
        trial = adapt(mixture, partial(self._attempt, density), first, most)
        if trial is None:
            return None
        if starts is None:
            starts = self.random.choice(trial.points, len(self.seeds), p=trial.weights)
        tape = IndependenceTape(self.model, density, trial, self.seeds, starts)
        return tape, burn_in_for(trial.peak, FORGOTTEN)

    def nuts(self) -> tuple[Tape, int]:
        from eivjax.collapsed.nuts import WARM_UP, Frame, NutsTape

        best, starts = self.modes[0], self.starts
        if starts is None:
            # Every mode gets a chain, so that R-hat can tell if they do not mix.
            rivals = [mode for mode in self.modes if mode.log_mass > best.log_mass - 7]
            homes = [rivals[i % len(rivals)] for i in range(len(self.seeds))]
            starts = np.array(
                [m.point + m.root @ self.random.uniform(-1, 1, len(m.point)) for m in homes]
            )
        frame = Frame(best.point, best.root)
        return NutsTape(self.model, frame, self.seeds, starts), WARM_UP
