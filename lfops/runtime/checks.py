"""Conversion of the user's numbers and arrays, with errors that name the argument."""

import cmath
import numbers
from typing import Any

import numpy as np

ROUNDING = 1e-12  # relative; what the user's own arithmetic may leave, with a wide margin
_STATE_SLACK = 1e-9  # in norm, trace and eigenvalues; a state typed with ten digits passes
_SINGLE_SLACK = 1e-6  # the same in single precision, where it is about eight roundings
_EIGH_NOISE = 1e-14  # a zero eigenvalue may come out this negative; clipping would fill in zeros


def is_number(value: object) -> bool:
    """Whether this is a Python or NumPy scalar."""
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "iufc"
    return isinstance(value, numbers.Number)


def number(value: Any, name: str) -> complex:
    """A finite complex number."""
    if not is_number(value):
        raise TypeError(f"{name} must be a number, got {type(value).__name__}")
    if not cmath.isfinite(value):
        raise ValueError(f"{name} must be finite (no NaN or infinity), got {value}")
    return complex(value)


def real(value: Any, name: str) -> float:
    """A finite real number."""
    converted = number(value, name)
    if abs(converted.imag) > ROUNDING * abs(converted):
        raise ValueError(f"{name} must be real, got {value}")
    return converted.real


def positive(value: Any, name: str) -> float:
    """A finite real number above zero."""
    if (converted := real(value, name)) <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return converted


def tolerance(value: Any) -> float:
    """A solver's ``tol``."""
    if positive(value, "tol") >= 1:
        raise ValueError(f"tol must lie between 0 and 1, got {value}")
    return float(value)


def integer(value: Any, name: str, least: int = 0, most: int | None = None) -> int:
    """A whole number within limits; floats such as 1e6 count."""
    if isinstance(value, bool) or not is_number(value):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if not isinstance(value, numbers.Integral):
        if not real(value, name).is_integer():
            raise ValueError(f"{name} must be an integer, got {value!r}")
        value = real(value, name)
    if value < least or (most is not None and value > most):
        limits = f"at least {least}" if most is None else f"between {least} and {most}"
        raise ValueError(f"{name} must be {limits}, got {value}")
    return int(value)


def choice(value: Any, name: str, options: tuple[str, ...]) -> None:
    """Raise unless the value is one of the options."""
    if value not in options:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, options))}")


def array(value: Any, name: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """A finite complex copy of a nested list, an array, a sparse matrix or a QuTiP object."""
    for method in ("toarray", "full"):
        if callable(getattr(value, method, None)):
            value = getattr(value, method)()
    try:
        result = np.array(value, dtype=complex)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of numbers, got {value!r:.80}") from None
    if shape is not None and result.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {result.shape}")
    if not np.isfinite(result).all():
        raise ValueError(f"{name} must be finite, but contains NaN or infinity")
    return result


def reals(value: Any, name: str) -> np.ndarray:
    """A non-empty, one-dimensional array of finite real numbers."""
    result = array(value, name)
    if result.ndim != 1 or result.size == 0:
        raise ValueError(f"{name} must be a non-empty 1-D sequence, got shape {result.shape}")
    if result.imag.any():
        raise ValueError(f"{name} must be real")
    return result.real.copy()


def grid(value: Any, name: str) -> np.ndarray:
    """Real numbers in increasing order; repeats are allowed."""
    result = reals(value, name)
    falls = np.flatnonzero(np.diff(result) < 0)
    if falls.size:
        before, after = result[falls[0] : falls[0] + 2]
        raise ValueError(f"{name} must be increasing, but {before:g} is followed by {after:g}")
    return result


def density_matrix(value: Any, size: int, name: str) -> np.ndarray:
    """The density matrix of a normalised ket, or a matrix checked to be one."""
    single = getattr(value, "dtype", None) in (np.float32, np.complex64)
    slack = _SINGLE_SLACK if single else _STATE_SLACK
    data = array(value, name)
    if data.shape in ((size,), (size, 1)):
        norm = np.linalg.norm(data)
        if abs(norm - 1) > slack:
            raise ValueError(f"{name} must be normalised, but the ket has norm {norm:.12g}")
        return np.outer(data, data.conj()) / norm**2
    if data.shape != (size, size):
        raise ValueError(
            f"{name} must be a ket of shape ({size},) or a density matrix of shape "
            f"({size}, {size}), got shape {data.shape}"
        )
    if abs(data - data.conj().T).max() > slack:
        raise ValueError(f"{name} is not a density matrix: it is not Hermitian")
    data = (data + data.conj().T) / 2
    trace = np.trace(data).real
    if abs(trace - 1) > slack:
        raise ValueError(f"{name} is not a density matrix: its trace is {trace:.12g}, not 1")
    values, vectors = np.linalg.eigh(data)
    if values[0] < -slack:
        raise ValueError(
            f"{name} is not a density matrix: it is not positive, with the negative "
            f"eigenvalue {values[0]:.3g}"
        )
    if values[0] < -_EIGH_NOISE:
        data = (vectors * values.clip(0)) @ vectors.conj().T
    return data / np.trace(data).real
