"""Check that the reference holds every public name, and link names to their entries in it."""

import dataclasses
import inspect
import pkgutil
import posixpath
import re

from docutils import nodes
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

import segstats

LOGGER = logging.getLogger(__name__)
FRONT_PAGE = "docs/api"
NAME = re.compile(r"([\w.]+)(\(.*\))?")  # such as params, simulate.Study or fit(k)


def entries(env):
    """Return the page and the anchor of each entry, by its full name."""
    objects = env.domains.python_domain.objects
    return {name: (entry.docname, entry.node_id) for name, entry in objects.items()}


def members(cls):
    """Return a class's public members, with the attributes that its constructors set."""
    names = set(dir(cls))
    for base in cls.__mro__:
        constructor = vars(base).get("__init__")
        if inspect.isfunction(constructor) and not dataclasses.is_dataclass(base):
            names.update(re.findall(r"self\.(\w+)(?::.*)? = ", inspect.getsource(constructor)))
    if dataclasses.is_dataclass(cls):
        names.update(field.name for field in dataclasses.fields(cls))
    return {name for name in names if not name.startswith("_")}


def check_complete(app, env):
    """Warn of each public name, and each member of a class of results, that has no entry."""
    written = entries(env)
    missing = [f"segstats.{name}" for name in segstats.__all__]
    missing += [f"segstats.simulate.{name}" for name in segstats.simulate.__all__]
    missing = [name for name in missing if name not in written]
    short_names = {tuple(name.split(".")[-2:]) for name in written}
    for name in [name for name in written if name.endswith(("Results", "Table"))]:
        cls = pkgutil.resolve_name(name)
        for member in sorted(members(cls)):
            if not any((base.__name__, member) in short_names for base in cls.__mro__):
                missing.append(f"{cls.__name__}.{member}")
    for name in missing:
        LOGGER.warning("%s is not in the reference. Give it a docstring, or a page in docs/reference/.", name)


def link(app, page, name, text, among=None):
    """Return ``text`` as a link to the first entry whose name ends in ``name``, or None if there is none."""
    found = [place for full, place in entries(app.env).items() if f".{full}".endswith(f".{name}")]
    if among is not None:
        found = [place for wanted in among for place in found if place[0] == wanted]
    if not found:
        return None
    return make_refnode(app.builder, page, *found[0], text)


def link_docstring(app, env, node, text):
    """Link a docstring's `name` to a class that lives in another module."""
    if node["refdomain"] != "py" or not node["reftarget"][:1].isupper():
        return None
    return link(app, node["refdoc"], node["reftarget"], text)


def linked_pages(node):
    """Return the pages that the front page's section around ``node`` links to."""
    while not isinstance(node, nodes.section):
        node = node.parent
    targets = [reference.get("refuri", "") for reference in node.findall(nodes.reference)]
    return [posixpath.join("docs", target.partition(".html")[0]) for target in targets]


def link_front_page(app, doctree, page):
    """Link each name on the reference's front page to its entry, in a page that its section links to."""
    if page != FRONT_PAGE:
        return
    for literal in list(doctree.findall(nodes.literal)):
        match = NAME.fullmatch(literal.astext())
        if match is None or isinstance(literal.parent, nodes.reference):
            continue
        reference = link(app, page, match[1], literal.deepcopy(), linked_pages(literal))
        if reference is not None:
            literal.replace_self(reference)


def setup(app):
    app.connect("env-check-consistency", check_complete)
    app.connect("missing-reference", link_docstring)
    app.connect("doctree-resolved", link_front_page)
    return {"parallel_read_safe": True}
