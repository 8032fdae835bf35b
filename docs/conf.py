"""Sphinx settings."""

import sys
from pathlib import Path

import xmvfif

project = "xmvfif"
copyright = "2026, the xmvfif developers"
release = xmvfif.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_enable_extensions = ["dollarmath", "deflist"]
myst_heading_anchors = 3
default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True

# Pages run their code as they are read. An error or a warning fails the build.
sys.path.insert(0, str(Path(__file__).parent))
nb_custom_formats = {".md": "run_pages.read"}
nb_execution_mode = "off"
nb_merge_streams = True
nb_output_stderr = "warn"
