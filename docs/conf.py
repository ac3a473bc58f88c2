"""The site, made from the README, these pages and the docstrings. It needs no network.

sphinx-build -W docs build/site
"""

import ast
import inspect
import re
import textwrap
from pathlib import Path

from docutils import nodes
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

import nklandscape_jax as nk
from nklandscape_jax import cli

README = Path(__file__).resolve().parents[1] / "README.md"

project = html_title = "nklandscape-jax"
release = nk.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3

html_theme = "furo"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False

default_role = "literal"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # `signature_as_written` supplies them
maximum_signature_line_length = 80
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"


def front_page(app, name, source):
    """The README is the front page, and its tables of pages are the site's contents."""
    if name != "index":
        source[0] = source[0].replace("](../README.md", "](index.md")
        return
    app.env.note_dependency(str(README))
    text = README.read_text("utf-8")
    contents = {
        caption: re.findall(r"^\| \[.*?\]\(docs/(\w+)\.md\)", rows, re.M)
        for caption, rows in re.findall(r"^\| (.+?) \| Covers \|\n((?:\|.*\n)+)", text, re.M)
    }
    contents["Reference"] = ["reference", "commands"]
    source[0] = re.sub(r"\]\((?!\w+:|#)", "](../", text).replace("](../docs/", "](")
    for caption, pages in contents.items():
        source[0] += "\n".join(
            ["\n```{toctree}\n:hidden:", f":caption: {caption}", *pages, "```\n"]
        )


def signature_as_written(app, what, name, obj, options, signature, returns):
    """Evaluated, an alias such as `Numbers` would be a long union of private paths."""
    if obj in (nk.Problem, nk.Scenario, nk.rules.Rule):
        return re.sub(r", _\w+=None", "", signature), None
    if what == "class":  # users get the others from functions, and never call them
        return "", None
    if what not in ("function", "method"):
        return None
    definition = ast.parse(textwrap.dedent(inspect.getsource(obj))).body[0]
    if what == "method":
        del definition.args.args[0]
    for argument in (*definition.args.args, *definition.args.kwonlyargs):
        argument.annotation = unquoted(argument.annotation)
    return f"({ast.unparse(definition.args)})", ast.unparse(unquoted(definition.returns))


def unquoted(annotation):
    quoted = isinstance(annotation, ast.Constant) and isinstance(annotation.value, str)
    return ast.parse(annotation.value, mode="eval").body if quoted else annotation


def with_short_field_types(app, what, name, obj, options, lines):
    """The types that napoleon gives to a class's fields, without their modules."""
    for i, line in enumerate(lines):
        if found := re.fullmatch(r"(:vartype \w+:) (.*)", line):
            short = re.sub(r"~?\b(\w+\.)+", "", found[2])
            lines[i] = f"{found[1]} ``{short}``"


def require_every_public_name(app, env):
    described = env.domains["py"].objects
    for module in (nk, nk.rules, nk.plots):
        for name in dir(nk) if module is nk else module.__all__:
            if not name.startswith("_") and f"{module.__name__}.{name}" not in described:
                logging.getLogger(__name__).warning(f"reference.rst lacks {name}")


class CommandHelp(SphinxDirective):
    """A section for each command, with its `--help`."""

    def run(self):
        root = cli.main.context_class(cli.main, info_name="nklandscape", show_default=True)
        sections = []
        for name, command in cli.main.commands.items():
            context = command.context_class(command, root, name, terminal_width=88)
            text = command.get_help(context)
            body = nodes.literal_block(text, text, language="text")
            sections.append(nodes.section("", nodes.title(text=name), body, ids=[name]))
        return sections


def setup(app):
    app.add_directive("command-help", CommandHelp)
    app.connect("source-read", front_page)
    app.connect("autodoc-process-signature", signature_as_written)
    app.connect("autodoc-process-docstring", with_short_field_types, priority=600)  # after napoleon
    app.connect("env-check-consistency", require_every_public_name)
