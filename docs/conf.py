"""The manual's site: sphinx-build -W docs build/site"""

import statsmodels_coarsened

project = html_title = "statsmodels-coarsened"
release = statsmodels_coarsened.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "py:obj"
smartquotes = False  # they would curl the quotes of options and messages

add_module_names = False
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"


def _skip_what_only_refuses(app, what, name, member, skip, options):
    """Leave out the methods of statsmodels that raise NotApplicableError here."""
    return True if (member.__doc__ or "").startswith("Not applicable:") else None


def setup(app):
    app.connect("autodoc-skip-member", _skip_what_only_refuses)
