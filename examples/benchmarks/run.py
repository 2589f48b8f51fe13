"""lfops beside its peers: ``python examples/benchmarks/run.py [--quick] [row ...]``.

Both sides of a row run in this one go, each in a fresh process, and their answers must agree.
Rows whose peer (``qutip``, ``pibs``) is not installed are skipped. Run nothing else meanwhile.
"""

import argparse
import importlib.util
from typing import NamedTuple

import numpy as np
from measure import measure


class Row(NamedTuple):
    name: str
    sizes: tuple[int, int]
    """N, and N in quick mode."""
    ours: tuple[str, dict]
    peers: dict[str, tuple[str, dict]]
    agreement: float | None = 1e-6
    """Relative to the largest value; None where the two sides do different work."""
    needs: str = "scipy"
    peer_sizes: tuple[int, int] | None = None


def product(model, N, quick):
    ours, csr = (("product", {"model": model, "kind": kind}) for kind in ("kernel", "csr"))
    peers = {"SciPy CSR": csr}
    if model == "driven":
        peers["a copy"] = ("product", {"model": model, "kind": "copy"})
    return Row(f"product/{model}", (N, quick), ours, peers, 1e-12)


def with_and_without_tuning(label, side, **options):
    return {
        f"{label}{', tuned' * tuned}": (side, {**options, "tuned": tuned})
        for tuned in (False, True)
    }


def spectral(kind, model, sizes, agreement=1e-6, **sector):
    """The peer is told the sector of the gap, and looks only near zero."""
    options = {"model": model}
    peers = {"shift-invert eigs, tuned": ("field.shift_invert", options | sector)}
    if model == "lossy_crystal":
        peers["PIQS and the same"] = ("field.piqs_crystal", {})
    ours = (f"field.{kind}", options | (sector if kind == "near" else {}))
    return Row(f"{kind}/{model}", sizes, ours, peers, agreement, ["scipy", "qutip"][len(peers) - 1])


def steady(model, sizes):
    peers = {"SciPy LU, tuned": ("scipy_lu", {"model": model, "tuned": True})}
    return Row(f"steady/{model}", sizes, ("steady_state", {"model": model}), peers)


BURST, LASER, DRIVEN = ({"model": model} for model in ("lossy_burst", "laser", "driven"))
CAVITY, AUGER = {"model": "lossy_cavity"}, {"model": "pumped_with_auger"}
EXPM = {"expm_multiply": ("scipy_expm", BURST)}
LASER_LU = with_and_without_tuning("SciPy LU", "scipy_lu", **LASER)
DRIVEN_LU = with_and_without_tuning("SciPy LU", "scipy_lu", **DRIVEN)
LOOSE = {"tol": 1e-6}
ROWS = [
    product("driven", 100, 30),
    product("driven", 200, 40),
    product("driven", 300, 50),
    product("lambda_system", 16, 6),
    product("lossy_cavity", 40, 10),
    Row(
        "burst/mesolve",
        (50, 10),
        ("evolve", BURST),
        {"PIQS mesolve": ("piqs_mesolve", {})},
        needs="qutip",
    ),
    Row(
        "burst/pisolve",
        (100, 10),
        ("evolve", BURST),
        {"PIQS pisolve": ("piqs_pisolve", {})},
        needs="qutip",
    ),
    Row("burst/expm", (1000, 60), ("evolve", BURST), EXPM),
    Row(
        "burst/window",
        (2000, 400),
        ("evolve", BURST | LOOSE),
        {"no window": ("evolve", BURST | {"window": False})},
    ),
    Row("burst/huge", (10_000, 400), ("evolve", BURST | LOOSE), EXPM, None, peer_sizes=(1000, 60)),
    Row("cavity/pibs", (20, 4), ("evolve", CAVITY), {"PIBS": ("pibs_cavity", {})}, 2e-3, "pibs"),
    Row("steady/laser", (1000, 100), ("steady_state", LASER), LASER_LU),
    Row(
        "steady/window",
        (2000, 200),
        ("steady_state", LASER | LOOSE | {"window": True}),
        {"no window": ("steady_state", LASER | {"window": False})},
    ),
    Row(
        "steady/huge",
        (10_000, 400),
        ("steady_state", LASER | LOOSE),
        LASER_LU,
        None,
        peer_sizes=(1000, 100),
    ),
    Row("steady/driven", (60, 16), ("steady_state", DRIVEN), DRIVEN_LU),
    Row(
        "steady/piqs",
        (60, 10),
        ("steady_state", DRIVEN),
        with_and_without_tuning("PIQS and LU", "piqs_lu"),
        needs="qutip",
    ),
    Row(
        "gap/laser",
        (400, 50),
        ("gap", LASER),
        with_and_without_tuning("shift-invert eigs", "scipy_gap", **LASER),
    ),
    Row(
        "gap/small_laser",
        (50, 20),
        ("gap", LASER),
        {"shift-invert eigs, tuned": ("scipy_gap", LASER | {"tuned": True})},
    ),
    spectral("gap", "crystal", (200, 30)),
    spectral("gap", "lossy_crystal", (36, 12), 1e-5),
    spectral("gap", "clock_laser", (100, 20), charge=1),
    spectral("gap", "rydberg", (50, 14), 1e-5),
    spectral("near", "crystal", (200, 30)),
    spectral("near", "clock_laser", (100, 20), charge=1),
    steady("rydberg", (40, 14)),
    steady("cavity_laser", (14, 6)),
    steady("open_dicke", (5, 3)),
    Row(
        "floquet/kicked",
        (16, 6),
        ("field.floquet_gap", {}),
        {"dense": ("field.dense_floquet_gap", {})},
    ),
    Row(
        "emission/two_clocks",
        (16, 6),
        ("field.two_clocks", {"route": "resolvent"}),
        {"correlation and transform": ("field.two_clocks", {"route": "transform"})},
    ),
    Row(
        "response/ten",
        (50, 10),
        ("field.slopes", {"route": "response"}),
        {"two steady states": ("field.slopes", {"route": "difference"})},
        None,
    ),
    Row(
        "scan/rydberg",
        (30, 8),
        ("field.scan", {"guess": True}),
        {"no guess": ("field.scan", {"guess": False})},
    ),
    Row(
        "start-up",
        (20, 20),
        ("new_process", {"library": "lfops"}),
        {"QuTiP": ("new_process", {"library": "qutip"})},
        1e-4,
        "qutip",
    ),
    Row("pumped/dop853", (100, 10), ("evolve", AUGER | LOOSE), {"DOP853": ("scipy_dop853", {})}),
]
ON_REQUEST = {"pumped/dop853"}  # Its peer takes over half an hour.


def cell(result):
    return f"{result.setup:.2g} + {result.solve:.3g} s, {result.megabytes:.0f} MB"


def compare(row, quick):
    N, peer_N = row.sizes[quick], (row.peer_sizes or row.sizes)[quick]
    ours = measure(row.ours[0], N, **row.ours[1])
    for label, (side, options) in row.peers.items():
        theirs, difference = measure(side, peer_N, **options), "-"
        if row.agreement is not None and label != "a copy":
            error = (
                abs(np.subtract(ours.answer, theirs.answer)).max()
                / abs(np.array(ours.answer)).max()
            )
            if not error <= row.agreement:
                raise SystemExit(f"{row.name}: lfops and {label} differ by {error:.1e}")
            difference = f"{error:.0e}"
        # A product is set up once and applied many times; a solve pays for its set-up.
        spent = ours.solve + ours.setup * (side != "product")
        label += f" at N={peer_N}" * (peer_N != N)
        columns = (
            row.name,
            N,
            cell(ours),
            label,
            cell(theirs),
            f"{theirs.solve / spent:.3g}",
            difference,
        )
        print("| " + " | ".join(map(str, columns)) + " |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help="run only the rows whose names start like this")
    parser.add_argument("--quick", action="store_true", help="small sizes, to check the script")
    arguments = parser.parse_args()
    print("| row | N | lfops: set-up + solve | peer | peer: set-up + solve | ratio | difference |")
    print("| --- " * 7 + "|")
    for row in ROWS:
        is_default = arguments.quick or row.name not in ON_REQUEST
        if row.name.startswith(tuple(arguments.rows)) if arguments.rows else is_default:
            if importlib.util.find_spec(row.needs):
                compare(row, arguments.quick)
            else:
                print(f"| {row.name} | | | skipped: pip install {row.needs} | | | |")


if __name__ == "__main__":
    main()
