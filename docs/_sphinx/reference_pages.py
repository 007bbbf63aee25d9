"""A Sphinx extension that generates the reference from the docstrings and the command line.

Before Sphinx reads its sources, this writes a page for `gfi`, for each module in `gfi.__all__`,
and for the `gfi` command. The pages go into docs/reference/, which git ignores. The build fails
if a public name ends up without an entry. On every page of the site, code that names an entry,
such as `gfi.fit`, becomes a link to it.
"""

import contextlib
import inspect
import io
import os
import re
import shutil
import textwrap
from collections.abc import Iterator
from types import ModuleType
from unittest import mock

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.ext import napoleon
from sphinx.util import logging

import gfi
from gfi.cli import main

# The page that introduces the reference, and also the folder of the generated pages.
REFERENCE = "docs/reference"
# As many characters as fit into a block of code on the site.
HELP_COLUMNS = 96
# Fields are listed like arguments, so a name may be both in `Attributes:` and a property.
GOOGLE_STYLE = napoleon.Config(napoleon_custom_sections=[("Attributes", "params_style")])

logger = logging.getLogger(__name__)


def public_modules(module: ModuleType = gfi) -> Iterator[ModuleType]:
    """Yield `module` and all modules that its `__all__` leads to."""
    yield module
    for name in module.__all__:
        if inspect.ismodule(value := getattr(module, name)):
            yield from public_modules(value)


def public_objects(module: ModuleType) -> dict[str, object]:
    """Return everything in `module.__all__` that is not a module, by name."""
    values = {name: getattr(module, name) for name in module.__all__}
    return {name: value for name, value in values.items() if not inspect.ismodule(value)}


def public_members(cls: type) -> list[str]:
    """Return the names of the public methods and properties that `cls` defines."""
    return [
        name
        for name, value in vars(cls).items()
        if (name == "__call__" or not name.startswith("_"))
        and (inspect.isroutine(value) or isinstance(value, property))
    ]


def heading(title: str, underline: str) -> str:
    return f"{title}\n{underline * len(title)}"


def entry(name: str, value: object) -> str:
    """Return the autodoc directive that documents one public object."""
    if not inspect.isclass(value):
        return f".. {'autofunction' if callable(value) else 'autodata'}:: {name}"
    if issubclass(value, BaseException):
        return f".. autoexception:: {name}\n   :show-inheritance:"
    if members := public_members(value):
        return f".. autoclass:: {name}\n   :members: {', '.join(members)}\n   :undoc-members:"
    return f".. autoclass:: {name}"


def module_page(module: ModuleType) -> str:
    """Return the page of a module: its docstring, a summary table, and then the entries."""
    objects = public_objects(module)
    parts = [
        heading(module.__name__, "="),
        f".. automodule:: {module.__name__}",
        ".. autosummary::\n   :nosignatures:",
        textwrap.indent("\n".join(objects), "   "),
        *(entry(name, value) for name, value in objects.items()),
    ]
    return "\n\n".join(parts) + "\n"


def command_help(*command: str) -> str:
    """Return what `gfi COMMAND --help` prints."""
    with (
        mock.patch.dict(os.environ, COLUMNS=str(HELP_COLUMNS), NO_COLOR="1"),
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.suppress(SystemExit),
    ):
        main([*command, "--help"])
    return printed.getvalue()


def commands_page() -> str:
    """Return the page with the help text of `gfi` and of each of its commands."""
    overview = command_help()
    # argparse lists the commands below the word COMMAND, indented by four spaces.
    listing = overview.partition("\n  COMMAND")[2].partition("\n\n")[0]
    commands = re.findall(r"^    (\S+)", listing, re.MULTILINE)
    if not commands:
        logger.warning("`gfi --help` lists no commands below the word COMMAND.")
    parts = [
        heading("Command line", "="),
        "This page shows what ``--help`` prints for ``gfi`` and for each of its commands.",
        "::\n\n" + textwrap.indent(overview, "   "),
    ]
    for command in commands:
        parts.append(heading(f"gfi {command}", "-"))
        parts.append("::\n\n" + textwrap.indent(command_help(command), "   "))
    return "\n\n".join(parts)


def write_pages(app: Sphinx) -> None:
    """Write the generated pages, in place of those of the last build."""
    pages = {module.__name__: module_page(module) for module in public_modules()}
    pages["commands"] = commands_page()
    folder = app.srcdir / REFERENCE
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, text in pages.items():
        (folder / f"{name}.rst").write_text(text, "utf-8")


def list_pages(app: Sphinx, page: str, source: list[str]) -> None:
    """End the introduction of the reference with a list of the generated pages."""
    if page == REFERENCE:
        names = [*(module.__name__ for module in public_modules()), "commands"]
        children = "".join(f"/{REFERENCE}/{name}\n" for name in names)
        source[0] += f"\n\n## Contents\n\n```{{toctree}}\n:titlesonly:\n\n{children}```\n"


def link_manual_pages(line: str) -> str:
    """Turn a path such as docs/method.md, in a line of a docstring, into a link to that page."""
    if line.lstrip().startswith((">>>", "...")):
        return line
    return re.sub(r"(?<![\w/`])(`?)(docs/\w+)\.md\1", r"\\ :doc:`\2.md </\2>`\\ ", line)


def convert_docstring(app, what, name, value, options, lines: list[str]) -> None:  # noqa: PLR0917
    """Turn the lines of a Google-style docstring into reStructuredText, in place.

    Napoleon, which does the work, takes any text before a colon for a type, both under `Returns:`
    and in the summary of a property. Our docstrings have plain sentences there. So the results are
    turned into fields beforehand, and Napoleon is not told what kind of object it describes.
    """
    fields = {"Returns:": ":returns:", "Yields:": ":Yields:"}
    prepared = [link_manual_pages(fields.get(line, line)) for line in lines]
    lines[:] = [*napoleon.GoogleDocstring(prepared, GOOGLE_STYLE).lines(), ""]


def hide_internal_constructor(app, what, name, value, options, signature, result):  # noqa: PLR0917
    """Leave out the signature of a class whose constructor takes private fields."""
    if what == "class" and re.search(r"[( ]_\w", signature or ""):
        return "", None
    return None


def replace_double_hyphens(app: Sphinx, doctree: nodes.document) -> None:
    """Put a dash in place of the two hyphens between an argument's name and its description."""
    for field in doctree.findall(nodes.field_body):
        for text in list(field.findall(nodes.Text)):
            if text.startswith(" --") and isinstance(text.parent, nodes.paragraph):
                text.parent.replace(text, nodes.Text(text.replace("--", "–", 1)))


def link_public_names(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """Turn code such as `gfi.fit`, `gfi.fit(family, k)` or `paper.lowest` into a link."""
    python = app.env.get_domain("py")
    for code in list(doctree.findall(nodes.literal)):
        dotted_name = re.fullmatch(r"(\w+(?:\.\w+)+)(\(.*\))?", code.astext(), re.DOTALL)
        if dotted_name is None or is_in_link_or_title(code):
            continue
        name = "gfi." + dotted_name[1].removeprefix("gfi.")
        if target := python.objects.get(name):
            address = app.builder.get_relative_uri(page, target.docname) + "#" + target.node_id
            code.replace_self(
                nodes.reference("", "", code.deepcopy(), internal=True, refuri=address)
            )


def is_in_link_or_title(node: nodes.Node) -> bool:
    while node := node.parent:
        if isinstance(node, nodes.reference | nodes.title):
            return True
    return False


def report_missing_entries(app: Sphinx, env: BuildEnvironment) -> None:
    """Warn of each public name that has no entry. `make docs` turns warnings into errors."""
    documented = env.get_domain("py").objects
    for module in public_modules():
        for name in module.__all__:
            if f"{module.__name__}.{name}" not in documented:
                logger.warning("%s.%s has no entry in the reference.", module.__name__, name)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", list_pages)
    app.connect("autodoc-process-docstring", convert_docstring)
    app.connect("autodoc-process-signature", hide_internal_constructor)
    app.connect("doctree-read", replace_double_hyphens)
    app.connect("doctree-resolved", link_public_names)
    app.connect("env-check-consistency", report_missing_entries)
