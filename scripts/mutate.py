"""Change the protocol's and the books' code one token at a time, and see if a quick test fails.

    pip install cosmic-ray
    python scripts/mutate.py [--sample N] [--seed S] [--only NAME ...] [TEST_PATH ...]

Cosmic Ray makes the mutants. Its own runner starts Python again for each, so this one collects the
tests once, and swaps the mutant's code into a forked copy. No file is changed, and only functions'
bodies are mutated. A mutant meets the tests that reach its line, quickest first, within a budget.
"""

import argparse
import gc
import os
import random
import re
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FrameType, FunctionType
from typing import Any, NamedTuple

import pytest
from _pytest.runner import runtestprotocol
from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code

import peerwatt

PACKAGE = Path(peerwatt.__file__).parent
SOURCES = [
    "agents/p2p/ledger.py",
    "agents/runtime/journal.py",
    "studies/p2p/audit.py",
    "agents/p2p/ending.py",
    "market/community/settlement.py",
    "agents/p2p/session.py",
    "agents/p2p/trader.py",
    "agents/p2p/attempt.py",
    "agents/p2p/tally.py",
]
TESTS = [
    "tests/agents/p2p",
    "tests/agents/runtime",
    "tests/market/community/test_cents.py",
    "tests/market/community/test_settlement.py",
    "tests/peerwatt/studies/p2p/test_audit.py",
    "tests/peerwatt/studies/p2p/test_believable_trades.py",
    "tests/peerwatt/studies/p2p/test_faults.py",
    "tests/peerwatt/studies/p2p/test_success.py",
]
# Of processor time, for all of a mutant's tests. One that takes five times that has hung.
BUDGET_SECONDS = 1.0
# Likely slips only: a shift in place of a sum dies at once, and would flatter the count.
OPERATORS = re.compile(
    r"core/(ReplaceBinaryOperator_(Add_Sub|Sub_Add|Mul_Div|Div_Mul|BitOr_BitAnd|BitAnd_BitOr)"
    r"|ReplaceComparisonOperator_(Eq_NotEq|NotEq_Eq|Is_IsNot|IsNot_Is|[LG]tE?_[LG]tE?)"
    r"|ReplaceUnaryOperator_Delete_(Not|USub|Invert)|AddNot|NumberReplacer|ZeroIterationForLoop"
    r"|Replace(True|False|And|Or|Break|Continue)With.*)"
)


class Mutant(NamedTuple):
    operator: str
    occurrence: int
    line: int


def mutants_of(source: str) -> Iterator[Mutant]:
    nodes = list(ast_nodes(get_ast(source)))
    for name in sorted(filter(OPERATORS.fullmatch, plugins.operator_names())):
        operator = plugins.get_operator(name)()
        places = [(node, at) for node in nodes for at, _ in operator.mutation_positions(node)]
        for occurrence, (node, (line, _)) in enumerate(places):
            function = node.search_ancestor("funcdef")
            if function and node.start_pos >= function.children[-1].start_pos:
                yield Mutant(name, occurrence, line)


def code_within(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from code_within(constant)


def passes(test: pytest.Item) -> bool:
    return all(report.passed for report in runtestprotocol(test, log=False))


class Runner:
    def __init__(self, paths: list[Path], sample: int, seed: int) -> None:
        self._paths, self._sample, self._seed = paths, sample, seed
        self._tests: list[tuple[float, pytest.Item, set[tuple[str, int]]]] = []

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed:
            return True
        signal.signal(signal.SIGPROF, lambda *_: pytest.skip("too slow"))
        for test in session.items:
            if "cli" not in getattr(test, "fixturenames", ()):
                self._measure(test)
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        self._tests.sort(key=lambda measured: measured[0])
        print(f"\n{len(self._tests)} of {len(session.items)} tests are quick, and pass")
        for path in self._paths:
            self._mutate(path)
        return True

    def _measure(self, test: pytest.Item) -> None:
        files, lines = set(map(str, self._paths)), set()

        def trace(frame: FrameType, *_: object) -> Any:
            if frame.f_code.co_filename not in files:
                return None
            lines.add((frame.f_code.co_filename, frame.f_lineno))
            return trace

        began = time.thread_time()
        signal.setitimer(signal.ITIMER_PROF, BUDGET_SECONDS)
        sys.settrace(trace)
        passed = passes(test)
        sys.settrace(None)
        signal.setitimer(signal.ITIMER_PROF, 0)
        if passed:
            self._tests.append((time.thread_time() - began, test, lines))

    def _mutate(self, path: Path) -> None:
        source = path.read_text()
        made = list(mutants_of(source))
        sample = random.Random(self._seed).sample(made, min(self._sample, len(made)))
        functions = [
            found
            for found in gc.get_objects()
            if type(found) is FunctionType and found.__code__.co_filename == str(path)
        ]
        tried = killed = 0
        for name, occurrence, line in sorted(sample, key=lambda mutant: mutant.line):
            changed = mutate_code(source, plugins.get_operator(name)(), occurrence)
            try:
                module = compile(changed, path, "exec")
            except SyntaxError:
                continue
            tried += 1
            if self._is_killed(module, functions, line):
                killed += 1
            else:
                text = changed.splitlines()[line - 1].strip()
                print(f"  survived {path.name}:{line}: {text}", flush=True)
        print(f"{path.name}: {len(made)} made, {tried} sampled, {killed} killed", flush=True)

    def _is_killed(self, module: CodeType, functions: list[FunctionType], line: int) -> bool:
        if child := os.fork():
            return os.waitpid(child, 0)[1] != 0
        try:
            gc.freeze()
            signal.setitimer(signal.ITIMER_PROF, 5 * BUDGET_SECONDS)
            codes = {(code.co_qualname, code.co_firstlineno): code for code in code_within(module)}
            for function in functions:
                old = function.__code__
                function.__code__ = codes[old.co_qualname, old.co_firstlineno]
            spent = 0.0
            for seconds, test, lines in self._tests:
                if (module.co_filename, line) in lines and spent + seconds <= BUDGET_SECONDS:
                    spent += seconds
                    if not passes(test):
                        os._exit(1)
        finally:
            os._exit(0)


def main() -> None:
    parser = argparse.ArgumentParser(description="Run mutation tests.")
    parser.add_argument("tests", nargs="*", default=TESTS)
    parser.add_argument("--sample", type=int, default=50, help="mutants of each file")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="such as ledger or audit")
    options = parser.parse_args()
    paths = [PACKAGE / one for one in SOURCES if not options.only or Path(one).stem in options.only]
    # Imports what the tests would, so that none is charged for it.
    peerwatt.run("puerto-carreno", runtime="sim", verify=True)
    runner = Runner(paths, options.sample, options.seed)
    flags = ["-q", "-s", "--tb=no", "--assert=plain", "-p", "no:cacheprovider"]
    sys.exit(pytest.main([*flags, *options.tests], plugins=[runner]))


if __name__ == "__main__":
    main()
