"""Sphinx's settings for the manual."""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "sbrp"
release = metadata.version("sbrp")
extensions = ["myst_parser", "sphinx.ext.autodoc", "_commands"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
smartquotes_action = "qe"  # flags keep their two hyphens
html_theme = "furo"
html_show_copyright = False
