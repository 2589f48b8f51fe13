"""One ket, from jump to jump.

Between jumps the ket follows a Taylor series in time. That gives it at every time within a step, so
the time at which its norm has fallen to a random level is the root of a polynomial.

A signal C with the mean c meets a local oscillator β, and two detectors count (C − c ± β)/√2. For
any c and β that leaves the master equation as it is. The current is 2 Re c plus the difference of
the counts over β, and it needs no time step of its own.
"""

from typing import Any, NamedTuple

import numpy as np

from lfops.kernels.diagonals import add, mean, product, scale
from lfops.kernels.pointers import complexes, ints, longs, reals
from lfops.kernels.threads import compiled
from lfops.trajectories.coefficients import evaluate, expand, panel_at
from lfops.trajectories.unravelling import Layout

HEADER = 4
"""Entries of a sector's record before its links."""
_TERMS = 28  # of a series; more would save few products, and lose digits to cancellation
ROWS = _TERMS + 4
"""Vectors in the workspace: the terms, the first of which is the ket, and three more."""
_SUM, _IMAGE, _MODULI = _TERMS + 1, _TERMS + 2, _TERMS + 3
_LARGEST_TERM = 1e4  # rounding grows with it
_OVERFLOWING = 1e60  # size of a term, at which a step is plainly far too long
_LEAST_ERROR = 1e-16  # of a step
_BEYOND = 1.15  # times the expected wait for a jump; the step then usually holds it
_GROWTH = 1.25  # of the step, from one to the next
_ROOT_STEPS = 60  # even bisection has run out of digits by then
_BEAT_COUNTS = 0.25  # times the oscillator's strength: its fewest counts between two outputs
_STRIP = 1024  # numbers of a sum that stay in the first cache while all terms are added
_PAUSE = 2e7  # multiply-adds between returns, so that Ctrl-C is heard
_STEP_COST = 300  # multiply-adds that a step is worth, however short the ket

DONE, PAUSED, NEEDS_LINK, NEEDS_ROOM, NEEDS_BATH = range(5)
TIME, HAZARD, STEP, SHARE, EXPOSURE = range(5)
OUTPUT, CLICKS, JUMPS, SECTOR, KRAUS, JUMP, FIRED = range(7)


class Log(NamedTuple):
    """Where a trajectory is, and what it has recorded."""

    clock: np.ndarray
    """`TIME`; the `HAZARD`, −ln of the norm² still to be lost before a jump; the next `STEP`; the
    `SHARE` of a jump's weight still to be passed; and the `EXPOSURE`, the hazard so far."""
    cursor: np.ndarray
    """The next `OUTPUT`; the counts of `CLICKS` and `JUMPS`; the address of the `SECTOR`;
    within a jump the next `KRAUS` operator (else 0) and the `JUMP`; and from `FIRED` on, how often
    each channel has jumped."""
    times: np.ndarray
    values: np.ndarray
    """[time, operator]: the means, and the most weight at each cutoff since the last time."""
    charges: np.ndarray
    """[time, signal]: the integrated current since the last time."""
    clicks: np.ndarray
    """Rows of (time, jump). With no rows, none are kept."""


@compiled(inline=True, strict=True)
def _vector(work: np.ndarray, k: int) -> int:
    return work.ctypes.data + 16 * k * work.shape[1]  # type: ignore[no-any-return]


@compiled(strict=True)
def _square(x: int, n: int) -> float:
    """In four partial sums, so that each addition need not wait for the last."""
    source, a, b, c, d = reals(x), 0.0, 0.0, 0.0, 0.0
    for i in range(0, 2 * n - 3, 4):
        a, b = a + source[i] ** 2, b + source[i + 1] ** 2
        c, d = c + source[i + 2] ** 2, d + source[i + 3] ** 2
    if n % 2:
        a, b = a + source[2 * n - 2] ** 2, b + source[2 * n - 1] ** 2
    return (a + b) + (c + d)


@compiled(strict=True)
def _overlap(x: int, y: int, n: int) -> complex:
    left, right, total = complexes(x), complexes(y), 0j
    for i in range(n):
        total += left[i].conjugate() * right[i]
    return total


@compiled(strict=True)
def _scatter(link: int, part: int, n: int, a: complex, x: int, y: int) -> None:
    """y += a · part · x, for a link, which is stored by its n columns."""
    record, source, out = longs(link), complexes(x), complexes(y)
    starts, rows, entries = ints(record[1] + 4 * part * n), ints(record[2]), complexes(record[3])
    for i in range(n):
        value = a * source[i]
        for k in range(starts[i], starts[i + 1]):
            out[rows[k]] += value * entries[k]


@compiled(inline=True, strict=True)
def _expect(layout: Any, sector: int, operator: int, f: np.ndarray, x: int) -> complex:
    total = 0j
    for part in range(layout.first[operator], layout.first[operator + 1]):
        total += f[layout.channel[part]] * mean(longs(sector), part, x)
    return total


@compiled(inline=True, strict=True)
def _apply(layout: Any, sector: int, operator: int, f: np.ndarray, x: int, y: int) -> None:
    for part in range(layout.first[operator], layout.first[operator + 1]):
        product(longs(sector), part, f[layout.channel[part]], x, y)


@compiled(strict=True)
def _summed(start: int, stride: int, terms: int, s: float, y: int, n: int) -> float:
    """y = Σ sᵏ term_k, and its norm²."""
    for first in range(0, 2 * n, _STRIP):
        count, out = min(_STRIP, 2 * n - first), reals(y + 8 * first)
        last = reals(start + terms * stride + 8 * first)
        for i in range(count):
            out[i] = last[i]
        for k in range(terms - 1, -1, -1):
            term = reals(start + k * stride + 8 * first)
            for i in range(count):
                out[i] = s * out[i] + term[i]
    return _square(y, n)


@compiled(strict=True)
def _series(
    layout: Any, sector: int, work: np.ndarray, h: float, shift: complex, means: np.ndarray,
    powers: np.ndarray, degrees: np.ndarray, allowed: float, sizes: np.ndarray,
) -> tuple[int, float]:  # fmt: skip
    """The terms after the first two, their number, and the share of h for which they hold.

    A step's error may be ``allowed`` times that share.
    """
    n, k, least, mixed = longs(sector)[0], 1, degrees.max() + 2, _vector(work, _SUM)
    sizes[0], sizes[1] = 1.0, np.sqrt(_square(_vector(work, 1), n))
    while k < _TERMS and sizes[k] < _OVERFLOWING:
        if k >= least and sizes[k] < allowed and sizes[k - 1] * sizes[k] < allowed * sizes[k - 2]:
            break
        if k >= least and sizes[k] + sizes[k - 1] == 0:
            break
        x, y = _vector(work, k), _vector(work, k + 1)
        scale(-shift * h / (k + 1), x, y, n)
        for b in range(-1, len(means)):
            operator = layout.offsets[1] + b if b >= 0 else 0
            a = (means[b].conjugate() if b >= 0 else 1 + 0j) * h / (k + 1)
            for part in range(layout.first[operator], layout.first[operator + 1]):
                c = layout.channel[part]
                if degrees[c]:
                    scale(powers[c, 0], x, mixed, n)
                    for j in range(1, min(k, degrees[c]) + 1):
                        add(powers[c, j], _vector(work, k - j), mixed, n)
                    product(longs(sector), part, a, mixed, y)
                elif powers[c, 0] != 0:
                    product(longs(sector), part, a * powers[c, 0], x, y)
        k += 1
        sizes[k] = np.sqrt(_square(y, n))
    share = 1.0
    for j in range(1, k + 1):
        if sizes[j] > _LARGEST_TERM:
            share = min(share, (_LARGEST_TERM / sizes[j]) ** (1 / j))
        if j > 1 and j >= k - (k == _TERMS) and sizes[j] > allowed:
            share = min(share, (allowed / sizes[j]) ** (1 / (j - 1)))
    return k, share


@compiled(strict=True)
def _jump_time(
    work: np.ndarray, n: int, terms: int, slope: float, hazard: float, high: float, past: float,
    tol: float,
) -> tuple[float, float]:  # fmt: skip
    """Where slope · s − ln‖ψ(s)‖² meets the hazard, and ‖ψ‖² there. At ``high`` it is ``past``."""
    low, start, stride, norm = 0.0, _vector(work, 0), 16 * work.shape[1], 1.0
    bend = (past + hazard - slope * high) / high**2
    s = 2 * hazard / (slope + np.sqrt(max(slope**2 + 4 * bend * hazard, 0.0)))
    derivative, before, old = slope + 2 * bend * s, -1.0, 0.0
    for _ in range(_ROOT_STEPS):
        s = s if low < s < high else (low + high) / 2
        norm = _summed(start, stride, terms, s, _vector(work, _SUM), n)
        miss = slope * s - np.log(norm) - hazard
        if abs(miss) < tol:
            return s, norm
        low, high = (low, s) if miss > 0 else (s, high)
        if before >= 0 and miss != old:
            derivative = (miss - old) / (s - before)
        before, old, s = s, miss, s - miss / derivative
    return before, norm


@compiled(strict=True)
def _pass_jump(layout: Any, log: Log, work: np.ndarray, f: np.ndarray) -> int:
    """Try the jump's Kraus operators in turn, until their weights pass the random share."""
    cursor, last = log.cursor, layout.kraus[log.cursor[JUMP] + 1] - 1
    record = longs(cursor[SECTOR])
    for operator in range(cursor[KRAUS], last + 1):
        cursor[KRAUS] = operator
        if not record[HEADER + operator - layout.kraus[0]]:
            return NEEDS_LINK
        link = record[HEADER + operator - layout.kraus[0]]
        target = longs(link)[0]
        n = longs(target)[0]
        if n > work.shape[1]:
            return NEEDS_ROOM
        work[_IMAGE, :n] = 0
        for k in range(layout.first[operator + 1] - layout.first[operator]):
            a = f[layout.channel[layout.first[operator] + k]]
            _scatter(link, k, record[0], a, _vector(work, 0), _vector(work, _IMAGE))
        weight = _square(_vector(work, _IMAGE), n)
        log.clock[SHARE] -= weight
        if log.clock[SHARE] < 0:
            scale(weight**-0.5 + 0j, _vector(work, _IMAGE), _vector(work, 0), n)
            cursor[SECTOR] = target
            break
    cursor[KRAUS] = 0
    return DONE


@compiled(strict=True)
def _choose_jump(
    rng: Any, layout: Any, log: Log, work: np.ndarray, f: np.ndarray, means: np.ndarray,
    beats: np.ndarray, weights: np.ndarray,
) -> int:  # fmt: skip
    sector, psi, image = log.cursor[SECTOR], _vector(work, 0), _vector(work, _IMAGE)
    n, jumps, total = longs(sector)[0], len(layout.rates), 0.0
    is_alone = len(weights) == 2 and jumps == 1 and layout.kraus[1] - layout.kraus[0] == 1
    for j in range(0 if is_alone else jumps):
        rate = 0.0
        for c in range(len(f)):
            rate += (layout.rates[j, c] * f[c]).real
        activity = max(_expect(layout, sector, 1 + j, f, psi).real, 0.0) if rate > 0 else 0.0
        weights[j, 0], weights[j, 1] = rate * activity, activity
        total += weights[j, 0]
    for b in range(len(beats)):
        scale(-means[b], psi, image, n)
        _apply(layout, sector, layout.offsets[1] + b, f, psi, image)
        weights[jumps + b, 0] = _square(image, n) + beats[b] ** 2
        weights[jumps + b, 1] = 2 * beats[b] * _overlap(psi, image, n).real
        total += weights[jumps + b, 0]
    j = 0
    if not is_alone:
        if not total > 0:
            return DONE
        share = rng.random() * total
        while j < len(weights) - 2 and share >= weights[j, 0]:
            j, share = j + 1, share - weights[j, 0]
    if j < jumps:
        log.cursor[JUMPS] += 1
        log.cursor[FIRED + j] += 1
        seen = layout.seen[j]
        if (seen == 1 or (seen > 0 and rng.random() < seen)) and len(log.clicks):
            log.clicks[log.cursor[CLICKS], 0], log.clicks[log.cursor[CLICKS], 1] = (
                log.clock[TIME],
                j,
            )
            log.cursor[CLICKS] += 1
        if layout.kraus[j] == layout.kraus[j + 1]:
            log.cursor[JUMP] = j
            return NEEDS_BATH
        is_single = layout.kraus[j + 1] - layout.kraus[j] == 1
        log.clock[SHARE] = 0.0 if is_single else rng.random() * weights[j, 1]
        log.cursor[JUMP], log.cursor[KRAUS] = j, layout.kraus[j]
        return DONE
    b, sign = j - jumps, 1 if (2 * rng.random() - 1) * weights[j, 0] < weights[j, 1] else -1
    if b < len(beats) - 1:
        scale(-means[b], psi, image, n)
        _apply(layout, sector, layout.offsets[1] + b, f, psi, image)
    add(sign * beats[b] + 0j, psi, image, n)
    scale(_square(image, n) ** -0.5 + 0j, image, psi, n)
    log.charges[log.cursor[OUTPUT], b] += sign / beats[b]
    log.cursor[JUMPS] += 1
    return DONE


@compiled(strict=True)
def _record(
    layout: Any, log: Log, f: np.ndarray, x: int, norm: float, first: int, moduli: int
) -> None:
    """The operators from ``first`` on, for the next output. ``moduli`` is a spare vector."""
    k, bounds = min(log.cursor[OUTPUT], len(log.times) - 1), layout.offsets[3] - layout.bounds
    if layout.bounds and first < layout.offsets[3]:
        source, out = complexes(x), complexes(moduli)
        for i in range(longs(log.cursor[SECTOR])[0]):
            out[i] = abs(source[i]) + 0j
    for operator in range(first, layout.offsets[4]):
        vector = moduli if bounds <= operator < layout.offsets[3] else x
        value = _expect(layout, log.cursor[SECTOR], operator, f, vector) / norm
        column = operator - layout.offsets[2]
        if operator < layout.offsets[3] or value.real > log.values[k, column].real:
            log.values[k, column] = value


@compiled(strict=True)
def activities(layout: Layout, sector: int, f: np.ndarray, work: np.ndarray) -> np.ndarray:
    """⟨A†A⟩ of each jump, in the workspace's ket."""
    found = np.zeros(len(layout.rates))
    for j in range(len(found)):
        found[j] = max(_expect(layout, sector, 1 + j, f, _vector(work, 0)).real, 0.0)
    return found


@compiled(strict=True)
def advance(
    rng: Any, layout: Any, log: Log, work: np.ndarray, stop: float, outputs: int, tol: float,
    span: float,
) -> int:  # fmt: skip
    """On to the time ``stop``, with the outputs before ``outputs``; or until it needs something."""
    clock, cursor, times, signals = log.clock, log.cursor, log.times, len(layout.oscillators)
    channels, stride, cost = layout.series.shape[2], 16 * work.shape[1], 0.0
    f, degrees = np.ones(channels, np.complex128), np.zeros(channels, np.int64)
    powers, sizes = np.zeros((channels + 2, layout.series.shape[1]), np.complex128), np.zeros(ROWS)
    means, beats = np.zeros(signals, np.complex128), np.zeros(signals)
    weights = np.zeros((len(layout.rates) + signals + 1, 2))
    psi, slope, summed = _vector(work, 0), _vector(work, 1), _vector(work, _SUM)
    moduli = _vector(work, _MODULI)
    while True:
        t = clock[TIME]
        panel = panel_at(layout.edges, t)
        evaluate(layout.edges, layout.series, panel, t, f)
        status = _pass_jump(layout, log, work, f) if cursor[KRAUS] else DONE
        if status != DONE:
            return status  # type: ignore[no-any-return]
        while cursor[OUTPUT] < outputs and times[cursor[OUTPUT]] <= t:
            _record(layout, log, f, psi, 1.0, layout.offsets[2], moduli)
            cursor[OUTPUT] += 1
        if t >= stop:
            return DONE
        if cost > _PAUSE or 0 < len(log.clicks) == cursor[CLICKS]:
            return PAUSED
        sector, end = cursor[SECTOR], min(stop, layout.edges[panel + 1])
        n, flux, hazard = longs(sector)[0], 0.0, clock[HAZARD]
        work[1, :n] = 0
        _apply(layout, sector, 0, f, psi, slope)
        for b in range(signals):
            work[_SUM, :n] = 0
            _apply(layout, sector, layout.offsets[1] + b, f, psi, summed)
            means[b], due = _overlap(psi, summed, n), times[cursor[OUTPUT]]
            add(means[b].conjugate(), summed, slope, n)
            least = _BEAT_COUNTS / (due - times[cursor[OUTPUT] - 1])
            spread = max(_square(summed, n) - abs(means[b]) ** 2, least)
            # With a fixed strength, the charges would lie on a comb.
            beats[b] = np.sqrt(layout.oscillators[b] * spread * (1 + rng.random() / 2))
            flux, end = flux + abs(means[b]) ** 2 + beats[b] ** 2, min(end, due)
        shift = _overlap(psi, slope, n)
        rate = max(flux - 2 * shift.real, 0.0)
        h = min(end - t, clock[STEP], _BEYOND * (hazard + tol) / rate if rate > 0 else np.inf)
        powers[:channels, 0] = f
        while layout.series.shape[1] > 1:
            expand(layout.edges, layout.series, panel, t, h, powers, degrees)
            if degrees.max() < _TERMS - 4:
                break
            h /= 2
        scale(h + 0j, slope, slope, n)
        add(-shift * h, psi, slope, n)
        allowed = max(tol * h / span, _LEAST_ERROR)
        terms, s = _series(layout, sector, work, h, shift, means, powers, degrees, allowed, sizes)
        if s < 1 or h == clock[STEP]:
            clock[STEP] = _GROWTH * s * h
        loss = (flux - 2 * shift.real) * h
        norm = _summed(psi, stride, terms, s, summed, n)
        past = loss * s - np.log(norm) - hazard
        is_jump = past >= 0 and len(weights) > 1
        if is_jump:
            s, norm = _jump_time(work, n, terms, loss, hazard, s, past, tol / 10)
        after = end if s == 1 and h == end - t else min(t + s * h, end)
        while cursor[OUTPUT] < outputs and times[cursor[OUTPUT]] < after:
            image, within = _vector(work, _IMAGE), (times[cursor[OUTPUT]] - t) / h
            square = _summed(psi, stride, terms, within, image, n)
            _record(layout, log, f, image, square, layout.offsets[2], moduli)
            cursor[OUTPUT] += 1
        for b in range(signals):
            log.charges[cursor[OUTPUT], b] += 2 * means[b].real * (after - t)
        scale(norm**-0.5 + 0j, summed, psi, n)
        _record(layout, log, f, psi, 1.0, layout.offsets[3], moduli)
        clock[TIME], cost = after, cost + _STEP_COST + 4 * n * terms
        clock[EXPOSURE] += hazard if is_jump else hazard + past
        clock[HAZARD] = rng.standard_exponential() if is_jump else abs(past)
        if not np.isfinite(norm):
            raise FloatingPointError("a trajectory's ket overflowed")
        if is_jump:
            evaluate(layout.edges, layout.series, panel, after, f)
            if _choose_jump(rng, layout, log, work, f, means, beats, weights) == NEEDS_BATH:
                return NEEDS_BATH
