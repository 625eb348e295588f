"""Whatever people pass as a chain or a vector, in the few plain forms that `_native` takes."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any

import numpy as np

from ._arrays import Floats, csr_arrays, floats, is_instance, is_sparse
from ._errors import refusal
from ._frames import plain_frame

_PATH = (str, bytes, os.PathLike)
# A sparse matrix of up to this many cells is written out in a model, where `set` can then reach each by its path.
_MOST_DENSE_CELLS = 1_000_000
_SQUARE = "the matrix of a chain is square, with one row and one column for each state"


def plain_chain(x: Any) -> dict[str, object]:
    if isinstance(x, _PATH):
        return {"path": os.fsdecode(x)}
    if is_sparse(x):
        _check_square(x.shape)
        return csr_arrays(x)
    if isinstance(x, Mapping):
        return {"json": to_json(x, "the model")}
    if is_instance(x, "pandas", "DataFrame", "Series"):
        return plain_frame(x)
    if not (hasattr(x, "__len__") or hasattr(x, "__array__")):
        raise refusal(
            f"a value of type {type(x).__name__} is not a chain",
            "give a path, a model as a dict, or a square matrix, dense or sparse",
        )
    if isinstance(x, list | tuple) and any(is_instance(row, "pandas", "Series") for row in x):
        raise refusal("the rows are Series, whose labels would be lost", "put them in a DataFrame")
    rows = floats(x, "the matrix")
    _check_square(rows.shape)
    return {"rows": rows}


def plain_asked(model: Any, properties: Any) -> dict[str, object]:
    """A model with a property file."""
    if not (isinstance(model, _PATH) and isinstance(properties, _PATH)):
        raise refusal("a property file is for a model in the PRISM language", "give the paths of both files")
    return {"path": os.fsdecode(model), "properties": os.fsdecode(properties)}


def plain_vector(vector: Any, what: str) -> dict[str, object]:
    if isinstance(vector, _PATH):
        return {"path": os.fsdecode(vector)}
    if is_instance(vector, "pandas", "DataFrame") and 1 in vector.shape:
        vector = vector.iloc[:, 0] if vector.shape[1] == 1 else vector.iloc[0]
    if is_sparse(vector):
        vector = _dense(vector)
    if isinstance(vector, Mapping) or is_instance(vector, "pandas", "Series"):
        names, values = [str(name) for name, _ in vector.items()], [value for _, value in vector.items()]
        return {"json": json.dumps({"names": names, "pi": _finite_vector(values, what).tolist()})}
    return {"values": _finite_vector(vector, what)}


def to_json(value: object, what: str) -> str:
    """`value` as JSON, where it may hold arrays, sparse matrices and numbers of any type."""

    def builtin(item: Any) -> object:
        if isinstance(item, Mapping):
            return _without_sparse(dict(item))
        if isinstance(item, range):
            return list(item)
        if is_instance(item, "pandas", "DataFrame", "Series"):
            raise refusal(f"{what} holds a {type(item).__name__}, whose labels would be lost", "give its `.to_numpy()`")
        if isinstance(item, Number) or hasattr(item, "__array__"):
            is_wide = np.asarray(item).dtype.kind in "fc" or not hasattr(item, "__array__")
            array = floats(item, f"a value in {what}") if is_wide or np.ma.is_masked(item) else np.asarray(item)
            return array.reshape(np.shape(item)).tolist()
        raise refusal(f"{what} holds a value of type {type(item).__name__}", "use numbers, strings, lists and dicts")

    try:
        text = json.dumps(_without_sparse(value), default=builtin)
    except TypeError as fault:
        raise refusal(f"{what} is not JSON: {fault}", "use strings as keys") from None
    # JSON has no such numbers, and the parser would name a line of a text that the caller never saw.
    if "NaN" in text or "Infinity" in text:
        for path, number in _not_finite(json.loads(text), ()):
            raise refusal(f"{what} holds {number}{' at ' if path else ''}{path}", "give finite numbers")
    return text


def _without_sparse(value: Any) -> object:
    """`value` with JSON for its sparse matrices. SciPy's DOK is a dict, so `json` would never ask about one."""
    if is_sparse(value) and value.ndim == 2 and math.prod(value.shape) > _MOST_DENSE_CELLS:
        entries = value.tocoo()
        data = floats(entries.data, "the sparse data").tolist()
        return {
            "shape": value.shape,
            "entries": list(zip(entries.row.tolist(), entries.col.tolist(), data, strict=True)),
        }
    if is_sparse(value):
        return _dense(value).tolist()
    if isinstance(value, dict):
        return {key: _without_sparse(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and not all(isinstance(item, float | int) for item in value):
        return [_without_sparse(item) for item in value]
    return value


def _not_finite(value: object, keys: tuple[object, ...]) -> Iterator[tuple[str, float]]:
    """The numbers that are not finite, each with its dotted path."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _not_finite(item, (*keys, key))
    elif isinstance(value, float) and not math.isfinite(value):
        yield ".".join(map(str, keys)), value


def _dense(matrix: Any) -> Floats:
    entries = matrix.tocoo()
    dense = np.zeros(matrix.shape)
    np.add.at(dense, (entries.row, entries.col)[-matrix.ndim :], floats(entries.data, "the sparse data"))
    return dense


def _finite_vector(vector: object, what: str) -> Floats:
    values = floats(vector, what)
    if sum(extent != 1 for extent in values.shape) > 1:
        raise refusal(f"{what} has shape {values.shape}", "give one number for each state")
    values = values.ravel()
    for place in np.flatnonzero(~np.isfinite(values))[:1]:
        raise refusal(f"entry {place} of {what} is {values[place]}", "give finite numbers")
    return values


def _check_square(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise refusal(f"the matrix has shape {shape}", _SQUARE)
