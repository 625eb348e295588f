"""Frames, pictures, the repr, and the wording of help."""

import pickle
from xml.etree import ElementTree

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mchain


def words(picture):
    return [element.text.strip() for element in ElementTree.fromstring(picture._repr_svg_()).iter() if element.text]


def test_named_states_index_a_series_and_show_in_the_repr(models):
    solution = mchain.solve(models / "weather.json")
    assert solution.to_series().to_dict() == pytest.approx({"rain": 0.4, "fine": 0.2, "snow": 0.4})
    assert list(solution.to_frame().columns) == ["probability"]
    assert "'fine': 0.2" in repr(solution) and repr(pickle.loads(pickle.dumps(solution))) == repr(solution)
    assert mchain.verify(models / "weather.json", solution.to_series()) < 1e-12


def test_a_frame_has_the_variables_and_then_the_probability(models):
    solution = mchain.solve(models / "overflow.json")
    frame = solution.to_frame()
    assert list(frame.columns) == ["first", "second", "probability"]
    assert_allclose(frame.groupby("second")["probability"].sum(), solution.marginal("second").probabilities)
    assert mchain.verify(models / "overflow.json", solution.to_series()) < 1e-12


def test_a_class_keeps_its_states_numbers():
    assert list(mchain.solve_each_class([[0, 0, 1], [0, 1, 0], [1, 0, 0]])[0].to_series().index) == [0, 2]


def test_a_sweep_is_a_frame_and_a_picture(queue):
    table = mchain.sweep(queue, {"queues.0.capacity": [1, 2], "queues.0.service_rate": [1, 2]}, "loss_probability")
    frame = pickle.loads(pickle.dumps(table)).to_frame(errors=True)
    assert list(frame.columns)[1:] == ["queues.0.service_rate", "loss_probability", "loss_probability.error"]
    assert_allclose(frame["loss_probability"], [1 / 2, 1 / 3, 1 / 3, 1 / 7])
    assert "queues.0.service_rate = 2" in words(table.plot(y_scale="log"))


def test_a_solutions_picture_has_its_title_and_its_passages(models, tmp_path):
    picture = mchain.solve(models / "call-centre.json").plot()
    assert {"Call centre with abandonment", "Distribution of calls", "Tail of wait"} <= set(words(picture))
    picture.save(tmp_path / "calls.svg")
    assert (tmp_path / "calls.svg").read_text(encoding="utf-8") == picture.svg
    with pytest.raises(mchain.InputError, match=r"\.svg"):
        picture.save(tmp_path / "calls.png")
    with pytest.raises(mchain.InputError, match="linear, log"):
        mchain.solve(models / "weather.json").plot(y_scale="square")


def test_three_edges_in_three_columns_are_no_matrix():
    edges = pd.DataFrame({"from": [0, 1, 2], "to": [1, 2, 0], "rate": [1.0, 2.0, 4.0]})
    assert_allclose(mchain.solve(edges).pi, [4 / 7, 2 / 7, 1 / 7])
    assert_allclose(
        mchain.solve(edges.pivot(index="from", columns="to", values="rate"), meaning="rates").pi, [4 / 7, 2 / 7, 1 / 7]
    )


def test_mends_name_keywords_and_no_flags(queue):
    with pytest.raises(mchain.InputError, match='meaning="counts"'):
        mchain.solve([[2, 8], [5, 5]])
    with pytest.raises(mchain.NotConvergedError, match="max_iterations=") as failure:
        mchain.solve(queue, "power", max_iterations=2)
    assert "--" not in str(failure.value)
