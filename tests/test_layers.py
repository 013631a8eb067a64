"""The package's structure, and the files that describe it."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

import segstats

ROOT = Path(__file__).parent.parent
FORBIDDEN = {
    "data": ["segstats.search", "segstats.inference", "segstats.models", "segstats.report"],
    "search": [
        "segstats.data",
        "segstats.inference",
        "segstats.models",
        "segstats.report",
        "pandas",
        "statsmodels",
    ],
    "inference": ["segstats.models", "segstats.report", "pandas"],
    "report": ["segstats.models"],
}


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_data_flows_one_way(layer):
    paths = list((ROOT / "segstats" / layer).rglob("*.py"))
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".") for alias in node.names]
                assert not [name for name in names if name.startswith(tuple(FORBIDDEN[layer]))], path


def test_importing_the_package_leaves_slow_imports_for_later():
    code = "import sys, segstats; print(*sys.modules)"
    loaded = (
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.decode().split()
    )
    assert "segstats" in loaded
    assert not {"matplotlib", "statsmodels", "scipy.stats", "ipywidgets"} & set(loaded)


def test_the_conda_environment_has_what_pyproject_asks_for():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [
        need for name, needs in project["optional-dependencies"].items() if name != "bench" for need in needs
    ]
    wanted = {need for need in project["dependencies"] + extras if not need.startswith("segstats")}
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    listed = {re.sub("^matplotlib-base", "matplotlib", need) for need in conda + pip["pip"]}
    assert listed == wanted | {f"python{project['requires-python']}", "pip", "-e ."}
    assert project["version"] == segstats.__version__
