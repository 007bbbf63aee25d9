"""A Sphinx extension that makes a site of Markdown pages that were written for GitHub.

It adds the table of contents from docs/conf.py, so that no page needs a Sphinx directive. It also
follows GitHub where Sphinx differs: README.md is the front page, a link to a folder leads to the
README.md in that folder, and a formula may stand in backticks between its dollar signs.
"""

import posixpath
import shutil
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

# A table cell of up to this many characters stays on one line. It is a rule of thumb.
SHORT_CELL = 14


def append_table_of_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Append a hidden `toctree` for each group of pages that belongs below `page`."""
    for caption, children in app.config.table_of_contents.get(page, {}).items():
        lines = ["```{toctree}", ":hidden:"]
        if caption is not None:
            lines.append(f":caption: {caption}")
        lines += ["", *(f"/{child}" for child in children), "```"]
        source[0] += "\n\n" + "\n".join(lines) + "\n"


def resolve_links_to_folders(app: Sphinx, doctree: nodes.document) -> None:
    """Point a link to a folder at its README.md. If it has none, only the link's text stays."""
    for link in list(doctree.findall(addnodes.pending_xref)):
        if link["reftype"] != "myst" or link.get("refdomain") == "doc":
            continue
        here = posixpath.dirname(app.env.docname)
        folder = posixpath.normpath(posixpath.join(here, link["reftarget"]))
        if (app.srcdir / folder / "README.md").is_file():
            readme = posixpath.normpath(f"{folder}/README")
            link.attributes.update(refdomain="doc", reftarget=readme, reftargetid=None)
        elif (app.srcdir / folder).is_dir():
            link.replace_self(link.children)


def strip_backticks_from_formulas(app: Sphinx, doctree: nodes.document) -> None:
    """Read $`x`$ as $x$. On GitHub, the backticks protect a formula from Markdown's own rules."""
    for formula in doctree.findall(nodes.math):
        formula[:] = [nodes.Text(formula.astext().strip("`"))]


def mark_short_cells(app: Sphinx, doctree: nodes.document) -> None:
    """Mark the table cells that site.css keeps on one line, so that 1e-6 is not broken in two."""
    for cell in doctree.findall(nodes.entry):
        if len(cell.astext()) <= SHORT_CELL:
            cell["classes"].append("short")


def copy_front_page(app: Sphinx, error: Exception | None) -> None:
    """Copy the front page to index.html, where browsers and web servers look for it."""
    front_page = Path(app.outdir, f"{app.config.root_doc}.html")
    if error is None and front_page.exists():
        shutil.copyfile(front_page, front_page.with_name("index.html"))


def setup(app: Sphinx) -> None:
    app.add_config_value("table_of_contents", {}, "env")
    app.connect("source-read", append_table_of_contents)
    app.connect("doctree-read", resolve_links_to_folders)
    app.connect("doctree-read", strip_backticks_from_formulas)
    app.connect("doctree-read", mark_short_cells)
    app.connect("build-finished", copy_front_page)
