"""Sums over a field go through the space, the one place that must know how fields are stored."""

import ast

from shapes import ROOT


def files_that_use(names, folders):
    package = ROOT / "scanfem"
    return {
        path.relative_to(package).as_posix()
        for folder in folders
        for path in (package / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and ast.unparse(node) in names
    }


def test_only_the_space_takes_dot_products_of_fields():
    assert files_that_use({"np.vdot"}, ["."]) == {"runtime/vectors.py"}
    assert files_that_use({"vectors.dot"}, ["."]) == {"space/space.py"}
    assert not files_that_use({"np.dot", "np.inner"}, ["solve", "analyses", "estimate"])
    assert not files_that_use({"np.linalg.norm"}, ["solve", "estimate"])
