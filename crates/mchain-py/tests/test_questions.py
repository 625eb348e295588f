import math

import pytest

import mchain

BULB = "ctmc module bulb lit : bool init true; [] lit -> 2 : (lit'=false); [] !lit -> 1 : (lit'=true); endmodule"


@pytest.fixture
def files(tmp_path):
    (tmp_path / "bulb.sm").write_text(BULB)
    (tmp_path / "bulb.csl").write_text('const double T; "fails": P=? [ F<=T !lit ]; "nested": P=? [ F P>0 [ X lit ] ]')
    return tmp_path / "bulb.sm", tmp_path / "bulb.csl"


def test_check_answers_what_it_can_and_warns_of_the_rest(files):
    with pytest.warns(mchain.ChainWarning, match="nested query"):
        answers = mchain.check(*files, set={"T": 0.5})
    assert abs(answers.measures["fails"] + math.expm1(-1)) <= answers.measure_errors["fails"] < 1e-9
    assert math.isnan(answers.measures["nested"])
    assert answers.warning_kinds == ["null_measure"]


def test_a_sweep_varies_the_constants_of_a_property_file(files):
    table = mchain.sweep(files[0], {"T": [1, 2]}, "fails", properties=files[1])
    assert table.measures["fails"] == pytest.approx([-math.expm1(-2), -math.expm1(-4)], rel=1e-12)


def test_a_matrix_has_passages_with_two_endings():
    passage = {"until": [2], "unless": [1]}
    solution = mchain.solve([[-4, 1, 3], [1, -1, 0], [1, 0, -1]], initial=0, set={"passages.up": passage})
    assert solution.measures["up.reached"] == pytest.approx(0.75, rel=1e-12)


def test_times_are_plotted():
    model = {"kind": "ctmc", "transitions": [[0, 1, 2], [1, 0, 1]], "rewards": {"down": [0, 1]}, "times": {"t": 1}}
    solution = mchain.solve(model, initial=[1, 0])
    assert solution.measures["down.at.t"] == pytest.approx(-2 / 3 * math.expm1(-3), rel=1e-12)
    assert "down against time" in solution.plot()._repr_svg_()
