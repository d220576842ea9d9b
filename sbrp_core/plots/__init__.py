"""The house style, for plugins that draw. Matplotlib is imported on first use."""

from sbrp_core.plots._style import COLOURS, check_figure_path, new_figure, plain, save_figure

__all__ = ["COLOURS", "check_figure_path", "new_figure", "plain", "save_figure"]
