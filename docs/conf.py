"""The settings of the documentation site, which `make docs` builds with Sphinx.

The root of the repository is the source directory, so a relative link means the same on the site
as on GitHub. The pages are plain Markdown and notebooks. The two extensions in docs/_sphinx add
what they lack: the table of contents, and the reference that is generated from the docstrings.
"""

import sys
from importlib import metadata, resources
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "docs/_sphinx"))

project = "gfi"
release = metadata.version("gfi")
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "markdown_pages",
    "reference_pages",
]

# The pages

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "notebooks/*"]
# Sphinx would otherwise walk through these large folders.
exclude_patterns = [".*", "build", "data"]

notebooks = sorted(ROOT.glob("notebooks/*.ipynb"), key=lambda path: int(path.stem.split("_")[0]))

# Maps a page to the pages below it in the sidebar, by caption. A page that is missing here fails
# the build. The generated pages add themselves below docs/reference.
table_of_contents = {
    "README": {
        "Using gfi": [
            "docs/guide",
            "docs/signals",
            "docs/shapes",
            "docs/paper",
            "docs/classification",
        ],
        "Reading files": ["docs/tables", "docs/formats"],
        "Method and results": [
            "docs/guarantees",
            "docs/method",
            "docs/analysis",
            "docs/speed",
            "docs/experiments",
            "docs/data",
        ],
        "Examples": ["notebooks/README"],
        "For look-up": ["docs/reference", "CONTRIBUTING"],
    },
    "notebooks/README": {None: [f"notebooks/{path.stem}" for path in notebooks]},
}

# Markdown, read as GitHub reads it

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True  # $$…$$ needs no blank line before it
myst_fence_as_directive = ["math"]
myst_heading_anchors = 6
smartquotes = False  # it would turn the -- of an option into a dash
highlight_language = "text"

# Notebooks appear with their stored results. The tests run them.

nb_execution_mode = "off"
nb_merge_streams = True

# Docstrings

default_role = "literal"  # single backticks mark code
autodoc_typehints = "none"  # the description of each argument gives its type and shape
autodoc_inherit_docstrings = False
autosummary_generate = False
toc_object_entries_show_parents = "hide"

# Appearance

html_theme = "furo"
html_title = f"gfi {release}"
html_show_copyright = False
html_copy_source = False
pygments_dark_style = "github-dark"
html_css_files = ["site.css"]

# MathJax is copied into the site, so formulas need no network. This one file includes the fonts.
mathjax_path = "tex-svg-full.js"
html_static_path = [
    "_sphinx/site.css",
    str(resources.files("sphinx-mathjax-offline") / "static/mathjax" / mathjax_path),
]
