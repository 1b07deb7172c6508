import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

from fieldplan import InputError, read_field
from fieldplan.display import show
from fieldplan.display.figure_data import figure_data
from fieldplan.display.maps import draw_field
from fieldplan.display.payload import MIME
from fieldplan.display.theme import axes
from fieldplan.reporting.compare import csv_differences

HOSTILE = r"=<script>alert(1)</script> $\bad{$ *x*"


@pytest.fixture
def shown(monkeypatch):
    bundles = []
    monkeypatch.setattr(show, "display", lambda bundle, **_: bundles.append(bundle))
    return bundles


def test_a_map_has_true_proportions_and_row_1_at_the_top():
    ax = draw_field(read_field(np.arange(16.0).reshape(4, 4), unit="1x5m"))
    ax.figure.draw_without_rendering()
    box = ax.get_window_extent()
    assert box.height / box.width == pytest.approx(5)
    first, last = ax.transData.transform([(0, 0), (0, 3)])
    assert first[1] > last[1]
    assert ax.get_yticklabels()[0].get_text() == "1"


def test_users_text_stays_text(shown):
    show.text(HOSTILE)
    show.table(pd.DataFrame({HOSTILE: [HOSTILE, "-2"]}), "names", HOSTILE)
    show.figure(draw_field(read_field(np.eye(4), value=HOSTILE)), "map", HOSTILE, HOSTILE)
    assert not any("<script>" in bundle.get("text/html", "") for bundle in shown)
    assert list(csv.reader(io.StringIO(shown[1][MIME]["data"]))) == [[f"'{HOSTILE}"]] * 2 + [["-2"]]
    assert shown[2]["image/png"]


def test_a_name_cannot_lead_out_of_the_folder():
    with pytest.raises(InputError, match="file"):
        show.table(pd.DataFrame({"a": [1]}), "../x", "")


def test_results_are_strict_json(shown):
    show.results({"a": np.nan, "b": [np.float64(np.inf), np.int64(2)], "c": np.ones(1)})
    assert json.loads(shown[0][MIME]["json"]) == {"a": None, "b": [None, 2], "c": [1.0]}


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax, v: ax.plot(v),
        lambda ax, v: ax.scatter(v, v),
        lambda ax, v: ax.scatter(range(4), range(4), c=v),
        lambda ax, v: ax.bar(range(4), v),
        lambda ax, v: ax.vlines(range(4), 0, v),
        lambda ax, v: ax.fill_between(range(4), 0, v),
        lambda ax, v: ax.imshow(v.reshape(2, 2)),
        lambda ax, v: ax.pcolormesh(v.reshape(2, 2)),
        lambda ax, v: ax.axvspan(0, v[2]),
        lambda ax, v: ax.text(0, v[2], "label"),
        lambda ax, v: ax.imshow(np.append(v, np.ones(9996)).reshape(100, 100)),
    ],
)
def test_one_changed_number_behind_any_kind_of_figure_shows(draw):
    def data(third):
        ax = axes(None)
        draw(ax, np.array([1.0, 2.0, third, 4.0]))
        return figure_data(ax.figure)

    assert list(csv_differences(data(3), data(3.01), "figure", by_column=False))
    assert not list(csv_differences(data(3), data(3 + 1e-8), "figure", by_column=False))
