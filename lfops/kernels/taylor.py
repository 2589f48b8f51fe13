"""Taylor steps of dx/dt = Σ_c f_c(t) A_c x, many in one call, for polynomials f_c.

Within a step, x and the f_c are power series in σ = (t − t₀)/h, and (p + 1) x_(p+1) is the term of
order p in h Σ_c f_c A_c x. Cut after x_p, the series meets the equation but for the terms of that
product from order p on. The integral of their sizes bounds the error where the flow does not grow.
"""

from typing import Any, NamedTuple

import numpy as np

from lfops.kernels.threads import compiled

ORDER = 30  # a step then spans about four radians at full accuracy; more would lose digits
_FLOOR = 3e-17  # of ‖x‖; a smaller error is lost in the rounding of a step
_NEGLIGIBLE = 1e-19  # of ‖x‖, for one product of two terms; some hundreds add up to the floor
_GROWTH = 300.0  # of a term over ‖x‖; their sum then loses under three digits
_LONGEST = 1e3  # ‖L‖ h of a trial; its power ORDER must not overflow when squared
_STRETCH, _LEAP = 1.05, 1.5  # of a trial over a step that was shortened, and one that was not


class Equation(NamedTuple):
    start: np.ndarray
    columns: np.ndarray
    entries: np.ndarray
    """The A_c one above the other, in compressed rows."""
    edges: np.ndarray
    period: float
    series: np.ndarray
    """Chebyshev coefficients: (panel, channel, term)."""
    norms: np.ndarray
    """At least ‖L‖ on each panel."""
    halts: np.ndarray
    """The panels before which to return."""
    longest: float


@compiled()
def _expand(series: Any, u: float, slope: float, powers: Any, work: Any) -> int:
    """A Chebyshev series at u + slope σ, in powers of σ. Returns the number of terms."""
    count = len(series)
    while count and series[count - 1] == 0:
        count -= 1
    powers[: count + 1], work[: count + 1] = 0, 0
    for k in range(count - 1, -1, -1):
        twice = 2.0 if k else 1.0
        for j in range(count - 1 - k, -1, -1):
            lower = twice * slope * powers[j - 1] if j else series[k]
            powers[j], work[j] = twice * u * powers[j] + lower - work[j], powers[j]
    return count


@compiled()
def _terms(equation: Any, h: float, f: Any, counts: Any, X: Any, Y: Any, allowed: float) -> Any:
    """Fill in X from X[0], of norm one. Returns the order, the share of h to go, and its error."""
    start, columns, entries = equation.start, equation.columns, equation.entries
    dim, u = np.uint64(X.shape[1]), np.uint64
    defect, sizes = np.zeros(ORDER + f.shape[1]), np.zeros((len(f), ORDER + 1))
    weights, share = np.abs(f), 1.0
    for p in range(ORDER + 1):
        for c in range(len(f)):
            squares = 0.0
            for i in range(dim if counts[c] else u(0)):
                total, row = X.dtype.type(0), u(c) * dim + i
                for e in range(start[row], start[row + u(1)]):
                    total += entries[e] * X[p, columns[e]]
                Y[c, p, i] = total = h * total
                squares += total.real**2 + total.imag**2
            sizes[c, p] = squares**0.5
            for j in range(counts[c]):
                defect[p + j] += weights[c, j] * sizes[c, p] / (p + j + 1)
        bound = defect[p:].sum()
        if bound <= max(allowed, _FLOOR) or p == ORDER:
            break
        X[p + 1] = 0
        for c in range(len(f)):
            for j in range(min(counts[c], p + 1)):
                if weights[c, j] * sizes[c, p - j] > _NEGLIGIBLE:
                    factor = f[c, j] * (1 / (p + 1))
                    for i in range(dim):
                        X[p + 1, i] += factor * Y[c, p - j, i]
    if bound > max(allowed, _FLOOR):
        share = max((allowed / bound) ** (1 / p), (_FLOOR / bound) ** (1 / (p + 1)))
    for k in range(p):
        if defect[k] * share ** (k + 1) > _GROWTH:
            share = (_GROWTH / defect[k]) ** (1 / (k + 1))
    return p, share, bound * share ** (p + 1)


@compiled()
def _summed(X: Any, order: int, share: float, size: float, out: Any) -> float:
    """The series at a share of its step, times ``size``. Returns the norm without that factor."""
    out[:], squares = 0, 0.0
    for p in range(order, -1, -1):
        for i in range(len(out)):
            out[i] = out[i] * share + X[p, i]
    for i in range(len(out)):
        squares += out[i].real ** 2 + out[i].imag ** 2
        out[i] *= size
    return float(squares**0.5)


@compiled()
def advance(
    equation: Any, index: int, t: float, stop: float, rate: float, reach: float, x: Any,
    size: float, outputs: Any, rows: Any, times: Any,
) -> Any:  # fmt: skip
    """From x, of norm ``size``, at t in the panel ``index``, until the rows are full.

    They take x at each output and after each step, and ``times`` says when that is. ``reach`` is
    ‖L‖ h for the first trial. Returns the number of rows, the panel that is next, whether the last
    row is at its start, the next reach, the error, ∫ ‖L‖ dt, and the numbers of steps and products.
    """
    edges, series, period = equation.edges, equation.series, equation.period
    turn, k = divmod(index, len(series))
    channels, dim, t = series.shape[1], len(x), max(t - turn * period, edges[k])
    X, Y = np.empty((ORDER + 1, dim), x.dtype), np.empty((channels, ORDER + 1, dim), x.dtype)
    f, counts = np.zeros((channels + 1, series.shape[2] + 1), x.dtype), np.zeros(channels, np.int64)
    count = due = steps = products = 0
    error = span = 0.0
    while True:
        shift, a, b, scale = turn * period, edges[k], edges[k + 1], equation.norms[k]
        last = stop - shift
        goal = max(t, min(b, last, t + equation.longest))
        h = min(goal - t, reach / scale) if scale else goal - t
        for c in range(channels):
            u = (2 * t - (a + b)) / (b - a)
            counts[c] = _expand(series[k, c], u, 2 * h / (b - a), f[c], f[channels])
        for i in range(dim):
            X[0, i] = x[i] * (1 / size)
        order, share, bound = _terms(equation, h, f[:channels], counts, X, Y, rate * h / size)
        end = goal if share == 1 and h == goal - t else min(goal, t + share * h)
        if share < 1 or h < goal - t:
            reach = min(_LONGEST, scale * h * share * (_STRETCH if share < 1 else _LEAP))
        if not end > t and goal > t:
            return -1, index, False, reach, t + shift, span, steps, products
        steps, products = steps + 1, products + order + 1
        error, span = error + min(bound * size, rate * (end - t)), span + scale * (end - t)
        while due < len(outputs) and outputs[due] < stop and outputs[due] - shift <= end:
            within = max(0.0, outputs[due] - shift - t) / h if h else 0.0
            _summed(X, order, within, size, rows[count])
            times[count], count, due = outputs[due], count + 1, due + 1
            if count == len(rows):
                return count, index, False, reach, error, span, steps, products
        x = rows[count]
        size *= _summed(X, order, (end - t) / h if h else 0.0, size, x)
        times[count], count, t = stop if end >= last else shift + end, count + 1, end
        is_edge = b <= end < last
        if is_edge:
            index += 1
            turn, k = divmod(index, len(series))
            t = edges[k]
        if end >= last or count == len(rows) or (is_edge and equation.halts[k]):
            return count, index, is_edge, reach, error, span, steps, products
        if not 1e-300 < size < 1e300:  # Its inverse is needed.
            return count, index, is_edge, reach, error, span, steps, products
