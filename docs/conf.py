"""The manual's Sphinx settings."""

import importlib.util
import logging

from docutils import nodes
from pygments.lexers import TextLexer

import mcbe
from mcbe._cli import main

logging.getLogger("traitlets").setLevel(logging.WARNING)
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
myst_heading_anchors = 3
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "auto", 600, True
nb_merge_streams = True
# Pythia is optional. Without it, its notebook shows the code alone.
nb_execution_excludepatterns = [] if importlib.util.find_spec("pythia8mc") else ["*event_loop*"]
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_attr_annotations = False
napoleon_use_param = False  # Parameters that share a description stay on one line.
napoleon_use_rtype = False
smartquotes = False  # --option keeps its two hyphens, and "name" can be copied into a program.
default_role = "py:obj"  # A name between backticks is code, and a link where it can be.
napoleon_custom_sections = [("Attributes", "params_style")]
# sphinx-click does not see that the whole group asks to show its defaults.
for _command in main.commands.values():
    for _option in _command.params:
        _option.show_default = type(_option.default) in (int, float, str)


def _plain_bars(app, *arguments):
    """In our docstrings |x| is a modulus, not a substitution."""
    lines = arguments[-1]
    markup = "| ", ".. option"
    lines[:] = [x if x.lstrip().startswith(markup) else x.replace("|", "\\|") for x in lines]


def _dashes(app, tree, page):
    """Sphinx puts two hyphens between a name and its description."""
    for text in [text for text in tree.findall(nodes.Text) if " -- " in text]:
        text.parent.replace(text, nodes.Text(text.replace(" -- ", " – ")))


def _no_constructor(app, what, name, thing, *_):
    """Results are not built by hand."""
    return ("", None) if what == "class" and hasattr(thing, "_repr_html_") else None


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("doctree-resolved", _dashes)
    app.connect("autodoc-process-signature", _no_constructor)
    for event in "autodoc-process-docstring", "sphinx-click-process-options":
        app.connect(event, _plain_bars)
