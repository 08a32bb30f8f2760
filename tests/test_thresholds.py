"""A threshold that decides a verdict has a name and a basis."""

import ast

from .helpers import ROOT

DECIDING = [
    file
    for room in ("chains", "harness", "model", "posterior", "sampler")
    for file in (ROOT / "conformance" / room).rglob("*.py")
    if "readers" not in file.parts
]
DECIDING += (ROOT / "kernel_tests").rglob("*.py")


def numbers_in(*nodes):
    literals = (getattr(node, "operand", node) for node in nodes)
    return [n.value for n in literals if type(getattr(n, "value", None)) in (int, float)]


def test_no_inequality_holds_a_bare_threshold():
    bare = [
        f"{file.name}:{node.lineno}"
        for file in DECIDING
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Compare)
        and {type(op) for op in node.ops} & {ast.Lt, ast.LtE, ast.Gt, ast.GtE}
        and set(numbers_in(node.left, *node.comparators)) - {0, 1, 2}
    ]
    assert DECIDING and not bare


def test_every_threshold_is_explained():
    lacking = []
    for file in DECIDING:
        lines, after = file.read_text().splitlines(), 0
        for node in ast.parse(file.read_text()).body:
            text, after = "".join(lines[after : node.end_lineno]), node.end_lineno
            value = getattr(node, "value", None)
            is_number = isinstance(node, ast.Assign) and numbers_in(
                value, *getattr(value, "elts", ())
            )
            if is_number and "# " not in text:
                lacking.append(f"{file.name}:{node.lineno}")
    assert not lacking
