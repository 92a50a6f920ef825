"""Sphinx settings. `tox -e docs` builds the manual, and runs the tutorials on the way."""

import inspect

import opalg

project, release, copyright = "opalg", opalg.__version__, "the opalg developers"

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.viewcode",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates", "sg_execution_times.rst"]
templates_path = ["_templates"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

html_theme = "furo"
html_title = "opalg"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
copybutton_exclude = ".linenos, .gp, .go"

autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": ["../tutorials", "../gallery"],
    "gallery_dirs": ["tutorials", "gallery"],
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "run_stale_examples": True,
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "remove_config_comments": True,
    "capture_repr": (),
}


def _skip_overrides(app, what, name, member, skip, options):
    """A method is documented where it has a docstring of its own, not in each subclass."""
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    return skip or (inspect.isfunction(function) and not function.__doc__) or None


def setup(app):
    """Register the hook above."""
    app.connect("autodoc-skip-member", _skip_overrides)
