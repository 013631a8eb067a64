"""The package's structure, and the files that describe it."""

import ast
import re
import subprocess
import sys
import tomllib
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest
import yaml

import segstats

ROOT = Path(__file__).parent.parent

# Lowest first. The package's own __init__ and __main__ only gather what is below them.
LAYERS = [
    {"arrays", "limits", "warning"},
    {"kernels"},
    {"factors"},
    {"costs"},
    {"search"},
    {"structures"},
    {"noise", "outliers"},
    {"inference"},
    {"selection"},
    {"data"},
    {"seasons"},
    {"io"},
    {"out_of_core"},
    {"report"},
    {"models"},
    {"simulate"},
    {"__init__"},
    {"cli"},
    {"__main__"},
]
HEIGHT = {layer: height for height, layers in enumerate(LAYERS) for layer in layers}
LABELLED = {"pandas", "segstats.data", "segstats.io"}
FORBIDDEN = {
    **dict.fromkeys(["kernels", "factors", "costs", "search", "structures"], LABELLED | {"statsmodels"}),
    **dict.fromkeys(["noise", "outliers", "inference", "selection"], LABELLED),
    "report": {"segstats.search"},
}
NOT_PRIVATE = re.compile(r"[^_].*|__\w+__|_replace|_asdict|_getframe|_repr_\w+_")


class Module:
    """One file of the package, given by its path inside it."""

    def __init__(self, path, source):
        *folders, stem = path.removesuffix(".py").split("/")
        self.path, self.layer = path, [*folders, stem][0]
        self.package = ".".join(["segstats", *folders])
        self.name = self.package if stem == "__init__" else f"{self.package}.{stem}"
        self.nodes = list(ast.walk(ast.parse(source)))

    def imports(self):
        """Yield the full name of all that is imported, also inside functions and for types only."""
        for node in self.nodes:
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), self.package)
                yield from (f"{origin}.{alias.name}" for alias in node.names)

    def definitions(self):
        """Yield the names of its functions, classes, variables and own attributes."""
        for node in self.nodes:
            match node:
                case ast.FunctionDef(name) | ast.ClassDef(name) | ast.Name(name, ast.Store()):
                    yield name
                case ast.Attribute(ast.Name("self" | "cls"), name, ast.Store()):
                    yield name

    def reads(self):
        """Yield the names that it takes from other objects and modules."""
        yield from (part for name in self.imports() for part in name.split("."))
        for node in self.nodes:
            match node:
                case ast.Attribute(ast.Name("self" | "cls")):
                    pass
                case ast.Attribute(_, name):
                    yield name
                case ast.Call(ast.Name("getattr" | "hasattr" | "setattr"), [_, ast.Constant(str(name)), *_]):
                    yield name


def parse(sources):
    return [Module(path, source) for path, source in sources.items()]


def prefixes(name):
    """Return a.b.c, a.b and a."""
    return [name.rsplit(".", cut)[0] for cut in range(name.count(".") + 1)]


def own_imports(module, modules):
    """Return the package's modules that this one imports."""
    by_name = {other.name: other for other in modules}
    found = [[by_name[p] for p in prefixes(name) if p in by_name] for name in module.imports()]
    return [holders[0] for holders in found if holders]


def unknown_layers(modules):
    return sorted({module.layer for module in modules} - HEIGHT.keys())


def upward_imports(modules):
    return [
        f"{module.path} imports {other.name}"
        for module in modules
        for other in own_imports(module, modules)
        if other.layer != module.layer and HEIGHT[other.layer] >= HEIGHT[module.layer]
    ]


def forbidden_imports(modules):
    return [
        f"{module.path} imports {name}"
        for module in modules
        for name in module.imports()
        if FORBIDDEN.get(module.layer, set()).intersection(prefixes(name))
    ]


def import_circle(modules):
    graph = {module.name: [other.name for other in own_imports(module, modules)] for module in modules}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return [" imports ".join(reversed(error.args[1]))]
    return []


def private_reads(modules):
    defined = {(module.layer, name) for module in modules for name in module.definitions()}
    return [
        f"{module.path} reads {name}"
        for module in modules
        for name in module.reads()
        if not NOT_PRIVATE.fullmatch(name) and (module.layer, name) not in defined
    ]


CHECKS = [unknown_layers, upward_imports, forbidden_imports, import_circle, private_reads]
SOUND = {
    "__init__.py": "from segstats.models.model import Model",
    "cli.py": "import segstats, sys\nsegstats.__version__, sys._getframe(), fit._repr_html_()",
    "data/axis.py": "import pandas",
    "search/__init__.py": "",
    "search/proof.py": "def _bound(best): return best._replace(ssr=0)",
    "search/jumps/sweep.py": "from ..proof import _bound",
    "models/model.py": "from segstats.search import proof\nclass Model:\n def fit(self): self._rows = 1",
    "models/results.py": "from .model import Model\nmodel._rows",
}


@pytest.fixture(scope="module")
def package():
    folder = ROOT / "segstats"
    return parse({p.relative_to(folder).as_posix(): p.read_text("utf-8") for p in folder.rglob("*.py")})


def test_every_layer_exists(package):
    assert HEIGHT.keys() <= {module.layer for module in package}


@pytest.mark.parametrize("check", CHECKS)
def test_the_package_keeps_its_structure(check, package):
    faults = check(package)
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("check", CHECKS)
def test_a_check_passes_a_sound_package(check):
    assert not check(parse(SOUND))


@pytest.mark.parametrize(
    ("check", "path", "source"),
    [
        (unknown_layers, "extras/new.py", ""),
        (unknown_layers, "extras.py", ""),
        (upward_imports, "kernels/new.py", "from segstats.search.proof import prove"),
        (upward_imports, "search/new.py", "def lazy(): from ..models import model"),
        (upward_imports, "report/new.py", "if TYPE_CHECKING: from segstats import Model"),
        (forbidden_imports, "structures/new.py", "import pandas.api.types"),
        (forbidden_imports, "inference/new.py", "from segstats import data"),
        (forbidden_imports, "factors/new.py", "from statsmodels.api import OLS"),
        (forbidden_imports, "report/new.py", "from ..search import proof"),
        (import_circle, "models/model.py", "if TYPE_CHECKING: from segstats.models.results import Results"),
        (import_circle, "search/proof.py", "def lazy(): from .jumps import sweep"),
        (private_reads, "report/new.py", "results.model._rows"),
        (private_reads, "report/new.py", "self.model._rows = 2"),
        (private_reads, "cli.py", "getattr(model, '_rows', None)"),
        (private_reads, "models/new.py", "from segstats.search.proof import _bound as bound"),
    ],
)
def test_a_check_catches_a_planted_fault(check, path, source):
    assert check(parse(SOUND | {path: source}))


def test_importing_the_package_leaves_slow_imports_for_later():
    code = "import sys, segstats; print(*sys.modules)"
    loaded = (
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.decode().split()
    )
    assert "segstats" in loaded
    assert not {"matplotlib", "statsmodels", "scipy.stats", "ipywidgets", "dask"} & set(loaded)


def test_the_conda_environment_has_what_pyproject_asks_for():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [
        need for name, needs in project["optional-dependencies"].items() if name != "bench" for need in needs
    ]
    wanted = {need for need in project["dependencies"] + extras if not need.startswith("segstats")}
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    in_pip = {"matplotlib-base": "matplotlib", "dask": "dask[distributed,dataframe]"}
    listed = {
        re.sub(r"^[\w-]+", lambda name: in_pip.get(name[0], name[0]), need) for need in conda + pip["pip"]
    }
    assert listed == wanted | {f"python{project['requires-python']}", "pip", "-e ."}
    assert project["version"] == segstats.__version__
