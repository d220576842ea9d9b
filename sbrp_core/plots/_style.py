"""Making, labelling and saving figures."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sbrp_core._base.errors import InputError
from sbrp_core._base.text import one_line
from sbrp_core.files import check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#999933")
"""Line colours that colour-blind readers can tell apart."""

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".gif")
_DPI = 200

# Each quantity's title, the unit in which it is drawn, and the factor from SI to that unit.
QUANTITIES = {
    "cloud_number": ("Cloud number", "cm$^{-3}$", 1e-6),
    "rain_number": ("Rain number", "m$^{-3}$", 1.0),
    "cloud_water": ("Cloud water", "g m$^{-3}$", 1e3),
    "rain_water": ("Rain water", "g m$^{-3}$", 1e3),
    "rain_fraction": ("Rain fraction", "", 1.0),
    "reflectivity_dbz": ("Reflectivity", "dBZ", 1.0),
    "rain_rate": ("Rain rate", "mm h$^{-1}$", 3600.0),
    "effective_radius": ("Effective radius", "µm", 1e6),
    "mass_weighted_diameter": ("Mass-weighted diameter", "mm", 1e3),
    "relative_dispersion": ("Relative dispersion", "", 1.0),
    "surface_rain": ("Surface rain", "mm h$^{-1}$", 3600.0),
    "accumulated_rain": ("Accumulated rain", "mm", 1.0),
    "cloud_path": ("Cloud water path", "g m$^{-2}$", 1e3),
    "rain_path": ("Rain water path", "g m$^{-2}$", 1e3),
    "vapour_path": ("Vapour path", "kg m$^{-2}$", 1.0),
    "vapour": ("Vapour", "g m$^{-3}$", 1e3),
    "temperature": ("Temperature", "K", 1.0),
    "pressure": ("Pressure", "hPa", 0.01),
    "height": ("Height", "km", 1e-3),
    "supersaturation": ("Supersaturation", "%", 100.0),
    "activated_number": ("Activated particles", "cm$^{-3}$", 1e-6),
    "supplied_water": ("Supplied water", "kg m$^{-2}$", 1.0),
}

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "0.92",
    "axes.axisbelow": True,
    "figure.titlesize": 10,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "text.usetex": False,
}


@contextlib.contextmanager
def new_figure(width: float, height: float) -> Iterator["Figure"]:
    """A figure of this size in inches. What is drawn inside the block takes the house style."""
    from matplotlib import pyplot

    # Outside the block: the first figure sets up a notebook's backend, which must not be undone.
    figure = pyplot.figure(figsize=(width, height), layout="constrained")
    with pyplot.rc_context(_STYLE):
        yield figure


@contextlib.contextmanager
def axes_or_new(axes: "Axes | None", width: float, height: float) -> Iterator["Axes"]:
    """The user's axes in the user's style, or those of a `new_figure`."""
    from matplotlib.axes import Axes

    if axes is None:
        with new_figure(width, height) as figure:
            yield figure.subplots()
    elif isinstance(axes, Axes):
        yield axes
    else:
        raise InputError(f"ax must be one Matplotlib Axes, not a {type(axes).__name__}.")


def figure_of(axes: "Axes") -> "Figure":
    """The whole figure, also for axes in a subfigure."""
    return axes.figure.figure


def plain(text: object, width: int = 110) -> str:
    """Users' text for a label: one line of limited length that is never read as mathematics."""
    line = one_line(text)
    return (line if len(line) <= width else line[: width - 1] + "…").replace("$", r"\$")


def check_figure_path(path: str | os.PathLike[str]) -> None:
    """Raise now if `save_figure` could not write here later."""
    if Path(path).suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(
            f"A figure's name must end in {', '.join(FIGURE_SUFFIXES)}, unlike {path}."
        )
    check_writable(path)


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write a figure atomically as PNG, PDF, SVG or GIF, and close it. A flow's GIF moves."""
    from matplotlib import pyplot

    from sbrp_core.plots._sections import write_gif

    check_figure_path(path)
    # Journals ask for TrueType rather than Type 3 fonts.
    with replacing(path) as draft, pyplot.rc_context({"pdf.fonttype": 42}):
        kind = Path(path).suffix[1:].lower()
        if kind == "gif":
            write_gif(figure, draft)
        else:
            with _laid_out(figure) if kind == "png" else contextlib.nullcontext():
                figure.savefig(draft, dpi=_DPI, format=kind)
    pyplot.close(figure)


@contextlib.contextmanager
def _laid_out(figure: "Figure") -> Iterator[None]:
    """Lay the figure out here, since `savefig` would draw all of it once more to do so."""
    engine, dpi = figure.get_layout_engine(), figure.dpi
    try:
        if engine:
            figure.set_dpi(_DPI)
            engine.execute(figure)
            figure.set_layout_engine(None)
        yield
    finally:
        figure.set_dpi(dpi)
        figure.set_layout_engine(engine)
