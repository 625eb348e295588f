"""The keyword options, which are the command's flags with `_` for `-`. None stands for the default."""

from collections.abc import Iterable, Mapping
from numbers import Number
from typing import Any, Literal, TypedDict

import numpy as np

from ._arrays import is_instance
from ._errors import refusal
from ._inputs import to_json

_NAMES = ("measures", "splittings", "subject_to", "where")


class Reading(TypedDict, total=False):
    set: Mapping[str, object] | None
    meaning: Literal["rates", "probabilities", "counts", "m-matrix"] | None
    symmetry: Literal["auto", "always", "never"] | None
    prune: bool | None
    threads: int | None
    max_memory: float | None


class Stopping(Reading, total=False):
    rtol: float | Literal["none"] | None
    max_iterations: int | None
    time_limit: float | None


class Splitting(TypedDict, total=False):
    relax: Literal["diagonal", "coupling"] | None
    pin: Literal["last", "heaviest", "none"] | int | None
    point: bool | None
    block_size: int | None


class Solving(Stopping, Splitting, total=False):
    entrywise: bool | None
    certify: Literal["auto", "always", "never"] | None
    preconditioner: str | None
    device: str | None
    omega: float | Literal["best"] | None


class Comparing(Reading, Splitting, total=False):
    time_limit: float | None


def plain_options(options: Mapping[str, Any], **named: object) -> dict[str, object]:
    """Every option as a value of a built-in type, and apart from them the fields that `set` overrides."""
    given = {**options, **named}
    settings = by_path(given.pop("set", None), "set")
    return {
        "options": {keyword: _builtin(keyword, value) for keyword, value in given.items()},
        "settings": [(path, _field(path, value)) for path, value in settings],
    }


def plain_axis(path: str, values: object) -> str | list[str]:
    """The values of one path of a sweep: a range as text, or each value's own."""
    if isinstance(values, str):
        return values
    if is_scalar(values) or isinstance(values, Mapping) or not isinstance(values, Iterable):
        raise refusal(f"`{path}` is given {values!r:.60}", 'give a list of values, or a range such as "1:10:1"')
    return [_field(path, value) for value in values]


def plain_states(states: Any) -> dict[str, object]:
    """A set of states: one or several, each by name or index, or a mask with True or False for each."""
    if is_instance(states, "pandas", "Series") and states.dtype.kind == "b":
        states = states.index[states]
    if not (is_scalar(states) or isinstance(states, Iterable)):
        raise refusal(f"targets is {states!r:.60}", "give some states by name or index, or a mask")
    listed = [states] if is_scalar(states) else list(states)
    if listed and all(isinstance(state, bool | np.bool_) for state in listed):
        return {"mask": [bool(state) for state in listed]}
    return {"states": [str(state) for state in listed]}


def plain_names(names: str | Iterable[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else [] if names is None else list(map(str, names))


def by_path(fields: object, keyword: str) -> list[tuple[str, object]]:
    if fields is None:
        return []
    if not isinstance(fields, Mapping):
        raise refusal(f"{keyword} is {fields!r:.60}", "give a dict whose keys are dotted paths into the model")
    return [(str(path), value) for path, value in fields.items()]


def is_scalar(value: object) -> bool:
    return isinstance(value, str | Number | np.generic) or getattr(value, "shape", None) == ()


def _builtin(keyword: str, value: Any) -> object:
    if value is None:
        return None
    if keyword in _NAMES:
        return plain_names(value.split(",") if keyword == "splittings" and isinstance(value, str) else value)
    if keyword == "initial":
        return str(value)
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Iterable) and not is_scalar(value):
        return [_builtin(keyword, item) for item in value]
    # What no machine number holds, such as a Decimal, is read from its digits.
    return value if isinstance(value, float) or (isinstance(value, int) and value.bit_length() < 64) else str(value)


def _field(path: str, value: object) -> str:
    return str(value) if isinstance(value, str) else to_json(value, f"the value for {path}")
