"""What importing costs, and what each layer may import."""

import ast
import subprocess
import sys
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import xmvfif

PACKAGE = Path(xmvfif.__file__).parent
FILES = {
    path.relative_to(PACKAGE).with_suffix("").parts: path
    for path in PACKAGE.rglob("*.py")
}
# Each may import those before it, and no other part of the package.
LAYERS = ["_version", "_core", "_xarray", "_analysis", "_plots"]


def imports(path):
    """The full name of all that a file imports, in functions too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{each.name}" for each in node.names)


def own_imports():
    """Pairs of the importing file and the imported one."""
    for source, path in FILES.items():
        for name in imports(path):
            top, *parts = name.split(".")
            if top == "xmvfif":
                choices = [parts, [*parts, "__init__"], parts[:-1]]
                choices.append([*parts[:-1], "__init__"])
                yield (
                    source,
                    next(each for each in map(tuple, choices) if each in FILES),
                )


def test_import_loads_nothing_heavy():
    code = "import sys, xmvfif; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "xmvfif" in loaded
    assert not {"numba", "matplotlib", "distributed", "scipy.fft"} & set(loaded)


def test_the_core_knows_neither_xarray_nor_dask():
    core = (PACKAGE / "_core").rglob("*.py")
    packages = {name.split(".")[0] for path in core for name in imports(path)}
    assert "numpy" in packages
    assert not packages & {"xarray", "dask", "distributed"}


def test_layers_import_only_what_is_below_them():
    pairs = [pair for pair in own_imports() if pair[0][0] in LAYERS]
    assert len(pairs) > 100
    assert not [
        (source, target)
        for source, target in pairs
        if target[0] not in LAYERS[: LAYERS.index(source[0]) + 1]
    ]
    of_format = {
        target[0] for source, target in pairs if source == ("_xarray", "format")
    }
    assert of_format == {"_core", "_version"}


def test_no_files_or_folders_import_each_other_in_a_cycle():
    """Among the entries of each folder, a subfolder counts as one."""
    graph = defaultdict(set)
    for source, target in own_imports():
        depth = next(n for n in range(9) if source[:n] != target[:n])
        graph[source[:depth]].add(target[:depth])
    TopologicalSorter(graph).prepare()  # Its error names the cycle.


def test_no_file_name_occurs_twice():
    names = Counter(parts[-1] for parts in FILES if parts[-1] != "__init__")
    assert [name for name, count in names.items() if count > 1] == []
