"""The oversize calls. As a program, this makes those that are named and prints how each ended.

It caps its own memory, so that a missing refusal harms nothing else, and it is ended if a call
sets to work instead of refusing.
"""

import json
import signal
import sys
import warnings
from functools import cache, partial

from laws.models import MILD, OVERSIZE
from laws.parts import Spelled, Spelling
from laws.rows import ROWS
from laws.table import ask
from laws.variations import MODEL, models_for

CAP = 3_000_000_000
"""Bytes of address space."""
PATIENCE = 30
"""Seconds on the processor. That is no test of speed: the calls would take years."""


def _call(function, model):
    ask(function, Spelled(model, Spelling()))


@cache
def calls():
    """For each name: the row, the call, and whether nothing but a refusal will do."""
    found = {}
    for row in ROWS.values():
        if row.oversize:
            call = partial(_call, row.oversize, models_for(row, MILD)[0])
            found[f"{row.title}, by an argument"] = row, call, True
        if "oversize" not in row.skip and row.parts & MODEL:
            for model in models_for(row, OVERSIZE):
                found[f"{row.title}, {model.name}"] = row, partial(_call, row.call, model), False
    return found


def main(names):
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    warnings.simplefilter("ignore")
    for name in names:
        signal.setitimer(signal.ITIMER_PROF, PATIENCE)
        try:
            calls()[name][1]()
            outcome = "answer", ""
        except Exception as error:
            outcome = type(error).__name__, str(error)
        print(json.dumps([name, outcome]), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
