"""Sphinx's settings. From the repository's root, build with ``sphinx-build -W -c docs . build/site``.

The source folder is the root and not ``docs/``. So the notebooks are read where they lie, and a relative
link means the same on the site as in the repository.
"""

import sys
from pathlib import Path

import segstats

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "segstats"
author = "The segstats developers"
release = segstats.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    # These three are in _site/.
    "contents",
    "mathml",
    "public_names",
]

root_doc = "docs/index"
include_patterns = ["docs/*.md", "docs/reference/*.md", "*/README.md", "notebooks/*/*.ipynb"]
exclude_patterns = [".*", "**/.*", "build"]

# The pages below each page, under their captions in the sidebar. A page that is missing here fails the build.
contents = {
    "docs/index": {
        "": [
            "Which model? <which-model>",
            "user-guide",
            "/notebooks/README",
            "Reference <api>",
            "contributing",
        ],
    },
    "docs/user-guide": {
        "First steps": ["installing", "data", "results", "reports", "coming-from"],
        "Models": [
            "jumps",
            "joined-lines",
            "seasons",
            "counts",
            "effects",
            "outliers",
            "variance",
            "comparing-groups",
        ],
        "How sure is it?": ["inference", "proofs"],
        "Large problems": ["groups", "many-breaks", "large-data", "performance"],
        "Files": ["command-line", "files", "saving"],
        "Background": ["default", "methods", "glossary", "references"],
    },
    "docs/performance": {"": ["benchmark-runs"]},
    "notebooks/README": {
        "Guides": ["guide/*"],
        "Theorems": ["theorems/*"],
        "Experiments": ["experiments/*", "/paper/README"],
    },
    "docs/api": {
        "": [
            "reference/functions",
            "reference/jumps",
            "reference/joined-lines",
            "reference/results",
            "reference/common-breaks",
            "reference/many-series",
            "reference/journal",
            "reference/merging",
            "reference/simulate",
            "limits",
        ]
    },
    "docs/contributing": {"": ["architecture", "file-format"]},
}

nb_execution_mode = "off"  # The notebooks are committed with their outputs.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes_action = "D"  # Dashes only, since a value such as "auto" must stay as it is typed.

add_module_names = False
autodoc_default_options = {"members": True}
autodoc_typehints = "none"  # The docstrings give the types in words.
default_role = "py:obj"
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = "segstats"
html_math_renderer = "mathml"
html_static_path = ["_site/static"]
html_css_files = ["segstats.css"]
html_extra_path = ["_site/index.html"]
html_copy_source = False
html_show_copyright = False
html_sidebars = {"docs/index": [], "docs/which-model": []}
html_context = {"default_mode": "light"}  # The figures and the notebooks' saved outputs are drawn on white.
html_theme_options = {
    "navbar_align": "left",
    "navbar_end": [],
    "secondary_sidebar_items": ["page-toc"],
    "show_toc_level": 2,
}
