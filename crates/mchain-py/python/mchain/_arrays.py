"""Numbers of any type and layout, as the float64 arrays that the solver reads."""

import sys
from decimal import Decimal
from numbers import Real
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from ._errors import refusal

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_LAYOUT: Final = ("C", "A", "E")  # By rows, aligned, and no subclass such as np.matrix.


def is_instance(value: object, module: str, *names: str) -> bool:
    """Whether `value` is of one of a module's classes. A module that is not imported has no instances."""
    return any(isinstance(value, getattr(sys.modules.get(module), name, ())) for name in names)


def is_sparse(value: object) -> bool:
    return is_instance(value, "scipy.sparse", "sparray", "spmatrix")


def floats(values: Any, what: str) -> Floats:
    """`values` as contiguous float64, which is a copy only where it must be. `what` names them in errors."""
    rows = values if isinstance(values, list | tuple) else [values]
    if any(isinstance(row, np.ma.MaskedArray) and np.ma.is_masked(row) for row in rows):
        raise refusal(f"{what} has masked entries", "give them values, for example with `.filled(0)`")
    try:
        array = np.asarray(values)
    except ValueError:
        raise refusal(f"the rows of {what} differ in length", "give every row one number for each state") from None
    if array.dtype.kind == "c":
        _require(array.imag == 0, array, what, "give real numbers")
        array = array.real
    if array.dtype.kind == "O":
        is_real = np.vectorize(lambda entry: isinstance(entry, Real | Decimal | np.bool_), otypes=[bool])
        _require(is_real(array), array, what, "give real numbers")
    elif array.dtype.kind not in "biuf":
        raise refusal(f"{what} holds values of type {array.dtype.name}", "give real numbers")
    if array.dtype.kind == "O" or array.dtype.itemsize > 8:
        return _narrowed(array, what)
    return np.require(array, np.float64, _LAYOUT)


def csr_arrays(matrix: Any) -> dict[str, object]:
    """The `indptr`, `indices` and `data` of any SciPy matrix, with repeats that may be left for the solver to add."""
    if matrix.format == "coo":
        # SciPy adds up the repeats of this format alone, and in their own type, where 100 + 100 may be -56.
        matrix = type(matrix)((floats(matrix.data, "the sparse data"), (matrix.row, matrix.col)), shape=matrix.shape)
    matrix = matrix.tocsr()
    index_type = np.int32 if matrix.indptr.dtype == matrix.indices.dtype == np.int32 else np.int64
    return {
        "indptr": np.require(matrix.indptr, index_type, _LAYOUT),
        "indices": np.require(matrix.indices[: matrix.nnz], index_type, _LAYOUT),
        "data": floats(matrix.data[: matrix.nnz], "the sparse data"),
    }


def _narrowed(array: NDArray[Any], what: str) -> Floats:
    """Rounds numbers of a wider range, since a rate that became 0 would silently cut a transition."""
    advice = "keep numbers between 1e-308 and 1e308 in size, the range of float64"
    try:
        with np.errstate(all="ignore"):
            narrow: Floats = np.require(array, np.float64, _LAYOUT)
    except OverflowError:
        raise refusal(f"{what} holds a number that is too large", advice) from None
    is_lost = (np.abs(narrow) < np.finfo(np.float64).tiny) | np.isinf(narrow)
    _require(~is_lost | (narrow == array), array, what, advice)
    return narrow


def _require(is_good: NDArray[np.bool_], array: NDArray[Any], what: str, advice: str) -> None:
    if not is_good.all():
        place = tuple(np.argwhere(~is_good)[0].tolist())
        where = f"entry {list(place)} of {what}" if place else what
        raise refusal(f"{where} is `{array[place]!s:.60}`", advice)
