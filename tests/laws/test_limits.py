"""The law of limits: what is too large is refused at once, and advice can be followed."""

import ast
import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from laws.models import HARSH, MILD
from laws.names import arguments, public_names
from laws.oversize import calls
from laws.rows import ROWS
from laws.variations import PLAIN, attempt, models_for, plain

import lfops as lf

KEYWORD = re.compile(r"(?<![\w.{])([a-z_][a-z_0-9]+)=(?!=)")
PASSED = re.compile(r"\b[Pp]ass (?:it as |one as )?`*([a-z_][a-z_0-9]*)\b(?!\.\w)")
PROSE = {"a", "an", "the", "it", "its", "one", "this", "that", "them", "each", "either", "both"}
"""Words after "pass" that begin a description, and name no argument."""


def advised(message):
    """The arguments that a message tells the user to give."""
    message = re.sub(r"([Pp]ass) an initial state", r"\1 rho0", message)
    return set(KEYWORD.findall(message)) | set(PASSED.findall(message)) - PROSE


@cache
def signatures():
    return {name: arguments(name) for name in public_names()}


def unknown_advice(message, called):
    """Advice is for a function that was called, or for one that its sentence names."""
    unknown = set()
    for sentence in message.split(". "):
        meant = called | set(re.findall(r"\w+(?=\()|(?<=lfops\.)\w+|\w+_\w+", sentence))
        named = [name for name in signatures() if name.rpartition(".")[2] in meant]
        unknown |= advised(sentence) - {x for name in named for x in signatures()[name]}
    return unknown


def called_by(row):
    """The public functions in a row's title, and those that its code or its parts call."""
    codes = [function.__code__ for function in (row.call, row.oversize) if function]
    called = {name for code in codes for name in code.co_names}
    called |= {"steady_state"} if "steady" in row.parts else set()
    return called | {name.rpartition(".")[2] for name in row.names}


def test_advice_is_recognised():
    assert unknown_advice("Pass rho0, or use lanes=3 or tol=1e-3.", {"gap"}) == {"lanes"}
    assert unknown_advice("pass rho0", {"entropy"}) == {"rho0"}


def _strings(path):
    """The text of each string in a file, other than the docstrings."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    bare = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in bare:
            yield node.value


def test_advice_in_the_source_names_public_arguments():
    package, known = Path(lf.__file__).parent, set().union(*signatures().values())
    unknown = [
        (path.name, text)
        for path in package.rglob("*.py")
        for text in _strings(path)
        if " " in text.strip() and advised(text) - known
    ]
    assert not unknown


def _provocations(row):
    if row.parts & {"L", "steady"}:
        yield from (
            (model, replace(PLAIN, flaw=flaw))
            for model in models_for(row, MILD)[:1]
            for flaw in ("degenerate", "varying")
        )
    if not row.is_minor:
        yield from ((model, PLAIN) for model in models_for(row, HARSH[:1]))


@pytest.mark.parametrize(
    "row", [x for x in ROWS.values() if any(_provocations(x))], ids=lambda x: x.title[:60]
)
def test_advice_names_an_argument_of_the_call(row):
    for model, spelling in _provocations(row):
        outcome = plain(row, model) if spelling == PLAIN else attempt(row, model, spelling)
        for complaint in outcome.complaints:
            assert not unknown_advice(str(complaint), called_by(row)), complaint


@pytest.fixture(scope="module")
def oversize_outcomes():
    """They come from another process, whose memory is capped."""
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on the address space")
    folders = [Path(lf.__file__).parents[1], Path(__file__).parents[1]]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    outcomes, waiting = {}, list(calls())
    while waiting:
        command = [sys.executable, "-m", "laws.oversize", *waiting]
        run = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        outcomes |= dict(map(json.loads, run.stdout.splitlines()))
        if waiting := [name for name in waiting if name not in outcomes]:
            outcomes[waiting.pop(0)] = ["no end", f"exit code {run.returncode} {run.stderr[-300:]}"]
    return outcomes


@pytest.mark.parametrize("name", calls())
def test_what_is_too_large_is_refused(name, oversize_outcomes):
    """A huge model may also be answered, by what does not grow with it."""
    (kind, message), (row, _, must_refuse) = oversize_outcomes[name], calls()[name]
    assert kind in (["TooLargeError"] if must_refuse else ["TooLargeError", "answer"]), message
    assert not unknown_advice(message, called_by(row)), message
