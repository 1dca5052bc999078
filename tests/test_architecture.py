import ast
import re
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "sweep"
LAYERS = ["errors", "messages", "flags", "cache", "cores", "model", "readers", "job", "native", "structure", "kernels"]
LAYERS += ["store", "maps", "execution", "explorer", "cli", "__main__"]
# The only parts that may import each of these libraries.
LIBRARIES = {
    "numba": {"native"},
    "llvmlite": {"native"},
    "zarr": {"store"},
    "dask": {"cores", "store", "execution"},
    "distributed": {"execution"},
    "matplotlib": {"maps", "explorer"},
    "bokeh": {"explorer"},
}


def imports():
    """(module, what it imports), including imports inside functions."""
    for path in sorted(PACKAGE.rglob("*.py")):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                yield from ((module, f"{node.module}.{alias.name}") for alias in node.names)


def test_imports_point_one_way():
    for module, imported in imports():
        own, (top, part, *_) = module.split(".")[1], [*imported.split("."), ""]
        if own != "__init__" and top == "sweep" and part != "__version__":
            assert LAYERS.index(part) <= LAYERS.index(own), f"{module} imports {imported}"
        assert own in LIBRARIES.get(top, {own}), f"{module} imports {imported}"


def test_structure_knows_nothing_of_jobs():
    pairs = [(module, name) for module, name in imports() if module.startswith("sweep.structure")]
    assert pairs
    assert [pair for pair in pairs if pair[1].startswith("sweep.job")] == []


def test_measures_know_nothing_of_figures():
    drawing = "sweep.maps.figures", "matplotlib"
    users = {module for module, name in imports() if module.startswith("sweep.maps") and name.startswith(drawing)}
    assert {module for module in users if not module.startswith("sweep.maps.figures.")} == {"sweep.maps.__init__"}


def test_steppers_know_nothing_of_what_they_are_used_for():
    users = tuple(f"sweep.kernels.{name}" for name in ("attractors", "trajectories", "solver", "equilibria"))
    pairs = [(module, name) for module, name in imports() if module.startswith("sweep.kernels.steppers")]
    assert pairs
    assert [pair for pair in pairs if pair[1].startswith(users)] == []


def test_no_kernel_knows_a_model_by_name():
    names = [path.stem for path in (PACKAGE / "readers" / "builtins").glob("*.toml")]
    source = "".join(path.read_text(encoding="utf-8") for path in (PACKAGE / "kernels").rglob("*.py"))
    assert len(names) == 10
    assert [name for name in names if name in source] == []


def test_detectors_change_neither_a_lane_nor_the_catalogue():
    """They import none of the code that does, and assign only to their own state, their finding and scratch arrays."""
    changing = "member", "loop", "at_returns", "at_reviews", "lyapunov", "displacements", "windows", "sections"
    forbidden = (
        *(f"sweep.kernels.attractors.{name}." for name in changing),
        "sweep.kernels.attractors.catalogue.enter",
    )
    pairs = [(module, name) for module, name in imports() if module.startswith("sweep.kernels.attractors.detectors")]
    assert pairs
    assert [pair for pair in pairs if pair[1].startswith(forbidden)] == []
    for path in (PACKAGE / "kernels" / "attractors" / "detectors").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store):
                owner = re.match(r"\w+", ast.unparse(node))[0]
                own = "detector", "test", "found", "depths", "values", "peaks", "change"
                assert owner in own, f"{path.name} assigns to {ast.unparse(node)}"
