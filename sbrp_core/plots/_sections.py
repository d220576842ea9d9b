"""A flow's fields in x and z, with streamlines: at one time, or at each in an animation."""

from pathlib import Path
from typing import Any, final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbrp_core._base.errors import InputError
from sbrp_core._base.units import as_number
from sbrp_core._records.flow_history import FlowHistory

_STREAMLINES = 10
_MOST_FRAMES, _FRAME_DPI, _FRAME_MILLISECONDS = 120, 80, 120


@final
class Section:
    """One panel. It stays with its axes, so that a finished figure can be set to any time."""

    def __init__(self, axes: Axes, run: FlowHistory, values: Any, **style: Any) -> None:
        self.run, self._axes, self._values = run, axes, values
        self._corners = run.x_bounds / 1e3, run.height_bounds / 1e3
        self.mesh = axes.pcolormesh(*self._corners, values[0], rasterized=True, **style)
        box = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 1.5}
        self._clock = axes.text(0.98, 0.04, "", transform=axes.transAxes, ha="right", bbox=box)
        self._lines: list[Any] = []
        vars(axes)["_section"] = self

    def show(self, time: float) -> None:
        """Draw the output that is nearest to this time."""
        index = int(np.abs(self.run.time - time).argmin())
        self.mesh.set_array(self._values[index])
        self._clock.set_text(f"{self.run.time[index] / 60:.3g} min")
        for artist in self._lines:
            artist.remove()
        stream = self.run.stream_function[index]
        self._lines = self._streamlines(stream) if np.ptp(stream) else []

    def _streamlines(self, stream: Any) -> list[Any]:
        levels = stream.min() + np.ptp(stream) * (np.arange(_STREAMLINES) + 0.5) / _STREAMLINES
        style: dict[str, Any] = {"colors": "0.35", "linewidths": 0.5, "linestyles": "solid"}
        lines = self._axes.contour(*self._corners, stream, levels, **style)
        arrows = []
        for line in (line for level in lines.allsegs for line in level if len(line) > 3):
            # A contour has the higher values on its left, and the wind has them on its right.
            head, tail = line[len(line) // 3 : len(line) // 3 + 2]
            tip = {"arrowstyle": "-|>", "color": "0.35", "lw": 0, "shrinkA": 0, "shrinkB": 0}
            arrows.append(self._axes.annotate("", head, tail, arrowprops=tip, size=7))
        return [lines, *arrows]


def _sections(figure: Figure) -> list[Section]:
    return [vars(axes)["_section"] for axes in figure.axes if "_section" in vars(axes)]


def set_time(figure: Figure, panels: list[Axes], time: float | str | None) -> None:
    """By default, that at which the first flow holds the most rain."""
    sections = [each for each in _sections(figure) if each.mesh.axes in panels]
    if time is not None and not sections:
        raise InputError("time picks the moment of a flow's fields. Leave it out of this plot.")
    for section in sections:
        first = sections[0].run
        if time is None:
            section.show(first.time[::-1][first.rain_path[::-1].argmax()])
        else:
            end = max(each.run.time[-1] for each in sections)
            section.show(as_number(time, "time", "s", at_least=0, at_most=end))


def write_gif(figure: Figure, path: Path) -> None:
    """A frame for each output of the figure's flows. Any other figure is one frame."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    sections, frames = _sections(figure), []
    times = max((each.run.time for each in sections), key=np.max, default=np.zeros(1))
    own, dpi, engine = figure.canvas, figure.dpi, figure.get_layout_engine()
    canvas: Any = FigureCanvasAgg(figure)
    try:
        figure.set_dpi(_FRAME_DPI)
        for time in times[:: -(-times.size // _MOST_FRAMES)]:
            for section in sections:
                section.show(time)
            canvas.draw()
            figure.set_layout_engine(None)  # or the panels would jitter
            frames.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]).quantize())
    finally:
        figure.set_dpi(dpi)
        figure.set_layout_engine(engine)
        figure.set_canvas(own)
    timing = {"duration": _FRAME_MILLISECONDS, "loop": 0}
    frames[0].save(path, "GIF", save_all=True, append_images=frames[1:], **timing)
