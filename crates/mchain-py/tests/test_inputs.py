"""Every form of one chain gives one answer, and is left as it was."""

import pickle
from decimal import Decimal
from fractions import Fraction
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import mchain

# Not reversible and not symmetric, so that a transposed or shuffled reading shows.
Q = np.array([[-3, 2, 1], [0, -4, 4], [1, 0, -1]])
PI = np.array([2, 1, 6]) / 9
FORMATS = ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"]


def content(x):
    # A DataFrame's pickle holds caches that any read fills.
    return x.to_csv() if isinstance(x, pd.DataFrame | pd.Series) else pickle.dumps(x)


def assert_solves(x, expected=PI, **options):
    before = content(x)
    solution = mchain.solve(x, **options)
    assert_allclose(solution.pi, expected, rtol=1e-14)
    assert content(x) == before
    return solution


def unaligned(array):
    return np.frombuffer(b"\0" + array.astype(float).tobytes(), offset=1).reshape(array.shape)


@pytest.mark.parametrize("dtype", ["i1", ">i4", "i8", "f2", "f4", ">f8", "f8", "g", "c8", "c16", "G", "O"])
@pytest.mark.parametrize("order", "CF")
def test_dense_dtypes_in_either_order(dtype, order):
    assert_solves(np.array(Q, dtype, order=order))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        list,
        np.matrix,
        np.ma.masked_invalid,
        unaligned,
        lambda q: tuple(map(tuple, q)),
        lambda q: np.kron(q, np.ones((2, 2)))[::2, ::2],
        lambda q: q[::-1, ::-1].astype(float)[::-1, ::-1],
        lambda q: [[Fraction(int(rate), 3) for rate in row] for row in q],
        lambda q: [[Decimal(int(rate)) for rate in row] for row in q],
    ],
)
def test_dense_layouts(form):
    assert_solves(form(Q))


def test_a_boolean_adjacency_matrix_is_a_random_walk():
    path = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], bool)
    for x in path, sp.csr_array(path), path.astype("u1"):
        assert_solves(x, [0.25, 0.5, 0.25], meaning="counts")


@pytest.mark.parametrize("dtype", ["i1", "i8", "f4", "f8", "g", "c16"])
@pytest.mark.parametrize("kind", ["matrix", "array"])
@pytest.mark.parametrize("format", FORMATS)
def test_sparse_formats(format, kind, dtype):
    assert_solves(getattr(sp, f"{format}_{kind}")(Q.astype(dtype)))


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
@pytest.mark.parametrize("format", ["csr", "csc", "coo", "bsr"])
def test_unsorted_repeats_add_up_without_overflow(format, index_type):
    # The rates 0 → 1 and 1 → 0 are 100 + 100 and 50 + 0, stored around a diagonal that is ignored.
    data = np.array([100, 7, 100, 0, 50], np.int8)
    minor, major, starts = (np.array(each, index_type) for each in ([1, 0, 1, 0, 0], [0, 0, 0, 1, 1], [0, 3, 5]))
    x = {
        "csr": sp.csr_array((data, minor, starts)),
        "csc": sp.csc_array((data, minor, starts)),
        "coo": sp.coo_array((data, (major, minor))),
        "bsr": sp.bsr_array((data.reshape(-1, 1, 1), minor, starts)),
    }[format]
    assert_solves(x, [0.8, 0.2] if format == "csc" else [0.2, 0.8], meaning="rates")


def test_an_explicit_zero_joins_no_classes():
    assert mchain.classes(sp.csr_array(([0.0, 0.0], [1, 0], [0, 1, 2]))).count == 2


def test_sparse_arrays_may_be_strided_mixed_and_longer_than_needed():
    x = sp.csr_array(Q.astype(float))
    x.data, x.indices = np.repeat(np.append(x.data, np.nan), 2)[::2], np.append(x.indices, 99).astype(np.int64)
    assert_solves(x)


def test_a_matrix_market_file_from_scipy(tmp_path):
    scipy.io.mmwrite(tmp_path / "q.mtx", sp.coo_array(Q))
    assert_solves(tmp_path / "q.mtx")


@pytest.mark.parametrize("labels", [["a", "b", "c"], [2, 0, 1], [10, 20, 30]])
def test_a_data_frames_rows_are_matched_to_its_columns(labels):
    frame = pd.DataFrame(Q, labels, labels).iloc[[2, 0, 1]]
    for x in frame, frame.astype("Int64"), frame.rename(columns=str):
        assert assert_solves(x).names == list(map(str, labels))


def test_a_data_frame_may_name_one_side_or_none():
    names = ["a", "b", "c"]
    frames = pd.DataFrame(Q, columns=names), pd.DataFrame(Q, index=names), pd.DataFrame(Q)
    assert [assert_solves(frame).names for frame in frames] == [names, names, None]


def test_a_crosstab_of_shifted_observations():
    seen = pd.Series([1, 1, 2, 1, 2, 2, 2, 1])
    solution = assert_solves(pd.crosstab(seen, seen.shift(-1)), [3 / 7, 4 / 7], meaning="counts")
    assert solution.names == ["1", "2"]
    assert_solves(seen, [3 / 7, 4 / 7], meaning="counts")


def test_a_data_frame_with_from_and_to_is_an_edge_list():
    # Three rows of three numbers, which would pass for a matrix.
    cycle = pd.DataFrame({"from": [0, 1, 2], "to": [1, 2, 0], "rate": [1.0, 0.5, 0.25]})
    assert assert_solves(cycle, np.array([1, 2, 4]) / 7).names == ["0", "1", "2"]
    edges = pd.DataFrame({"from": list("aabc"), "to": list("bcca"), "rate": [2, 1, 4, 1]})
    for x in edges, edges.astype({"to": "category"}), edges.groupby(["from", "to"]).rate.sum():
        assert assert_solves(x).names == ["a", "b", "c"]
    assert_solves(edges.pivot(index="from", columns="to", values="rate"), meaning="rates")
    assert_solves(edges.pivot(index="to", columns="from", values="rate").astype("Float64"), meaning="rates")


def test_a_data_frame_may_hold_its_names_in_a_column():
    frame = pd.DataFrame(Q, list("abc"), list("abc")).reset_index(names="state")
    assert assert_solves(frame).names == ["a", "b", "c"]


@pytest.mark.parametrize("margins", [False, True])
def test_a_crosstab_may_lack_a_state(margins):
    seen = pd.Series(["new", "on", "on", "off", "on", "off", "off", "off", "on"])
    with pytest.warns(mchain.ChainWarning) as warned:
        solution = assert_solves(
            pd.crosstab(seen, seen.shift(-1), margins=margins), [4 / 7, 3 / 7, 0], meaning="counts"
        )
    assert solution.names == ["off", "on", "new"]
    assert "no column for `new`" in str(warned[0].message)


@pytest.mark.parametrize("format", FORMATS)
def test_a_vector_may_be_sparse(format):
    assert mchain.verify(Q, getattr(sp, f"{format}_array")(PI[np.newaxis])) < 1e-9


@pytest.mark.parametrize("dtype", ["f2", "g", "G"])
def test_a_numpy_file_of_half_or_extended_floats(dtype, tmp_path):
    np.save(tmp_path / "q.npy", Q.astype(dtype) / (4 if dtype == "f2" else 3))
    assert_solves(tmp_path / "q.npy")


@pytest.mark.parametrize(
    "matrix", [Q, Q.astype("g"), list(Q.astype("f4")), Q.astype("O"), sp.coo_array(Q), sp.dok_array(Q)]
)
def test_a_dict_may_hold_arrays_and_scalars(matrix):
    rewards = {"r": (np.longdouble(9), Fraction(18), np.array(0.0)), "index": range(3)}
    model = {"kind": "ctmc", "matrix": matrix, "states": np.array(["a", "b", "c"]), "initial": np.int64(0)}
    solution = assert_solves(model | {"rewards": rewards})
    assert solution.measures == pytest.approx({"r": 4, "index": 13 / 9}, rel=1e-14)
    assert_array_equal(mchain.solve(MappingProxyType(model)).pi, solution.pi)


def test_a_large_sparse_matrix_in_a_model_stays_sparse():
    states = 100_000
    rates = sp.diags([np.ones(states - 1), np.full(states - 1, 2)], [1, -1], dtype=float)
    assert_allclose(mchain.solve({"kind": "ctmc", "matrix": rates}).pi[:2], [0.5, 0.25])


@pytest.mark.parametrize("values", [["a", "a", "b", None, "a", "b", "b", "a"], [1, 1, 2, np.nan, 1, 2, 2, 1]])
def test_no_step_is_counted_across_a_missing_state(values):
    with pytest.warns(mchain.ChainWarning, match="across a gap"):
        assert_allclose(mchain.solve(pd.Series(values), meaning="counts").pi, [3 / 7, 4 / 7])


def test_uneven_times_are_not_lost_in_silence():
    times = pd.to_datetime(["2026-03-01", "2026-03-02", "2026-03-09"])
    log = pd.Series([1, 2, 1, 2, 1], times.append(times[:2] + pd.Timedelta("30D")))
    for form in [log, log.to_frame(), pd.DataFrame({"date": log.index, "state": log.to_numpy()})]:
        with pytest.warns(mchain.ChainWarning, match="share of time"):
            mchain.solve(form, meaning="counts")
    assert not mchain.solve(log.set_axis(pd.date_range("2026-03-01", periods=5)), meaning="counts").warnings
