"""The manual's Sphinx settings."""

import mcbe

project, release, copyright = "mcbe", mcbe.__version__, "The mcbe developers"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinx-mathjax-offline",
]
html_theme, html_title = "furo", "mcbe"
html_static_path, html_css_files = ["_static"], ["mcbe.css"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "auto", 600, True
nb_merge_streams = True
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_ivar = True
