"""``GibbsModel``: check a user's sweep, and present it to the drivers."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from eivjax.errors import InputError, unknown_name
from eivjax.inputs.row_order import check_row_order
from eivjax.models.custom.hypers import indexed_block, read_prior
from eivjax.models.custom.sweep import Data, Form, UserDensity, UserSweep
from eivjax.numerics.arrays import Array, Tree
from eivjax.numerics.entry_points import entry_point
from eivjax.numerics.forks import check_not_forked
from eivjax.numerics.jumps import find_jump
from eivjax.numerics.snapshot import Snapshot
from eivjax.priors.entrywise import unstated
from eivjax.protocol.description import Description
from eivjax.protocol.layout import finite_array
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.model import Model
from eivjax.protocol.sweep import Gibbs


class GibbsModel(Model):
    """Your own Gibbs sampler, with everything that the built-in models get.

    Your functions keep the values that their globals have when the model is built.

    Args:
        sweep: ``sweep(key, state, prior, data)`` returns the next state, a dictionary with the
            same names and shapes. Draw gamma and Wishart variates with ``eivjax.random``.
        prior: The hyperparameters by name. ``a_mean`` takes its scale from ``a_var``, ``a_cov``
            or ``a_sd``. A positive definite matrix counts as its lower triangle.
        start: A state, a list of states that the chains take in turn, or a function from a key
            to a state. Spread them out: chains that share a start cannot reveal a second mode.
        data: Arrays, in any nesting of dictionaries, tuples and lists.
        log_density: ``log_density(state, prior, data)``, the log joint density of the recorded
            entries, with every term that holds a hyperparameter. It enables the score.
        log_likelihood: The same arguments, and one term for each row. It enables ``influence``.
        latent: Entries of the state that are not recorded. The densities do not see them.
        discrete: Whether the sweep has a discrete draw or an accept/reject step. By default its
            program is read, and any comparison of values that move counts as one.

    Raises:
        InputError: If the start, the prior or what the sweep returns cannot be used.

    Examples:
        >>> import eivjax as ej
        >>> def sweep(key, state, prior, data):
        ...     return {"rate": ej.random.gamma(key, prior["shape"] + data.sum(), 1.0 + len(data))}
        >>> model = ej.GibbsModel(sweep, prior={"shape": 2.0}, start={"rate": 1.0}, data=[3, 1, 6])
        >>> round(float(ej.sample(model).draws["rate"].mean()))
        3
    """

    failure_advice = (
        "The sweep returned it. Look for a negative variance, an invalid shape or a matrix that "
        "is not positive definite, and check the start."
    )

    @entry_point
    def __init__(
        self,
        sweep: Callable[..., Any],
        *,
        prior: Mapping[str, object],
        start: Mapping[str, object] | Sequence[Mapping[str, object]] | Callable[[Any], Any],
        data: Tree = None,
        log_density: Callable[..., Array] | None = None,
        log_likelihood: Callable[..., Array] | None = None,
        latent: str | Sequence[str] = (),
        discrete: bool | None = None,
    ) -> None:
        check_not_forked()
        check_row_order({"data": data})
        hypers = read_prior(prior)
        table = Data(_read_data(data), None if callable(start) else _stack_starts(start))
        latent = (latent,) if isinstance(latent, str) else tuple(latent)
        values, blocks = hypers.as_dict(), hypers.layout.blocks
        with jax.enable_x64(True):
            key = jax.random.key(0)
            first = start(key) if callable(start) else {n: v[0] for n, v in table.starts.items()}
            state = _settled_state(sweep, key, first, values, table.user)
            if unknown := set(latent) - set(state):
                raise unknown_name("latent entry", min(unknown), state)
            recorded = {name: value for name, value in state.items() if name not in latent}
            if not any(value.size for value in recorded.values()):
                raise InputError(
                    "every entry of the state is latent, so nothing would be recorded."
                )
            whole = tuple((n, v.dtype.kind) for n, v in state.items() if v.dtype.kind != "f")
            matrices = tuple((n, len(v)) for n, v in values.items() if blocks[n].kind == "matrix")
            rows = _check_densities(log_density, log_likelihood, recorded, values, table.user)
            form = Form(sweep, None, latent, whole=whole, matrices=matrices)
            step = _discrete_step(form, discrete, key, state, values, table.user)
            # The snapshots are traced on arguments of the types that a run will give them.
            shared = {name: np.asarray(value, float) for name, value in values.items()}, table.user
            form = form._replace(
                step=Snapshot(sweep, key, _as_in_a_run(form, state), *shared),
                draw_start=Snapshot(start, key) if callable(start) else None,
            )
            examples = _as_in_a_run(form, recorded), *shared
            self._joint = _as_likelihood(log_density, form, table, examples)
            self._rows = _as_likelihood(log_likelihood, form, table, examples)
        self._gibbs = Gibbs(UserSweep, form, step)
        parameters = [unstated(indexed_block(name, v.shape)) for name, v in recorded.items()]
        description = Description("GibbsModel", "our model")
        super().__init__(description, dict, parameters, table, rows, hypers=list(blocks.values()))

    @property
    def gibbs(self) -> Gibbs:
        return self._gibbs

    @property
    def likelihood(self) -> Likelihood | None:
        return None if self._joint is None else self._joint._replace(includes_prior=True)

    @property
    def row_likelihood(self) -> Likelihood | None:
        return self._rows

    @property
    def space(self) -> None:
        """Nothing says which values an entry of the state may take."""

    def __repr__(self) -> str:
        return f"GibbsModel({', '.join(self.quantities.blocks)})"


def _as_in_a_run(form: Form, state: Mapping[str, Array]) -> dict[str, Array]:
    return form.typed({name: np.asarray(value, float) for name, value in state.items()})


def _as_likelihood(
    given: Callable[..., Array] | None, form: Form, data: Data, examples: tuple[Tree, ...]
) -> Likelihood | None:
    if given is None:
        return None
    return Likelihood(UserDensity(form, Snapshot(given, *examples)), data, needs_jax=True)


def _check_densities(
    log_density: Callable[..., Array] | None,
    log_likelihood: Callable[..., Array] | None,
    *arguments: Tree,
) -> int:
    """Returns the number of rows, or zero if that is not known."""
    if log_density and (shape := _trace("log_density", log_density, *arguments).shape):
        raise InputError(f"log_density returns shape {shape}. It must return one number: sum it.")
    if log_likelihood is None:
        return 0
    shape = _trace("log_likelihood", log_likelihood, *arguments).shape
    if len(shape) != 1:
        raise InputError(
            f"log_likelihood returns shape {shape}. It must return one term for each row."
        )
    return int(shape[0])


def _discrete_step(
    form: Form, declared: bool | None, key: jax.Array, state: Tree, prior: Tree, data: Tree
) -> str | None:
    if declared is not None:
        return "as declared" if declared else None
    if form.whole:
        return f"{form.whole[0][0]!r} is a whole number"
    found = find_jump(lambda state, prior: form.step(key, state, prior, data), state, prior)
    return None if found is None else f"{found}; if it is continuous, pass discrete=False"


def _read_data(data: Tree) -> Tree:
    def read(path: jax.tree_util.KeyPath, leaf: ArrayLike) -> Array:
        array = np.array(leaf)
        if array.dtype.kind not in "biuf":
            raise InputError(f"data{jax.tree_util.keystr(path)} is not an array of numbers.")
        return array

    def is_array(node: object) -> bool:
        return isinstance(node, list) and all(np.isscalar(x) or is_array(x) for x in node)

    return jax.tree.map_with_path(read, data, is_leaf=is_array)


def _stack_starts(start: Any) -> dict[str, Any]:
    starts = [start] if isinstance(start, Mapping) else start
    listed = isinstance(starts, Sequence) and all(isinstance(s, Mapping) for s in starts)
    if not listed or not starts:
        raise InputError("start must be a dictionary, a list of them, or a function of a key.")
    shapes = [{n: finite_array("start", n, v).shape for n, v in one.items()} for one in starts]
    if any(one != shapes[0] for one in shapes):
        raise InputError("every start must have the same names and shapes.")
    return {name: np.stack([np.asarray(one[name]) for one in starts]) for name in shapes[0]}


def _trace(name: str, function: Callable[..., Any], *arguments: object) -> Any:
    try:
        return jax.eval_shape(lambda *a: jax.tree.map(jnp.asarray, function(*a)), *arguments)
    except KeyError as error:
        known = ", ".join(str(key) for a in arguments if isinstance(a, Mapping) for key in a)
        raise InputError(f"{name} asks for {error}, and is given only: {known}.") from error
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"{name} cannot be traced. Write it with jax.numpy, take sizes from the arrays' "
            "shapes, and use jnp.where in place of Python tests on values."
        ) from error


def _settled_state(
    sweep: Callable[..., Any], key: jax.Array, first: object, prior: Tree, data: Tree
) -> dict[str, Any]:
    """The start with the types that the sweep returns: a start of 0 may well mean 0.0."""
    if not isinstance(first, Mapping):
        raise InputError("the start must be a dictionary from names to numbers or arrays.")
    state = {name: np.asarray(value) for name, value in first.items()}
    after = _trace("the sweep", sweep, key, state, prior, data)
    if not isinstance(after, Mapping) or set(after) != set(state):
        found = f"the names {sorted(after)}" if isinstance(after, Mapping) else "no dictionary"
        raise InputError(f"the sweep returns {found}, but the start has the names {sorted(state)}.")
    for name, value in state.items():
        if (shape := getattr(after[name], "shape", None)) != value.shape:
            raise InputError(
                f"the sweep changes the shape of {name!r} from {value.shape} to {shape}. "
                "It must return each entry in the shape that the start has."
            )
    return {name: value.astype(after[name].dtype) for name, value in state.items()}
