"""Sphinx configuration. Neither the build nor the site needs the internet."""

from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx_gallery.sorting import ExplicitOrder

import skspatialassoc

project = "skspatialassoc"
copyright = "2026, the skspatialassoc developers"
release = skspatialassoc.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "literal"
smartquotes = False  # They would curl the quotes of option strings.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = project
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_sidebars = {
    page: []
    for page in [
        "tutorial",
        "models",
        "recipes",
        "surrogates",
        "evidence",
        "methods",
        "bins",
        "pipelines",
        "upgrading",
        "inputs",
        "performance",
        "spatialpack",
        "development",
    ]
}
html_theme_options = {
    "header_links_before_dropdown": 6,
    "secondary_sidebar_items": ["page-toc"],
}


def murray_is_at_hand():
    try:
        skspatialassoc.datasets.fetch_murray(download_if_missing=False)
    except FileNotFoundError:
        return False
    return True


PAPER = sorted(path.name for path in Path("../examples").glob("paper_*.py"))
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$" if murray_is_at_hand() else r"(?<!murray)\.py$",
    "within_subsection_order": ExplicitOrder(["quickstart.py", "*", *PAPER]),
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
}


def write_math(translator, node):
    """Write MathML, which browsers draw themselves; MathJax would come from a CDN."""
    translator.body.append(
        tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block))
    )
    raise nodes.SkipNode


def skip_foreign_methods(app, what, name, member, skip, options):
    """Leave out the methods of scikit-learn whose docstrings link to its site."""
    foreign = name in ("get_metadata_routing", "set_output") or name.endswith(
        "_request"
    )
    return True if foreign else None


def setup(app):
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
    app.connect("autodoc-skip-member", skip_foreign_methods)
