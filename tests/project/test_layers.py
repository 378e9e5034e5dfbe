"""Imports go one way: from the command down to the models, and never in a circle."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGE = "myokit_bocf"

# A module may import from its own layer and from those before it.
LAYERS = [
    "_myokit_home",
    "_errors",
    "_files",
    "_meshes",
    "_features",
    "_models",
    "_reporting",
    "_simulation",
    "_experiments",
    "_monodomain",
    "_datafiles",
    "_recordings",
    "_tables",
    "_priors",
    "_calibration",
    "_cohorts",
    "_comparison",
    "_tissue",
    "_atrium",
    "paper",
    "_cli",
    "__main__",
]

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / PACKAGE).rglob("*.py"))
}


def statements(node, deferred):
    """Yield the statements that run on import, and if `deferred` all the others too."""
    for child in ast.iter_child_nodes(node):
        for_types = isinstance(child, ast.If) and "TYPE_CHECKING" in ast.unparse(child.test)
        if deferred or not (for_types or isinstance(child, ast.FunctionDef)):
            yield child
            yield from statements(child, deferred)


def imports(module, *, deferred):
    """Return the package's modules that `module` imports. The version number does not count."""
    path = MODULES[module]
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    found = set()
    for node in statements(ast.parse(path.read_bytes()), deferred):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = {f"{base}.{alias.name}" for alias in node.names} - {f"{PACKAGE}.__version__"}
            found |= {name if name in MODULES else base for name in names}
    return found & MODULES.keys()


def layer(module):
    """The package itself offers every public name, so it comes after all the layers."""
    return len(LAYERS) if module == PACKAGE else LAYERS.index(module.split(".")[1])


def test_every_module_has_a_layer():
    assert {module.split(".")[1] for module in MODULES if module != PACKAGE} == set(LAYERS)


def test_imports_point_to_earlier_layers():
    edges = [(module, other) for module in MODULES for other in imports(module, deferred=True)]
    assert (f"{PACKAGE}._files", f"{PACKAGE}._errors") in edges
    assert [(module, other) for module, other in edges if layer(other) > layer(module)] == []


def test_imports_form_no_cycle():
    graph = {module: imports(module, deferred=True) for module in MODULES}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(f"These modules import each other: {error.args[1]}")
