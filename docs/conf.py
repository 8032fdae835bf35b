"""Sphinx settings."""

import os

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

# Pages run their code as they are built, and an error or a warning fails the build.
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 600  # Seconds; the first call compiles.
nb_merge_streams = True
nb_output_stderr = "warn"
os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
