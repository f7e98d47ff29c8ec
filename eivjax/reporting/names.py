"""Plain words for a model's labels, with the user's names for the columns."""

from functools import cached_property

from eivjax.inputs.columns import Columns
from eivjax.priors.entrywise import Unstated
from eivjax.protocol.model import Model
from eivjax.sampling.verdict.wording import Wording

_QUANTITIES = {
    "intercept": "intercept",
    "slope": "slope",
    "coef": "coefficient of {covariates}",
    "scatter": "scatter in {y}",
    "scatter_corr": "correlation of the scatter",
    "scatter_df": "degrees of freedom of the scatter",
    "true_x_mean": "mean of the true {x}",
    "true_x_sd": "spread of the true {x}",
    "true_x_var": "variance of the true {x}",
    "true_x_corr": "correlation of the true predictors",
    "true_x_coef": "slope of the true {x} on {covariates}",
    "x_err_factor": "factor on the error bars of {x}",
    "y_err_factor": "factor on the error bars of {y}",
    "x_err_var": "error variance of {x}",
    "y_var": "noise variance of {y}",
    "group_sd": "spread of the groups' {effects}",
    "group_corr": "correlation of the groups' {effects}",
    "group_x_sd": "spread of the groups' mean {x}",
    "group_x_corr": "correlation of the groups' mean predictors",
    "offset": "offset",
    "changepoint": "last row before the change",
    "probability": "probability of the changepoint",
    "prediction": "prediction",
    "log_penalty": "logarithm of the penalty",
    "penalty": "penalty",
    "noise": "noise precision",
    "weight": "weight",
    **{
        f"{prefix}_{name}": f"{part}'s {words}"
        for prefix, part in (("first", "first stage"), ("second", "second equation"))
        for name, words in (("intercept", "intercept"), ("slope", "slope"), ("coef", "coefficient"))
    },
}
_SETTINGS = {
    "x_err_scale": "size of the error bars on {x}",
    "y_err_scale": "size of the error bars on {y}",
    "x_err_scale_sd": "doubt about the error bars on {x}",
    "y_err_scale_sd": "doubt about the error bars on {y}",
    "true_x_mean": "assumed mean of the true {x}",
    "true_x_var": "assumed variance of the true {x}",
    "true_x_mean_shift": "shift of each row's prior for {x}",
    "true_x_var_scale": "factor on each row's prior variance of {x}",
    "true_x_scale": "prior scale of the spread of the true {x}",
    "wishart_df": "degrees of freedom of the scatter's prior",
    "wishart_scale": "scale of the scatter's prior",
    **{f"{part}joint_cov": "prior covariance" for part in ("", "first_", "second_")},
    "component_concentration": "concentration of the prior on the mixture's shares",
    "df": "degrees of freedom of the scatter",
    "scatter_df": "degrees of freedom of the scatter",
    "group_scale": "prior scale of the spread of the groups' {effects}",
    "group_x_scale": "prior scale of the spread of the groups' mean {x}",
    **{
        f"{side}_{name}": f"{words} {{{side}}}"
        for side in "xy"
        for name, words in (
            ("shared_err_scale", "size of the shared offset in"),
            ("shared_relative_err_scale", "size of the shared factor on"),
            ("shared_relative_tilt", "tilt of the prior of the shared factor on"),
            ("cov_err_scale", "size of the correlated errors in"),
        )
    },
    "kernel_scale": "kernel's standardised width",
    "noise_precision": "standardised noise precision",
}
_ROLES = {"mean": "mean", "var": "variance", "scale": "scale", "shape": "shape", "rate": "rate"}
_DRIFTING = {
    "true_x_mean": (" at the first row", " at the last row"),
    "true_x_var": (" in the first half", " in the second half"),
}


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def row_names(model: Model) -> list[str] | None:
    """In the model's order. A changepoint model's labels serve if the table has no others."""
    return model.row_names or (model.segments.labels if model.segments else None)


class Names(Wording):
    """A name that the user chose, or that has no entry here, comes back as it is."""

    def __init__(self, model: Model | None = None) -> None:
        table = model.predictor if model else None
        self._columns: dict[str, Columns | None] = {
            side: getattr(table, side, None) for side in ("x", "y", "covariates")
        }
        self._chosen = model.curve_parameters if model else ()
        self._is_own = bool(model and any(isinstance(p, Unstated) for p in model.priors.priors))
        self._has_segments = bool(model and model.segments)
        self._has_groups = bool(model and "group_x_sd" in model.quantities.blocks)
        self._drifts = bool(model and model.description.arguments.get("population") == "drifting")

    def _entry(self, label: str, words: dict[str, str]) -> str | None:
        """The key that serves this label: itself, or the name of its block."""
        keys = () if self._is_own else (label, label.partition("[")[0])
        return next((key for key in keys if key in words and key not in self._chosen), None)

    def quantity(self, label: str) -> str:
        """As "spread of the true mass"."""
        name = self._entry(label, _QUANTITIES)
        return label if name is None else self._filled(_QUANTITIES[name], name, label)

    def the(self, label: str) -> str:
        """The same within a sentence."""
        return f"the {self.quantity(label)}" if self._entry(label, _QUANTITIES) else label

    def heading(self, label: str) -> str:
        """The same at the start of a line."""
        return label if self.the(label) == label else capital(self.quantity(label))

    def setting(self, label: str) -> str:
        """Of a hyperparameter, as "prior mean of the slope"."""
        name, bracket, index = label.partition("[")
        subject, _, role = name.rpartition("_")
        # A changepoint model has a prior on true_x_var, where the others have a factor on it.
        key = self._entry(label, _SETTINGS)
        if key and not (self._has_segments and subject == "true_x_var"):
            return self._filled(_SETTINGS[key], key, label)
        if role in _ROLES and (self._entry(subject, _QUANTITIES) or subject in self._chosen):
            return f"prior {_ROLES[role]} of {self.the(subject + bracket + index)}"
        return label

    def cause(self, label: str, of: str) -> str:
        """A hyperparameter within a sentence that has just named the quantity ``of``."""
        if (words := self.setting(label)) == label:
            return label
        role = words.removesuffix(f" of {self.the(of)}")
        return f"its {role}" if role != words and role.count(" ") == 1 else f"the {words}"

    def setting_of(self, hyperparameter: str, output: str) -> str:
        """The verdict names each hyperparameter as --prior takes it, and then in words."""
        words = self.cause(hyperparameter, output)
        return hyperparameter if words == hyperparameter else f"{hyperparameter} ({words})"

    def _filled(self, words: str, name: str, label: str) -> str:
        index = label[len(name) + 1 : -1]
        titles = {}
        if "{effects}" in words:
            return words.format(effects=self._effects_in(index))
        if name == "slope" and len(self._axis("y")) > 1 and index in self._slopes:
            return f"slope{self._slopes[index]}"
        if self._has_segments and index in ("1", "2"):
            places = _DRIFTING.get(name) if self._drifts else None
            words += (places or (" before the change", " after the change"))[int(index) - 1]
            index = ""
        elif name == "slope" and index in self._axis("x"):
            words += " on {x}"
        elif name in ("true_x_sd", "true_x_scale") and self._has_groups:
            words += " within a group"
        elif name == "scatter" and index and index not in self._axis("y"):
            return f"scatter in {index}"  # That of another equation.
        for side, columns in self._columns.items():
            titles[side] = "a covariate" if side == "covariates" else side
            if columns and f"{{{side}}}" in words and index in self._axis(side):
                titles[side], index = columns.titles[self._axis(side).index(index)], ""
            elif columns and columns.width == 1:
                titles[side] = columns.titles[0]
        return words.format(**titles) + (f" ({index})" if index else "")

    def _effects_in(self, index: str) -> str:
        """Name the one or two things that vary between groups, as ``slope[a],intercept`` lists."""
        if index in self._effects:
            return self._effects[index]
        # A column's name may hold a comma too, so each comma is tried.
        for at in (at for at, character in enumerate(index) if character == ","):
            first = self._effects.get(index[:at])
            second = self._effects.get(index[at + 1 :])
            if first and second:
                return f"{second} and {first}"
        return f"values ({index})" if index else "values"

    @cached_property
    def _effects(self) -> dict[str, str]:
        """The words for each label of what may vary between groups."""
        effects = {"intercept": "offsets" if self._chosen else "heights", "slope": "slopes"}
        effects |= {f"intercept[{y}]": f"heights in {title}" for y, title in self._titles("y")}
        return effects | {f"slope[{at}]": f"slopes{words}" for at, words in self._slopes.items()}

    @cached_property
    def _slopes(self) -> dict[str, str]:
        """The words that follow "slope" for each index, such as " of flux on mass"."""
        on_x = {x: f" on {title}" for x, title in self._titles("x")}
        of_y = {y: f" of {title}" for y, title in self._titles("y")}
        pairs = {f"{x},{y}": of_y[y] + on_x[x] for x in on_x for y in of_y}
        return pairs | (on_x if len(on_x) > 1 else on_x | of_y)

    def _titles(self, side: str) -> list[tuple[str, str]]:
        """Pair each label on one side's axis with its column's title."""
        columns = self._columns[side]
        return list(zip(self._axis(side), columns.titles, strict=False)) if columns else []

    def _axis(self, side: str) -> list[str]:
        columns = self._columns[side]
        return list(columns.axis or ()) if columns else []
