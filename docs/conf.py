project = "ptcdrive"
author = copyright = "the ptcdrive developers"
extensions = [
    "matplotlib.sphinxext.plot_directive",
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
html_theme = "furo"
html_title = "ptcdrive"
html_static_path = ["static"]
html_css_files = ["wide.css"]
default_role = "code"
myst_heading_anchors = 3
myst_enable_extensions = ["deflist", "dollarmath"]

autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True  # or else each field of a result would be described twice
# `Monitor` and `Sensor` name both an element and a role. Sphinx links to the element, which is the one meant.
suppress_warnings = ["ref.python"]

plot_formats = [("png", 110)]
plot_html_show_formats = plot_html_show_source_link = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}
