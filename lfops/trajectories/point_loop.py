"""A ket that stays one basis state, which is a classical jump process.

Rates that vary in time are thinned: jumps are proposed at a rate that bounds them on each panel,
and accepted with the ratio of the two. That is exact.
"""

from typing import Any

import numpy as np

from lfops.kernels.pointers import complexes, longs, reals
from lfops.kernels.threads import compiled
from lfops.trajectories.coefficients import evaluate, panel_at
from lfops.trajectories.ket_loop import (
    CLICKS,
    DONE,
    EXPOSURE,
    FIRED,
    JUMPS,
    OUTPUT,
    PAUSED,
    TIME,
    Log,
)
from lfops.trajectories.tables import MoveTable, amplitude

_PAUSE = 2**20  # jumps between returns, so that Ctrl-C is heard


@compiled(strict=True)
def _bundles(layout: Any, table: MoveTable) -> np.ndarray:
    """The one bundle of each operator that matters, or −1: for those within a sector, no shift."""
    found = np.full(layout.kraus[-1], -1, np.int64)
    for operator in range(1, len(found)):
        parts = layout.first[operator : operator + 2]
        for bundle in range(table.bundles[parts[0]], table.bundles[parts[1]]):
            if operator >= layout.kraus[0] or not table.shifts[bundle].any():
                found[operator] = bundle
    return found


@compiled(strict=True)
def hop(
    rng: Any, layout: Any, table: MoveTable, log: Log, forms: np.ndarray, stop: float, outputs: int
) -> int:
    """As `advance`. ``forms`` are the values of the table's forms at the ket."""
    bundles, jumps, times = _bundles(layout, table), len(layout.rates), log.times
    starts = np.array([table.starts[b] if b >= 0 else -1 for b in bundles])
    code, weights = longs(table.code.ctypes.data), complexes(table.weights.ctypes.data)
    values, shifts, width = longs(forms.ctypes.data), longs(table.shifts.ctypes.data), len(forms)
    kraus, seen = longs(layout.kraus.ctypes.data), reals(layout.seen.ctypes.data)
    bounds, activities, f = np.zeros(jumps), np.zeros(jumps), np.ones(layout.series.shape[2]) + 0j
    rows, cutoffs, last = layout.offsets[2], layout.offsets[3], layout.offsets[4]
    record, clicks, room, end, varies, panel = (
        log.values,
        log.clicks,
        len(log.clicks),
        -np.inf,
        False,
        0,
    )
    t, k, kept, made, exposure = log.clock[TIME], log.cursor[OUTPUT], log.cursor[CLICKS], 0, 0.0
    status, fired = PAUSED, longs(log.cursor.ctypes.data + 8 * FIRED)
    for _ in range(_PAUSE):
        if t >= end:
            panel = panel_at(layout.edges, t)
            end, own = min(stop, layout.edges[panel + 1]), layout.series[panel % len(layout.series)]
            varies = own[1:].any()
            for j in range(jumps):
                bounds[j] = np.abs((own * layout.rates[j]).sum(axis=1)).sum()
        total = 0.0
        for j in range(jumps):
            at = starts[1 + j]
            activities[j] = max(amplitude(code, at, weights, values).real, 0.0) if at >= 0 else 0.0
            total += bounds[j] * activities[j]
        after = min(t + rng.standard_exponential() / total, end) if total > 0 else end
        exposure, t = exposure + total * (after - t), after
        while True:
            is_due = k < outputs and (times[k] < t or t >= stop)
            for operator in range(rows if is_due else cutoffs, last):
                if starts[operator] >= 0 and k < len(times):
                    value = amplitude(code, starts[operator], weights, values).conjugate()
                    if operator < cutoffs or value != 0:
                        record[k, operator - rows] = value
            if not is_due:
                break
            k += 1
        if t >= stop:
            status = DONE
            break
        if t >= end:
            continue
        j, share = 0, rng.random() * total if jumps > 1 else 0.0
        while j < jumps - 1 and share >= bounds[j] * activities[j]:
            j, share = j + 1, share - bounds[j] * activities[j]
        if varies:
            evaluate(layout.edges, layout.series, panel, t, f)
            rate = 0.0
            for c in range(len(f)):
                rate += (layout.rates[j, c] * f[c]).real
            if rng.random() * bounds[j] >= rate:
                continue
        chosen = kraus[j] if activities[j] > 0 else -1
        if kraus[j + 1] - kraus[j] > 1:
            chosen, share = -1, rng.random() * activities[j]
            for operator in range(kraus[j], kraus[j + 1]):
                if starts[operator] >= 0:
                    value = amplitude(code, starts[operator], weights, values)
                    if value != 0:
                        chosen, share = operator, share - value.real**2 - value.imag**2
                        if share < 0:
                            break
        if chosen >= 0:
            for i in range(width):
                values[i] += shifts[bundles[chosen] * width + i]
            made += 1
            fired[j] += 1
            if (seen[j] == 1 or (seen[j] > 0 and rng.random() < seen[j])) and room:
                clicks[kept, 0], clicks[kept, 1], kept = t, j, kept + 1
                if kept == room:
                    break
    log.clock[TIME], log.cursor[OUTPUT], log.cursor[CLICKS] = t, k, kept
    log.clock[EXPOSURE] += exposure
    log.cursor[JUMPS] += made
    return status
