"""The manual as a site: sphinx-build -W docs build/html"""

import re
from dataclasses import is_dataclass
from pathlib import Path

from sphinx.application import Sphinx

import control_iha

project = "control_iha"
release = control_iha.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "myst_parser",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "literal"
myst_heading_anchors = 3
# The docstrings name the types in words, and the overloads would fill a page.
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "ExampleTitleSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
    "capture_repr": (),
}

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_show_copyright = html_show_sourcelink = False
html_static_path, html_css_files = ["_static"], ["tables.css"]
html_sidebars = {"index": [], "benchmarks": []}
# Two sidebars would squeeze the tables.
html_theme_options = {
    "secondary_sidebar_items": {
        "**": [],
        "benchmarks": ["page-toc"],
    }
}

# These pages stand where readers of the repository look for them.
_OUTSIDE = {
    "index": "README.md",
    "contributing": "CONTRIBUTING.md",
    "repeating": "benchmarks/README.md",
}
# The pages link to files, so that they can be read as Markdown. These are their pages.
_LINKS = {
    r"\]\((?:\.\./)?examples/(\w+)\.py\)": r"](gallery/\1.rst)",
    r"\]\(examples\)": "](gallery/index.rst)",
    r"\]\((?:\.\./)?docs/": "](",
    r"\]\((?:\.\./)?CONTRIBUTING\.md": "](contributing.md",
    r"\]\((?:\.\./)?benchmarks/README\.md": "](repeating.md",
    r"\]\((data\.sha256|reference\.csv)": r"](../benchmarks/\1",
    r"\]\(LICENSE\)": "](../LICENSE)",
}


def _for_the_site(app: Sphinx, page: str, source: list[str]) -> None:
    if page in _OUTSIDE:
        file = Path(app.srcdir).parent / _OUTSIDE[page]
        app.env.note_dependency(str(file))
        source[0] = f"{file.read_text('utf-8')}\n{source[0]}"
    for link, target in _LINKS.items():
        source[0] = re.sub(link, target, source[0])


def _without_fields(
    _app: Sphinx, _kind: str, _name: str, thing: object, *_: object
) -> tuple[str, None] | None:
    """Users never build a report, so its constructor is of no interest."""
    return ("", None) if is_dataclass(thing) else None


def setup(app: Sphinx) -> None:
    app.connect("source-read", _for_the_site)
    app.connect("autodoc-process-signature", _without_fields)
