"""What a line and a curve through error bars share: the table, the population and the scatter."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from eivjax.inputs.columns import Table, as_columns, check_table
from eivjax.inputs.error_bars import StatedErrors, factor_errors
from eivjax.inputs.units import in_units_of
from eivjax.models.parts.bounds import Bounded, notes_on
from eivjax.models.parts.equation import Equation, prior_names
from eivjax.models.parts.forecast import sample_population
from eivjax.models.parts.row_law import ErrorFactor, Population
from eivjax.models.parts.rows import Rows, padded_errors, stated_bars
from eivjax.models.regression import review
from eivjax.models.regression.bar_bias import Barred, of_proportional_bars
from eivjax.models.regression.funnel import is_faint
from eivjax.models.regression.likelihood import FixedPopulation, LearntPopulation, Params
from eivjax.models.regression.links import linking, with_links
from eivjax.models.regression.options import Options, check_without_scatter
from eivjax.models.regression.parameters import Typical, statement
from eivjax.models.regression.row_priors import moved, pooled, read_row_priors, take_row_priors
from eivjax.models.regression.structure import Asked, check_structure, flattened, read_structure
from eivjax.models.regression.table import read_table, renumbered
from eivjax.numerics.arrays import Floats, Named
from eivjax.numerics.padding import rows_last
from eivjax.protocol.description import Description
from eivjax.protocol.findings import Finding
from eivjax.protocol.forecast import MISSING, Forecast, NewRows, Predictor
from eivjax.protocol.layout import block
from eivjax.protocol.likelihood import Modelled, modelled
from eivjax.protocol.model import Model


class ErrorsInVariables(Model):
    """A subclass calls ``_read`` and then ``_build``, and gives the mean of the true y."""

    _degree = 1
    """That of a polynomial which roughly follows the mean."""

    def _read(
        self,
        options: Options,
        x: Table,
        y: Table,
        covariates: Table,
        bars: dict[str, Table],
        gaps: dict[str, Table],
        asked: Asked,
        prior: dict[str, object],
    ) -> dict[str, object]:
        """Check the table, and return its arguments. Priors for each row leave ``prior``."""
        columns = {"x": as_columns(x, "x"), "y": as_columns(y, "y")}
        bars = {n: in_units_of(v, columns.get(n[0]), n, 1 + ("cov" in n)) for n, v in bars.items()}
        convert, more = (
            partial(in_units_of, like=columns["x"], argument="x_replicates"),
            gaps["x_replicates"],
        )
        listed = isinstance(more, list | tuple)
        gaps = gaps | {"x_replicates": list(map(convert, more)) if listed else convert(more)}
        covariates = None if covariates is None else as_columns(covariates, "covariates")
        self._options, by_row = options, {}
        if options.population == "fixed" and not options.berkson:
            by_row = take_row_priors(prior, len(columns["y"].values), columns["x"].width)
        flat, matrices = flattened(bars, len(columns["y"].values))
        needed = *by_row.values(), *asked.labels
        table = read_table(columns["x"], columns["y"], covariates, flat, **gaps, needed=needed)
        for name, matrix in matrices.items():
            bars[name] = replace(bars[name], cov=matrix)
        self._measured = table.x, table.y
        doubted = not {"x_err_scale_sd", "y_err_scale_sd"}.isdisjoint(prior)
        options.check_against(table, learnt_errors=doubted or table.replicates is not None)
        with renumbered(table.numbers):
            table, self._structure = read_structure(table, matrices, asked, options)
            self._table = table
            if self._structure is not None:
                check_structure(
                    self._structure, table, options, by_row=bool(by_row), doubted=doubted
                )
            self._stated = factor_errors(table.x, table.y, **table.bars)
            check_table(table.x, table.y, table.covariates, options.intercept)
            if not options.scatter:
                check_without_scatter(self._stated)
            self._row_priors = read_row_priors(by_row, prior, table.x, table.numbers)
        return {**columns, "covariates": covariates, **bars, **gaps, **asked.given}

    def _build(
        self,
        description: Description,
        line: Equation,
        coefficients: Callable[[Typical], Bounded],
        prior: dict[str, object],
    ) -> None:
        """``line`` scales the columns, and ``coefficients`` states the mean's parameters."""
        table, stated, self._line = self._table, self._stated, line
        extra, by_row = self._structure, self._row_priors is not None
        sides = () if extra is None else (extra.x, extra.y)
        unscaled = [
            f"{one.name}_err_scale" for one in sides if one.cov is not None and not one.has_bars
        ]
        self._form, parameters, hypers, bounded = statement(
            line, table, stated, self._options, prior, coefficients, by_row, unscaled
        )
        data = self._scaled(stated)._replace(bounds=bounded.scaled)
        if extra is not None:
            fixed = [label for label, (low, high) in bounded.by_label.items() if low == high]
            powers = partial(self._power_of_factor, prior_names(prior), fixed)
            more = linking(extra, line, self._form, prior, powers)
            parameters, hypers = parameters + more.parameters, hypers + more.hypers
            data = with_links(data, extra, line, self._cell_units[:, 0])
        super().__init__(description, Params, parameters, data, len(table.y.values), prior, hypers)
        self.bounds, self.row_numbers = bounded.by_label, table.numbers
        self.findings = (*table.findings, *notes_on(self.bounds))
        if self._structure is not None:
            self.findings += tuple(self._structure.findings)
        x_bars, y_bars = self._plain_bars()
        self.findings += tuple(of_proportional_bars(x_bars, y_bars, self._degree))
        if isinstance(self._form.population, FixedPopulation):
            own = self._row_priors
            typical = np.median(own.covariance, axis=0) if own else self.prior["true_x_var"]
            self.findings += tuple(review.attenuation(table.x, stated, typical))
        truths = ("true_x", table.x, line.predictors["slope"]), ("true_y", table.y, line.response)
        self.latents = {n: block(n, c.axis, unit=s.scale, offset=s.centre) for n, c, s in truths}

    def _power_of_factor(self, stated: set[str], fixed: list[str], side: str) -> float:
        """That by which the volume grows of the mean's parameters that have default priors."""
        labels = [(one.name, label) for one in self._line.blocks() for label in one.labels]
        free = [
            name for name, label in labels if f"{name}_var" not in stated and label not in fixed
        ]
        return len(free) if side == "y" else -free.count("slope")

    def _plain_bars(self) -> list[Barred]:
        """Those of the measured rows. A side with a reading has none, nor has a nominal x."""
        table, data, found = self._table, self.data, []
        whole = ~table.gaps.any(axis=1)
        sides = (
            (table.x, self._stated.x, data.x_reading is None and not self._options.berkson),
            (table.y, self._stated.y, data.y_reading is None),
        )
        for columns, factor, is_plain in sides:
            bars = 0 * columns.values if factor is None else np.linalg.norm(factor, axis=2)
            found.append(
                Barred(replace(columns, values=columns.values[whole]), is_plain * bars[whole])
            )
        return found

    def _scaled(self, stated: StatedErrors) -> Rows:
        table, line, form = self._table, self._line, self._form
        x, y = line.predictors["slope"], line.response
        rows = Rows(
            x=rows_last(x.values),
            y=rows_last(y.values),
            exact=rows_last(line.design[:, : -table.x.width]),
            errors=padded_errors(stated, x.scale, y.scale, has_scatter=form.scatter is not None),
            mask=rows_last(np.ones(len(y.values))),
            count=np.array(len(y.values), float),
            bases={"coef": line.bases},
            gaps=rows_last(table.gaps) if form.gaps.all else None,
            priors=self._row_priors.scaled(x) if self._row_priors else None,
        )
        if (extra := self._structure) is not None:
            rows = rows._replace(x_reading=extra.x.reading(x), y_reading=extra.y.reading(y))
        if table.replicates is not None:
            _, freedom, squares = table.replicates
            rows = rows._replace(replicates=(rows_last(freedom), rows_last(squares)))
        if form.population is None or isinstance(form.population, FixedPopulation):
            return rows
        bases = rows.bases | {"true_x_coef": line.exposure.bases}
        return rows._replace(exposure=rows_last(line.exposure.design), bases=bases)

    @property
    def _is_faint(self) -> bool:
        """Whether the errors could be all of the spread of x, which makes a funnel."""
        if not isinstance(self._form.population, LearntPopulation):
            return False
        known = (self._table.gaps[:, : self._table.x.width] != MISSING).all(axis=1)
        if self._structure is not None and (sets := self._structure.same_x) is not None:
            known = np.isin(np.arange(self.rows), np.unique(sets.index, return_index=True)[1])
        return is_faint(self._line, self._stated, float(self.hyper.get("x_err_scale", 1.0)), known)

    @property
    def _cell_units(self) -> Floats:
        """For each cell of (x, y), by how much its scaled log density exceeds the user's."""
        table, line = self._table, self._line
        scales = np.concatenate([line.predictors["slope"].scale, line.response.scale])
        logs = (table.gaps == 0) * np.log(scales)
        if (extra := self._structure) is not None:
            logs += (table.gaps == 0) * np.log([extra.x.stretch, extra.y.stretch]).T
        if self._form.population is None:
            logs[:, : table.x.width] = 0
        return np.asarray(logs)

    @property
    def _log_units(self) -> Floats:
        table, logs = self._table, self._cell_units
        if self._structure is not None and self._structure.same_x is not None:
            logs[:, 0] /= self.data.links.size[: self.rows]
        log_units = logs.sum(axis=1)
        if table.replicates is not None:
            log_units += table.replicates.freedom @ np.log(table.replicates.variance) / 2
            # The Jacobian from a row's readings to their mean and their contrasts.
            log_units += np.log1p(table.replicates.freedom).sum(axis=1) / 2
        return np.asarray(log_units)

    @property
    def modelled(self) -> list[Modelled]:
        table, width, (x, y) = self._table, self._table.x.width, self._measured
        of_y = modelled(y, table.gaps[:, width:])
        more = () if table.replicates is None else (table.replicates.freedom,)
        if self._structure is not None and self._structure.same_x is not None:
            more = (self.data.links.size[: self.rows, None] - 1,)
        of_x = modelled(x, table.gaps[:, :width], *more)
        return of_y if self._form.population is None else of_x + of_y

    def _predictor(self, forecast: Callable[[NewRows], Forecast]) -> Predictor:
        table, line = self._table, self._line
        scales = line.predictors["slope"].scale, line.response.scale
        return Predictor(
            forecast,
            table.x,
            table.y,
            table.covariates if table.covariates.width else None,
            table.gaps,
            partial(stated_bars, self.data.errors, *scales),
        )

    def _of_new_rows(
        self, params: Params, hyper: Named, rows: Rows
    ) -> tuple[ErrorFactor, Population | None]:
        """The factors on the fit's error bars apply to new ones too, unless from replicates."""
        if self._table.replicates is not None:
            params = params._replace(log_x_factor=None)
        errors, population = self._form.of_rows(params, hyper, rows)
        if self.data.priors is not None:
            return errors, pooled(moved(self.data.priors, hyper, self.data.mask), self.rows)
        if population is None and not self._options.berkson:
            return errors, sample_population(self._line.exposure, rows)
        return errors, population

    def review(self, draws: Floats) -> list[Finding]:
        return review.review(self, self._form, draws)
