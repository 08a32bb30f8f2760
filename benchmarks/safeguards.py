"""Does a test fail without each clause that decides a verdict?

A clause is the condition of a guard, an operand of `and` or `or` in a condition, an operand of a
maximum or a minimum, or a term of a limit. Each gets a switch as its module is imported. One run of
the tests notes where each clause made a difference. Then each is switched off in turn, and those
tests run again, the quickest first.
"""

import ast
import importlib.machinery
import json
import os
import re
import signal
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from .resumable import FOLDER, resumable

DECIDING = re.compile(
    r"conformance/(posterior/(stalls|likelihood|statistics)"
    r"|chains/(judge|mean_tests|mixing|convergence|power|outliers|weights|logged|draws|particles"
    r"|estimates|excursions)|sampler/(checks|invariance|steps|bounds|long_chains"
    r"|replay/(proofs|experiment)|balance/(checks|experiment|moves|memory|acceptance)))\.py$"
)
TESTS = ["tests/conformance/chains", "tests/conformance/sampler"]
TESTS += ["tests/conformance/test_verdicts.py", "tests/conformance/test_catalogue.py"]
# These only size a batch of work, or word advice. Other tests follow that advice.
EXEMPT = {"_stages", "moves_for_a_cause", "_too_few_rows", "_factor_to_mix", "run_longer", "add"}
LIMITS = re.compile("limit|margin|error|deviation|share")
SECONDS = int(os.environ.get("POISSON64_SECONDS", 20))  # Of tests for one clause.
CLAUSES, OFF, SEEN = {}, set(), set()


def _condition(name, value, neutral):
    if bool(value) != neutral:
        SEEN.add(name)
    return neutral if name in OFF else value


def _term(name, value):
    SEEN.add(name)
    return 0 * value if name in OFF else value


def _extreme(names, function, *pair):
    result = function(*pair)
    for name, other in zip(names, pair[::-1], strict=True):
        if np.any(result != other):
            SEEN.add(name)
        if name in OFF:
            return other + np.zeros_like(result) if np.ndim(result) else other
    return result


class Switches(ast.NodeTransformer):
    def __init__(self, file):
        self.file, self.function, self.in_limit = file, "", False

    def name(self, node):
        name = f"{self.file} {self.function}: {ast.unparse(node)}"
        while CLAUSES.setdefault(name, (place := (node.lineno, node.col_offset))) != place:
            name += "'"
        return name

    def call(self, function, *arguments):
        nodes = [a if isinstance(a, ast.AST) else ast.Constant(a) for a in arguments]
        return ast.Call(ast.Name(function.__name__, ast.Load()), nodes, [])

    def condition(self, node, neutral=False):
        if isinstance(node, ast.BoolOp):
            node.values = [self.condition(v, isinstance(node.op, ast.And)) for v in node.values]
            return node
        return self.call(_condition, self.name(node), self.visit(node), neutral)

    def visit_FunctionDef(self, node):
        before, self.function = self.function, node.name
        if node.name not in EXEMPT:
            self.generic_visit(node)
        self.function = before
        return node

    def visit_Assert(self, node):
        return node

    def visit_If(self, node):
        if not self.function:
            return node
        test, node.test = self.condition(node.test), ast.Constant(None)
        self.generic_visit(node).test = test
        return node

    def visit_BoolOp(self, node):
        is_condition = any(isinstance(value, ast.Compare) for value in node.values)
        return self.condition(node) if is_condition else self.generic_visit(node)

    def visit_Call(self, node):
        is_extreme = re.fullmatch(r"min|max|np\.(min|max)imum", ast.unparse(node.func))
        if not is_extreme or len(node.args) != 2 or node.keywords:
            return self.generic_visit(node)
        # A plain 0, 1 or tiny number only keeps the arithmetic defined. Thresholds have names.
        is_literal = [isinstance(getattr(a, "operand", a), ast.Constant) for a in node.args]
        names = tuple(
            None if plain else self.name(a) for a, plain in zip(node.args, is_literal, strict=True)
        )
        return self.call(_extreme, names, node.func, *map(self.visit, node.args))

    def visit_Assign(self, node):
        return self.within(node, ast.unparse(node.targets[0]))

    def visit_AugAssign(self, node):
        if LIMITS.search(ast.unparse(node.target)) and isinstance(node.op, ast.Add):
            node.value = self.call(_term, self.name(node.value), self.visit(node.value))
        return node

    def visit_Return(self, node):
        return self.within(node, self.function)

    def within(self, node, name):
        self.in_limit = bool(LIMITS.search(name))
        self.generic_visit(node)
        self.in_limit = False
        return node

    def visit_BinOp(self, node):
        if not (self.in_limit and isinstance(node.op, ast.Add)):
            return self.generic_visit(node)
        for side in ("left", "right"):
            term = getattr(node, side)
            setattr(node, side, self.call(_term, self.name(term), self.visit(term)))
        return node


def _with_switches(loader, module, run=importlib.machinery.SourceFileLoader.exec_module):
    if not (match := DECIDING.search(loader.path)) or "tests/" in loader.path:
        return run(loader, module)
    tree = Switches(match[1]).visit(ast.parse(Path(loader.path).read_text()))
    vars(module).update({f.__name__: f for f in (_condition, _term, _extreme)})
    return exec(compile(ast.fix_missing_locations(tree), loader.path, "exec"), vars(module))


class Recorder:
    def __init__(self):
        self.tests = {}

    def pytest_runtest_logreport(self, report):
        if report.when == "call" and report.passed:
            self.tests[report.nodeid] = report.duration, sorted(SEEN - {None})
        if report.when == "teardown":
            SEEN.clear()


def in_a_fork(work):
    if not (pid := os.fork()):
        os._exit(int(work()))
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def is_held(task):
    def work():
        OFF.add(task[0])
        signal.alarm(120 + SECONDS)  # A test that never ends has failed too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return pytest.main(["-xq", "--tb=no", "--assert=plain", "-p", "no:cacheprovider", *task[1]])

    code = in_a_fork(work) if task[1] else pytest.ExitCode.OK
    assert code != pytest.ExitCode.USAGE_ERROR, "a test that was noted is gone: note its file anew"
    return code in (pytest.ExitCode.TESTS_FAILED, -signal.SIGALRM)


def main(files):
    """`files` are the tests to note anew and to try. By default all are tried, as once noted."""
    assert "poisson64.conformance.harness" not in sys.modules
    importlib.machinery.SourceFileLoader.exec_module = _with_switches
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    for name in (
        "tests.catalogue",
        "poisson64.conformance.chains.api",
        "xarray",
        "benchmarks.batched",
    ):
        importlib.import_module(name)  # Once, and not in every fork.
    for rows in (1, 8):
        importlib.import_module("poisson64.reference_impl").grad_log_posterior(np.ones((rows, 64)))
    noted = FOLDER / "clauses.json"
    tests = json.loads(noted.read_text()) if noted.exists() else {}

    def note():
        code = pytest.main(["-q", "--tb=short", *(files or TESTS)], [recorder := Recorder()])
        FOLDER.mkdir(parents=True, exist_ok=True)
        kept = {test: found for test, found in tests.items() if not test.startswith(tuple(files))}
        noted.write_text(json.dumps(kept | recorder.tests))
        return code

    if (files or not tests) and in_a_fork(note):
        sys.exit("The tests must pass first.")
    where, spent = defaultdict(list), defaultdict(float)
    for test, (seconds, names) in sorted(
        json.loads(noted.read_text()).items(), key=lambda t: t[1][0]
    ):
        is_tried = test.startswith(tuple(files) or "")
        for name in (name for name in names if is_tried and spent[name] + seconds < SECONDS):
            where[name].append(test)
            spent[name] += seconds
    kept = FOLDER / "held.json"  # A clause that was held once is not tried again.
    held = json.loads(kept.read_text()) if kept.exists() else []
    tasks = [(name, where[name]) for name in CLAUSES if name not in held]
    for (name, met), is_so in zip(tasks, resumable("safeguards", is_held, tasks), strict=True):
        if is_so:
            held.append(name)
        else:
            print(f"Not held ({len(met)} tests met it): {name}")
    kept.write_text(json.dumps(held))
    print(f"{len(CLAUSES.keys() & held)} of {len(CLAUSES)} clauses are held by a test.")


if __name__ == "__main__":
    main(sys.argv[1:])
