"""A stationary distribution, and what follows from it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, Self, TypedDict

import numpy as np

from ._arrays import Floats, Integers
from ._errors import refusal, warning_fields
from ._native import Solved
from ._options import plain_names
from ._picture import Picture, Scale

if TYPE_CHECKING:
    import pandas as pd

# The repr lists all the states of a chain this small, and of a larger one three from each end.
_LISTED = 10


class Marginal(NamedTuple):
    """The distribution of one state variable, or of an expression of the state.

    Attributes:
        values: The values that it takes, ascending.
        probabilities: The probability of each.
    """

    values: Integers
    probabilities: Floats


class Joint(NamedTuple):
    """The distribution of two variables or expressions together.

    Attributes:
        x: The values that the first takes, ascending.
        y: Those of the second.
        probabilities: A row for each of `x`, and a column for each of `y`.
    """

    x: Integers
    y: Integers
    probabilities: Floats


class Lumping(TypedDict):
    """The interchangeable parts of a model whose chain was lumped.

    Attributes:
        lumped: Always True here.
        full_states: The number of states in all the orbits together.
        groups: For each group, each part's variables.
        differences: What keeps other parts from being interchangeable.
    """

    lumped: bool
    full_states: float
    groups: list[list[list[str]]]
    differences: list[str]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A stationary distribution whose error is within the tolerance.

    Attributes:
        pi: The probability of each state.
        measures: The model's measures, by name.
        measure_errors: How far each measure may be from the truth: bounds where `error` is one.
        derivatives: For each path in `derivative`, every measure's derivative by it.
        derivative_errors: Likewise, an estimate of each derivative's error.
        elasticities: Likewise, the derivative times the parameter over the measure. NaN where the measure is 0.
        error: The 1-norm error of `pi`.
        error_kind: "bound" if `error` is proved, rounding included, and otherwise "estimate".
        method: The method that produced the answer.
        preconditioner: The preconditioner that finished the solve, if there was one.
        device: The name of the adapter that found corrections, or "cpu" if none did.
        iterations: The iterations taken, leaving out those of the proof.
        omega: The relaxation parameter that `omega="best"` found.
        states: The number of states.
        transitions: The number of off-diagonal entries above zero.
        names: The states' names, if the input gave any.
        indices: From `solve_each_class`, the states of the whole chain that `pi` covers.
        truncated_at: The top level of the final cut, if the model has unbounded levels.
        stability: "proved" or "assumed", if the model is unbounded or pruned.
        pruned: Whether only the likeliest states were kept.
        cuts: The top of each unbounded variable in the final cut.
        symmetry: The interchangeable parts, if the chain was lumped. Each state is then an orbit: it has the
            probability of all the states that differ from it only in the order of those parts.
        delays: The `phases`, `mean` and `cv` of each delay of the model, by name.
        warnings: What a reader of the result should know.
        warning_kinds: The kind of each warning, as in `ChainWarning.kind`.
    """

    pi: Floats
    measures: dict[str, float]
    measure_errors: dict[str, float]
    derivatives: dict[str, dict[str, float]] = field(default_factory=dict)
    derivative_errors: dict[str, dict[str, float]] = field(default_factory=dict)
    elasticities: dict[str, dict[str, float]] = field(default_factory=dict)
    error: float
    error_kind: Literal["bound", "estimate"]
    method: str
    preconditioner: str | None = None
    device: str = "cpu"
    iterations: int
    omega: float | None = None
    states: int
    transitions: int
    names: list[str] | None = None
    indices: Integers | None = None
    truncated_at: int | None = None
    stability: str | None = None
    pruned: bool = False
    cuts: dict[str, int] = field(default_factory=dict)
    symmetry: Lumping | None = None
    delays: dict[str, dict[str, float]] = field(default_factory=dict)
    warnings: list[str]
    warning_kinds: list[str]
    _details: "Solved | _Snapshot"

    @classmethod
    def _of(cls, solved: Solved, notes: list[tuple[str, str]], indices: Integers | None = None) -> Self:
        report = solved.report() | warning_fields(notes)
        report |= {"error": report["error"]["l1"], "error_kind": report["error"]["kind"]}
        known = {each.name: report[each.name] for each in fields(cls) if each.name in report}
        return cls(**known, indices=indices, _details=solved)

    @cached_property
    def residual(self) -> float:
        """The 1-norm of πQ. A small residual does not mean a small error."""
        return self._details.residual()

    @cached_property
    def relative_error(self) -> float:
        """The largest relative error of a probability. An iteration resolves them all only with `entrywise=True`."""
        return self._details.relative_error()

    @cached_property
    def variables(self) -> dict[str, Integers]:
        """Each state variable's value in each state. A bare matrix has none."""
        return dict(self._details.variables())

    def marginal(self, name: str) -> Marginal:
        """The distribution of the state variable `name`, or of a whole-valued expression such as "sum(q)"."""
        return Marginal(*self._details.marginal(str(name)))

    def joint(self, x: str, y: str) -> Joint:
        """The distribution of two variables or expressions together."""
        xs, ys, probabilities = self._original("has no joint distributions").joint(str(x), str(y))
        return Joint(xs, ys, probabilities.reshape(len(xs), len(ys)))

    def ranked(self, measure: str) -> dict[str, float]:
        """The elasticity of `measure` by each path in `derivative`, from the greatest in size."""
        if measure not in self.measures:
            raise refusal(f"there is no measure `{measure}`", f"the choices are {list(self.measures)}")
        return {path: self.elasticities[path][measure] for path in self._original("has no ranking").ranked(measure)}

    def to_series(self) -> "pd.Series":
        """`pi`, indexed by the states' names, or else by their numbers. It needs pandas."""
        import pandas as pd

        return pd.Series(self.pi, index=self._state_index(), name="probability", copy=True)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each state: its variables, then `probability`. The index names the states. It needs pandas."""
        import pandas as pd

        frame = pd.DataFrame(self.variables, index=self._state_index())
        frame.insert(len(self.variables), "probability", self.pi, allow_duplicates=True)
        return frame

    def plot(
        self,
        variables: str | Iterable[str] | None = None,
        *,
        x_scale: Scale | None = None,
        y_scale: Scale | None = None,
    ) -> Picture:
        """The distribution of each of `variables` (by default all), or else of the states, and each passage's tail.

        A scale is "linear", the default, or "log". A model with passages is solved again for their curves.
        """
        return Picture(self._original("cannot be plotted").plot(plain_names(variables), x_scale, y_scale))

    def plot_joint(self, x: str, y: str, *, x_scale: Scale | None = None, y_scale: Scale | None = None) -> Picture:
        """A heat map of `joint(x, y)`. `y_scale` is the scale of the colours."""
        return Picture(self._original("cannot be plotted").plot_joint([str(x), str(y)], x_scale, y_scale))

    def _original(self, consequence: str) -> Solved:
        if isinstance(self._details, _Snapshot):
            raise refusal(f"a solution that was pickled or copied {consequence}", "ask the original, and keep that")
        return self._details

    def _state_index(self) -> "pd.Index":
        import pandas as pd

        numbers = range(self.states) if self.indices is None else self.indices
        return pd.Index(numbers if self.names is None else self.names, name="state")

    def __getstate__(self) -> dict[str, object]:
        marginals = {name: self.marginal(name) for name in self.variables}
        details = _Snapshot(self.residual, self.variables, marginals, self.relative_error, repr(self))
        return {**vars(self), "_details": details}

    def __setstate__(self, state: dict[str, object]) -> None:
        # The pickle of an earlier release lacks some attributes.
        vars(self).update(cuts={}, delays={}, derivatives={}, derivative_errors={}, elasticities={}, warning_kinds=[])
        vars(self).update(state)

    def __repr__(self) -> str:
        head = f"states={self.states}, method={self.method!r}, error={self.error:.2g} ({self.error_kind})"
        if isinstance(self._details, _Snapshot):
            return self._details.text or f"Solution({head})"
        measures = "".join(f"\n  {name}={shown}," for name, shown in self._details.shown_measures())
        states = list(range(self.states)) if self.states <= _LISTED else [0, 1, 2, *range(self.states)[-3:]]
        entries = self._details.shown(states)
        if self.names is not None:
            entries = [f"{self.names[state]!r}: {entry}" for state, entry in zip(states, entries, strict=True)]
        if len(states) < self.states:
            entries.insert(3, "...")
        opening, closing = "[]" if self.names is None else "{}"
        return f"Solution(\n  {head},{measures}\n  pi={opening}{', '.join(entries)}{closing},\n)"


@dataclass(frozen=True)
class _Snapshot:
    """What a pickled solution keeps in place of its chain."""

    _residual: float
    _variables: dict[str, Integers]
    _marginals: dict[str, Marginal]
    _relative_error: float = np.inf
    text: str = ""

    def relative_error(self) -> float:
        return self._relative_error

    def residual(self) -> float:
        return self._residual

    def variables(self) -> list[tuple[str, Integers]]:
        return list(self._variables.items())

    def marginal(self, name: str) -> tuple[Integers, Floats]:
        if name not in self._marginals:
            raise refusal(f"there is no state variable `{name}`", f"the choices are {list(self._marginals)}")
        values, probabilities = self._marginals[name]
        return values.copy(), probabilities.copy()
