import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fieldplan import (
    InputError,
    crop_cut_bias,
    cut_sheet,
    draw,
    inclusion_probability,
    read_field,
    read_field_sizes,
    region_chances,
)
from fieldplan.methods.shaligram import METHODS, placement

FIELD, PLOT = (100, 60), (10, 5)
ENDS = ["length_from_m", "length_to_m", "breadth_from_m", "breadth_to_m"]
sides = st.floats(0.5, 300)


@pytest.mark.parametrize(
    ("method", "border", "expected"),
    [
        ("usual", (4, 2), [0.0004040, 0.0019412, 0.0019553, 0.0093938]),
        ("usual", (15, 2), [0.0013468, 0.0020202, 0.0065176, 0.0097763]),
        ("usual", (15, 8), [0.0046296, 0.0069444, 0.0067340, 0.0101010]),
        ("usual", (10, 5), [0.0025253, 0.0050505, 0.0050505, 0.0101010]),
        ("proposed", (10, 5), [0.0083333] * 4),
        ("doubled", (10, 5), [0.006993, 0.007867, 0.007692, 0.008654]),
    ],
)
def test_averages_by_region(method, border, expected):
    found = region_chances(FIELD, PLOT, border, method, draws=400_000)
    within = 5e-7 if method == "doubled" else 5e-8
    assert_allclose(found.exact, expected, atol=within)
    assert_allclose(found.closed_form, expected, atol=within)
    assert_allclose(found.monte_carlo, expected, rtol=0.08)


@pytest.fixture(scope="module")
def paper(report):
    return report("crop_cut", draws=100)


def test_weights_bias_and_the_misprint(paper):
    weights = paper.results["alpha"], paper.results["beta"]
    assert weights == pytest.approx([2.3333, 2.25], abs=5e-5)
    assert "15 × 8 m it gives 0.0170455" in paper.text
    bias = paper.tables["bias"].set_index("Border, a × b")
    assert_allclose(bias.loc["10 × 5"], [-2.65, 0, -0.48, 0], atol=0.005)
    assert_allclose(bias.loc["1 × 1"], [-0.95, -0.87, -0.88, 0], atol=0.005)


def test_random_numbers_for_any_field(paper, report):
    # Corners 0 to 7 m. Those under 2 m, and those over 9 − 4 = 5 m, get two numbers.
    numbers = paper.names["random_numbers"](9, 2)
    assert list(numbers["last"] - numbers["first"] + 1) == [2, 2, 1, 1, 1, 1, 2, 2]
    small = {"field_length": 4.5, "plot_length": 1, "draws": 100}
    halves = report("crop_cut", **small, step=0.5).tables["random-numbers"]
    assert halves.iloc[1, -2:].tolist() == ["10, 11", 3.5]
    with pytest.raises(InputError, match="longer step"):
        report("crop_cut", field_length=5000, step=1, draws=100)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("field", [FIELD, (35, 12)])
def test_many_placements_give_the_stated_chances(method, field):
    pieces = cut_sheet({str(i): field for i in range(6_000)}, PLOT, method, seed=1)[ENDS].to_numpy()
    along, across = (placement(method, n, p) for n, p in zip(field, PLOT, strict=True))
    for x, y in np.array([(0.031, 0.052), (0.101, 0.49), (0.501, 0.502), (0.88, 0.93)]) * field:
        hits = (
            (pieces[:, 0] < x) & (x < pieces[:, 1]) & (pieces[:, 2] < y) & (y < pieces[:, 3])
        ).sum()
        expected = 6_000 * along.inclusion(x) * across.inclusion(y)
        assert abs(hits - expected) < 4 * np.sqrt(expected) + 1


@given(sides, sides, sides, sides, st.sampled_from(METHODS), st.integers(0, 999))
def test_every_piece_lies_inside_its_field(
    length, breadth, plot_length, plot_breadth, method, seed
):
    plot = (plot_length / 5, plot_breadth / 5)
    cuts = cut_sheet(dict.fromkeys("abcdefgh", (length, breadth)), plot, method, seed)
    a, b, c, d = cuts[ENDS].to_numpy().T
    assert ((a >= 0) & (a < b) & (b <= length) & (c >= 0) & (c < d) & (d <= breadth)).all()
    areas = np.bincount(cuts.field.factorize()[0], (b - a) * (d - c))
    assert_allclose(areas, length * breadth if "whole" in cuts.note[0] else np.prod(plot))


@given(sides, st.floats(0.01, 1), st.sampled_from(METHODS), st.floats(0.01, 0.49))
def test_no_weight_is_negative_and_chances_add_up_to_the_plot(field, share, method, depth):
    side = placement(method, field, share * field)
    assert side.weight is None or side.weight >= 1
    assert side.covered([0, field])[0] == pytest.approx(share * field)
    found = region_chances((field, field), (share * field,) * 2, (depth * field,) * 2, method)
    assert share > 0.5 or list(found.closed_form) == pytest.approx(list(found.exact))


def test_the_bias_on_a_real_grid_is_that_of_its_border():
    values = np.pad(np.full((80, 50), 100.0), ((10, 10), (5, 5)), constant_values=120)
    found = crop_cut_bias(read_field(values, unit="1x1m"), PLOT)
    assert_allclose(found, [-2.65, 0, -0.48, 0], atol=0.005)


def test_gaps_in_an_even_field_give_no_bias():
    values = np.full((30, 30), 100.0)
    values[0, 0], values[10:14, 10:14] = 100.001, np.nan
    found = crop_cut_bias(read_field(values, unit="1x1m"), PLOT)
    assert_allclose(found, 0, atol=1e-4)


def test_a_plot_is_turned_to_fit_a_field_and_keeps_its_size():
    cut = cut_sheet({"strip": (6, 40)}, PLOT, "usual", 0)
    ((near, far, left, right),) = cut[ENDS].to_numpy()
    assert (far - near, right - left) == pytest.approx((5, 10))
    assert "turned" in cut.note[0]


def test_a_list_of_fields(tmp_path):
    path = tmp_path / "fields.csv"
    path.write_text("Survey 2026\nvillage;plot;Length (ft);width_m\n<i>;1;100;20,5\n=B;2;10;3\n")
    sizes = read_field_sizes(str(path))
    assert sizes == {"<i>, 1": pytest.approx((30.48, 20.5)), "=B, 2": pytest.approx((3.048, 3))}
    cuts = cut_sheet(sizes, PLOT, "proposed", 3)
    alone = cut_sheet({"<i>, 1": sizes["<i>, 1"]}, PLOT, "proposed", 3)
    assert cuts[cuts.field == "<i>, 1"].equals(alone)
    assert "wrap" in cuts.note[0] and "whole field" in cuts.note.iloc[-1]
    assert "<i>" not in draw.cut_cards(cuts, "north-east").data
    for content, message in [
        ("field,length\na,5\n", "breadth"),
        ("field,length,breadth\na,5,wide\n", "line 2"),
        ("field,length,breadth\na,5,4\na,6,4\n", "repeats"),
    ]:
        path.write_text(content)
        with pytest.raises(InputError, match=message):
            read_field_sizes(str(path))


def test_the_chance_along_a_side_is_the_papers():
    """For N = 100 and P = 10: α is 7/3, and d is 3/350."""
    places = [-1, 5, 15, 50, 101]
    assert_allclose(inclusion_probability(places, 100, 10), [0, 5 / 90, 1 / 9, 1 / 9, 0])
    assert_allclose(inclusion_probability(places, 100, 10, "proposed"), [0, 0.1, 1 / 7, 3 / 35, 0])
    assert_allclose(inclusion_probability(places, 100, 10, "wrapped"), [0, 0.1, 0.1, 0.1, 0])
    with pytest.raises(InputError, match="Did you mean 'usual'"):
        inclusion_probability(5, 100, 10, "usul")
