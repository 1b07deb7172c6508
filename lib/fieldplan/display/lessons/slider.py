"""A figure that a student moves. A page cannot, so a lesson shows a still one beside it."""

import io
from collections.abc import Callable

import ipywidgets
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fieldplan.display.payload import WIDGET

NOTE = "Run this lesson in JupyterLab to move the figure with a slider."


def slider(draw: Callable[..., Axes | Figure], **limits: tuple[float, float, float]) -> None:
    """Each keyword is an argument of ``draw``, with its least value, its greatest and its step."""
    picture = ipywidgets.Image(format="png", layout={"max_width": "100%"})
    controls = {
        name: (ipywidgets.IntSlider if isinstance(step, int) else ipywidgets.FloatSlider)(
            value=least + step * ((most - least) / step // 2),
            min=least,
            max=most,
            step=step,
            description=name,
            continuous_update=False,
        )
        for name, (least, most, step) in limits.items()
    }

    def redraw(_: object = None) -> None:
        drawing = draw(**{name: control.value for name, control in controls.items()})
        sheet, drawn = drawing.get_figure(root=True), io.BytesIO()
        assert sheet is not None
        sheet.savefig(drawn, format="png", dpi=100)
        picture.value = drawn.getvalue()

    for control in controls.values():
        control.observe(redraw, "value")
    redraw()
    panel = ipywidgets.VBox([*controls.values(), picture])
    view = {"model_id": panel.model_id, "version_major": 2, "version_minor": 0}
    display(
        {"text/plain": NOTE, "text/html": f'<p class="small">{NOTE}</p>', WIDGET: view}, raw=True
    )
