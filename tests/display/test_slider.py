import ipywidgets

from fieldplan.display.lessons.figures import draw_power
from fieldplan.display.lessons.slider import slider


def test_moving_a_slider_draws_the_figure_again(monkeypatch):
    panels, calls, box = [], [], ipywidgets.VBox
    monkeypatch.setattr(ipywidgets, "VBox", lambda parts: panels.append(parts) or box(parts))

    def draw(**values):
        calls.append(values)
        return draw_power(**values)

    slider(draw, cv=(2, 20, 0.5), replicates=(2, 12, 1))
    _, replicates, picture = panels[0]
    before = bytes(picture.value)
    replicates.value = 3
    assert calls == [{"cv": 11, "replicates": 7}, {"cv": 11, "replicates": 3}]
    assert before.startswith(b"\x89PNG") and bytes(picture.value) != before
