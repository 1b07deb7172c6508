import ast
import builtins
import inspect
import re
import subprocess
import sys
import tomllib
from dataclasses import fields
from graphlib import TopologicalSorter
from importlib import metadata

import nbformat
import pytest
import yaml

import fieldplan
from fieldplan import notebook
from fieldplan.fields.datasets import FOLDER, catalogue
from fieldplan.planning.brief import Brief

LAYERS = [
    "__init__",
    "__main__",
    "cli",
    "site",
    "notebook",
    "parameters",
    "draw",
    "planning",
    "methods",
    "analysis",
    "reading",
    "designs",
    "mixed",
    "spatial",
    "fields",
]
BASE = ["formats", "ranges", "errors", "arrays"]

PUBLIC = {name: getattr(fieldplan, name) for name in fieldplan.__all__} | {
    f"draw.{name}": getattr(fieldplan.draw, name) for name in fieldplan.draw.__all__
}


def imports(root):
    package = root / "lib" / "fieldplan"
    for path in package.rglob("*.py"):
        home = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((home, f"{node.module}.{a.name}".split(".")) for a in node.names)
            elif isinstance(node, ast.Import):
                yield from ((home, alias.name.split(".")) for alias in node.names)


def test_imports_run_one_way(root):
    order = LAYERS + BASE
    own = [(home, t[1:]) for home, t in imports(root) if t[0] == "fieldplan" and t[1:]]
    assert len(own) > 100
    for home, target in own:
        assert order.index(home[0]) <= order.index(target[0]), (home, target)
        if home[0] == "site":
            assert target[0] in ("site", "parameters", "draw", "reading", "fields", *BASE)


def test_every_import_is_declared_with_a_lower_bound(root):
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    required = [*project["dependencies"], *project["optional-dependencies"]["cluster"]]
    declared = {line.split(">=")[0] for line in required if ">=" in line}
    packages = metadata.packages_distributions()
    for name in {target[0] for _, target in imports(root)} - {
        "fieldplan",
        *sys.stdlib_module_names,
    }:
        assert declared & {each.lower().replace("_", "-") for each in packages[name]}, name


def test_no_files_import_each_other_in_a_circle(root):
    files = {home for home, _ in imports(root)}
    graph = {home: set() for home in files}
    for home, target in imports(root):
        candidates = tuple(target[1:]), tuple(target[1:-1]), (*target[1:-1], "__init__")
        if target[0] == "fieldplan":
            graph[home] |= {next((each for each in candidates if each in files), None)} - {None}
    assert sum(map(len, graph.values())) > 500
    TopologicalSorter(graph).prepare()


def test_the_computations_know_no_files_or_figures(root):
    used = {t[0] for home, t in imports(root) if home[0] in ("designs", "mixed", "spatial")}
    assert "numpy" in used
    assert not used & {"matplotlib", "seaborn", "pathlib", "os", "io"}


def test_the_library_loads_neither_jupyter_nor_matplotlib():
    script = (
        "import sys; from fieldplan import *; print(plan(read_field('mercer')), file=sys.stderr);"
        "print([m for m in ('matplotlib', 'IPython', 'nbformat', 'papermill') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_the_manual_lists_the_public_names_and_no_others(root):
    manual = (root / "docs/python.md").read_text().split("## `fieldplan.notebook`")[0]
    first_cells = "".join(re.findall(r"(?m)^\| (`[^|]+)\|", manual))
    assert sorted(re.findall(r"`([\w.]+)[(`]", first_cells)) == sorted(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_explains_itself(name):
    thing = PUBLIC[name]
    parts = re.split(r"(?m)^(\w+)\n-{4,}\n", inspect.getdoc(thing))
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    assert f"fieldplan.{name}(" in sections["Examples"] or name in ("Field", "InputError")
    assert "References" in sections or name.startswith(("draw.", "InputError"))
    assert "Returns" in sections or inspect.isclass(thing)
    if name not in ("Field", "InputError"):
        lines = re.findall(r"(?m)^(\w[\w, ]*) : .+\n    \S", sections.get("Parameters", ""))
        wanted = set(inspect.signature(thing).parameters)
        if name == "plan":
            wanted ^= {"options", "cost_per_ha"}
            wanted |= {option.name for option in fields(Brief)} - {"least_run"}
        assert {each for line in lines for each in line.split(", ")} == wanted


def test_results_print_in_a_line_and_show_as_safe_tables():
    field = fieldplan.read_field(fieldplan.read_field("mercer").values, value="<b>kg</b>")
    found, model = fieldplan.variogram(field), fieldplan.Exponential.from_rho(0.3)
    plan = fieldplan.plan(field)
    results = [
        field,
        found,
        fieldplan.fit_variogram(found),
        fieldplan.smith_index(field),
        fieldplan.radius_of_curvature(model, (2, 5)),
        fieldplan.normal_scores(field.observed),
        fieldplan.krige(model, field, 1.5, 2),
        fieldplan.block_efficiency(model, 9, 3, 2),
        plan,
        plan.model,
        plan.recommended,
        fieldplan.rehearse(plan),
    ]
    for result in results:
        assert 20 < len(repr(result)) < 200 and "\n" not in repr(result), result
        assert "<table" in result._repr_html_() and "<b>" not in result._repr_html_()
    assert f"replicates: {plan.recommended.replicates};" in repr(plan)


def test_notebooks_use_only_public_names_and_hide_none_of_pythons(root):
    paths = list(root.glob("notebooks/**/[!.]*.ipynb"))
    assert len(paths) > 20
    public = {"fieldplan": [*fieldplan.__all__, "draw"], "draw": fieldplan.draw.__all__}
    public["fieldplan.notebook"] = notebook.__all__
    for path in paths:
        cells = nbformat.read(path, 4).cells
        code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
        for node in ast.walk(ast.parse(code)):
            match node:
                case ast.ImportFrom(module, names) if module.startswith("fieldplan"):
                    assert {each.name for each in names} <= set(public.get(module, ())), path
                case ast.Attribute(ast.Name(owner), name):
                    assert name in public.get(owner, [name]), (path, name)
                    assert not name.startswith("_"), (path, name)
                case ast.Name(name, ast.Store()):
                    assert not hasattr(builtins, name), (path, name)


def test_each_data_set_has_its_licence_beside_it_and_in_the_metadata(root):
    declared = tomllib.loads((root / "pyproject.toml").read_text())["project"]["license"]
    readme = (root / "README.md").read_text()
    assert {path.stem for path in FOLDER.glob("*.csv")} == set(catalogue())
    for dataset in catalogue().values():
        assert (FOLDER / "licences" / f"{dataset.licence}.txt").stat().st_size > 500
        assert dataset.licence in declared.split(" AND ")
        assert dataset.licence in readme


def test_the_citation_names_this_version(root):
    assert yaml.safe_load((root / "CITATION.cff").read_text())["version"] == fieldplan.__version__
