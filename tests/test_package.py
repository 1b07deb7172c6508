import ast
import subprocess
import sys
import tomllib

import yaml

import fieldplan
from fieldplan.fields.datasets import FOLDER, catalogue

LAYERS = ["cli", "reporting", "notebook", "display", "planning", "methods", "numerics", "fields"]
BASE = ["errors", "arrays"]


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
    own = [(h, t[1:]) for h, t in imports(root) if t[0] == "fieldplan" and t[1:] and h[0] in order]
    assert len(own) > 100
    for home, target in own:
        assert order.index(home[0]) <= order.index(target[0]), (home, target)
        if home[0] == target[0] == "methods":
            assert home[1] == target[1], f"{home} imports another paper"
        if home[0] == "reporting":
            assert target[0] not in ("planning", "methods", "numerics"), (home, target)


def test_numerics_knows_no_files_or_figures(root):
    used = {target[0] for home, target in imports(root) if home[0] == "numerics"}
    assert "numpy" in used
    assert not used & {"matplotlib", "seaborn", "pathlib", "os", "io", "pandas"}


def test_the_library_loads_neither_jupyter_nor_matplotlib():
    script = (
        "import sys, fieldplan; fieldplan.smith_index(fieldplan.read_field('mercer'));"
        "print([m for m in ('matplotlib', 'IPython', 'nbformat', 'papermill') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_every_public_name_loads_and_is_documented(root):
    manual = (root / "docs" / "python.md").read_text()
    for name in fieldplan.__all__:
        assert callable(getattr(fieldplan, name))
        assert name in manual
    assert issubclass(fieldplan.InputError, ValueError)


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
