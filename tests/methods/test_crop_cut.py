import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fieldplan import InputError, read_field
from fieldplan.reading.field_lists import read_field_sizes
from fieldplan.topics.crop_cut import text
from fieldplan.topics.crop_cut.cut_sheet import cards, where_to_cut
from fieldplan.topics.crop_cut.method import (
    METHODS,
    Cut,
    field_bias,
    inclusion_probability,
    placement,
)
from fieldplan.topics.crop_cut.paper import printed_side_length, random_number_table

FIELD, PLOT = (100, 60), (10, 5)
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
    cut, within = Cut(FIELD, PLOT, border), 5e-7 if method == "doubled" else 5e-8
    assert_allclose(cut.exact(method), expected, atol=within)
    assert_allclose(cut.closed_form(method), expected, atol=within)
    assert_allclose(cut.monte_carlo(method, 400_000, np.random.default_rng(0)), expected, rtol=0.08)


def test_weights_bias_and_the_misprint():
    assert Cut(FIELD, PLOT, PLOT).weights == pytest.approx([2.3333, 2.25], abs=5e-5)
    assert printed_side_length(Cut(FIELD, PLOT, (15, 8))) == pytest.approx(0.0170455, abs=5e-8)
    for border, expected in {
        (10, 5): [-2.65, 0, -0.48, 0],
        (1, 1): [-0.95, -0.87, -0.88, 0],
    }.items():
        assert_allclose(
            [Cut(FIELD, PLOT, border).bias(m, 20) for m in METHODS], expected, atol=0.005
        )


def test_the_random_number_table():
    corners = {
        number: corner for numbers, corner in random_number_table(100, 10) for number in numbers
    }
    assert list(corners) == list(range(111))
    printed = {
        0: 0,
        1: 0,
        3: 1,
        18: 9,
        19: 9,
        20: 10,
        21: 11,
        90: 80,
        91: 81,
        92: 81,
        94: 82,
        109: 90,
    }
    assert printed.items() <= corners.items()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("field", [FIELD, (35, 12)])
def test_many_placements_give_the_stated_chances(method, field):
    cuts = where_to_cut({str(i): field for i in range(6_000)}, PLOT, method, seed=1)
    pieces = np.array([piece for cut in cuts for piece in cut.pieces])
    along, across = Cut(field, PLOT, (1, 1)).placements(method)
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
    for cut in where_to_cut(dict.fromkeys("abcdefgh", (length, breadth)), plot, method, seed):
        assert all(0 <= a < b <= length and 0 <= c < d <= breadth for a, b, c, d in cut.pieces)
        area = sum((b - a) * (d - c) for a, b, c, d in cut.pieces)
        assert area == pytest.approx(length * breadth if "whole" in cut.note else np.prod(plot))


@given(sides, st.floats(0.01, 1), st.sampled_from(METHODS), st.floats(0.01, 0.49))
def test_no_weight_is_negative_and_chances_add_up_to_the_plot(field, share, method, depth):
    side = placement(method, field, share * field)
    assert side.weight is None or side.weight >= 1
    assert side.covered([0, field])[0] == pytest.approx(share * field)
    cut = Cut((field, field), (share * field,) * 2, (depth * field,) * 2)
    assert share > 0.5 or cut.closed_form(method) == pytest.approx(cut.exact(method))


def test_the_bias_on_a_real_grid_is_that_of_its_border():
    values = np.pad(np.full((80, 50), 100.0), ((10, 10), (5, 5)), constant_values=120)
    found = field_bias(read_field(values, unit="1x1m"), PLOT)
    assert_allclose(list(found.values()), [-2.65, 0, -0.48, 0], atol=0.005)


def test_gaps_in_an_even_field_give_no_bias():
    values = np.full((30, 30), 100.0)
    values[0, 0], values[10:14, 10:14] = 100.001, np.nan
    found = field_bias(read_field(values, unit="1x1m"), PLOT)
    assert_allclose(list(found.values()), 0, atol=1e-4)


def test_a_plot_is_turned_to_fit_a_field_and_keeps_its_size():
    (cut,) = where_to_cut({"strip": (6, 40)}, PLOT, "usual", 0)
    ((near, far, left, right),) = cut.pieces
    assert (far - near, right - left) == pytest.approx((5, 10))
    assert "turned" in cut.note


def test_a_list_of_fields(tmp_path):
    path = tmp_path / "fields.csv"
    path.write_text("Survey 2026\nvillage;plot;Length (ft);width_m\n<i>;1;100;20,5\n=B;2;10;3\n")
    sizes = read_field_sizes(str(path))
    assert sizes == {"<i>, 1": pytest.approx((30.48, 20.5)), "=B, 2": pytest.approx((3.048, 3))}
    cuts = where_to_cut(sizes, PLOT, "proposed", 3)
    assert cuts[0] == where_to_cut({"<i>, 1": sizes["<i>, 1"]}, PLOT, "proposed", 3)[0]
    assert "wrap" in cuts[0].note and "whole field" in cuts[1].note
    assert "<i>" not in cards(cuts, "north-east").data
    assert len(text.cuts_table(cuts, "north-east")) == sum(len(cut.pieces) for cut in cuts)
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
