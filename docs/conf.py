"""Sphinx settings. The pages are plain Markdown, which also reads well unbuilt."""

project = "dask-ccop"
copyright = "the dask-ccop developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = project
html_static_path = ["_static"]
html_css_files = ["manual.css"]

myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
# As on GitHub, so that prices such as "$300 to $3,000" stay text.
myst_dmath_allow_digits = False
myst_dmath_allow_space = False
default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
# Docstrings quote values, which must copy as they are typed.
smartquotes = False
