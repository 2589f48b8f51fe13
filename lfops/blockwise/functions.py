"""f(A), from the eigenvectors of A in each block."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from lfops.algebra.outline import outline
from lfops.algebra.polynomial import BlockLetter, Kind, Polynomial, Recipe, has_blocks, word_size
from lfops.algebra.sites import Emitters
from lfops.assembly.ket_operators import Bounds, Image, OperatorRecipe, matrix_on
from lfops.assembly.terms import sparse
from lfops.basis.kets import KetSpace
from lfops.blockwise.carrier import Carried, Shifted, exact_sum
from lfops.blockwise.comparison import Compared
from lfops.blockwise.eigen import Eigensystems, bands, block_of, diagonalised, parts_of
from lfops.blockwise.squaring import SMALL, exponential_columns, finite
from lfops.blockwise.tails import amplitude_error, with_tails
from lfops.errors import ROUNDING_LIMIT, AccuracyWarning, warn
from lfops.krylov.base import EPS
from lfops.krylov.dense import expm
from lfops.lattice.rows import find

_SNAP = 64 * EPS  # of a part's norm: a margin over the rounding of its eigenvalues
_STEP = 4  # eigenvalues are rounded to quarters, as m, m² and j(j + 1) are, if they are that near
_NOISE = 4 * EPS  # of the summed sizes of an entry's terms; a smaller entry is only rounding
_NARROW = 1e3  # largest over smallest value; within this, the largest may stand for them all
_OTHER_BLOCK = 3  # times an operator's own noise: the rounding of an eigenvalue found elsewhere
_WIDE = 14.0  # ln of an exponential's range; within it, eigenvectors leave each value ten digits
_MOST_SQUARED = 400  # rows; squaring more is slow, so a tridiagonal part then relies on its tails
_MARGIN = 4  # over the difference of two roundings of one exponential
_FEW_KETS = 200  # up to here finding the sectors costs more than the arithmetic, so images are kept
_PROBES = np.array([-1, -0.5, 0, 0.5, 1])  # of ‖A‖: where f is asked what type it gives


def as_polynomial(recipe: Recipe, kind: Kind = Kind.LEFT) -> Polynomial:
    sites = [site for argument in recipe.arguments for site in argument.sites]
    return Polynomial.of(sites, [((BlockLetter(recipe, kind),), 1)])


def name_of(f: Any, default: str) -> str:
    name = getattr(f, "__name__", default)
    return name if name.isidentifier() else default


def evaluated(f: Callable[[Any], Any], x: np.ndarray, what: str, where: str) -> np.ndarray:
    """f at each x, whether it takes arrays or only numbers. The names are for an error."""
    points, which = np.unique(x, return_inverse=True)
    with np.errstate(all="ignore"):
        try:
            # Two points at a time, so that a function that ignores the shape is found out.
            values = np.asarray(f(np.append(points, points[:1])), complex)[:-1]
        except Exception:
            values = np.zeros(0, complex)
        if values.shape != points.shape:
            values = np.empty(len(points), complex)
            for k, point in enumerate(points.tolist()):
                try:
                    values[k] = f(point)
                except Exception as error:
                    raise ValueError(f"{what} failed at {where} {point:.12g}: {error!r}") from error
    if not (fine := np.isfinite(values)).all():
        raise ValueError(f"{what} is NaN or infinite at {where} {points[fine.argmin()]:.12g}")
    return (values if values.imag.any() else values.real)[which].reshape(x.shape)


def snapped(values: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """So that √x is exact at x = 0, and (−1)^x at a whole x."""
    near = np.round(_STEP * values) / _STEP
    return np.where(abs(near - values) <= _SNAP * norms, near + 0.0, values)


def _without_noise(matrix: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Also without an imaginary part that is nothing else, as of a rotation about y."""
    if matrix.dtype.kind == "c" and (abs(matrix.imag) <= floor * matrix.shape[1] ** 0.5).all():
        matrix = matrix.real
    return np.where(abs(matrix) > floor, matrix, 0)


def _ordinary_size(arguments: np.ndarray, values: np.ndarray) -> float:
    """The size of a function, against which a mean of zero is judged.

    It is that in the middle of the spectrum, where most states are. A function of one sign that
    falls towards an end has no mean of zero, and its least value counts.
    """
    values = values[arguments.argsort()]
    if not (sizes := abs(values)).any():
        return 0.0
    least, middle, width = sizes[sizes > 0].min(), len(sizes) // 2, int(len(sizes) ** 0.5)
    has_one_sign = not values.imag.any() and not values.real.min() < 0 < values.real.max()
    if has_one_sign and min(sizes[0], sizes[-1]) <= 2 * least:
        return float(least)
    return float(sizes[max(0, middle - width) : middle + width + 1].max(initial=least))


class Columns(NamedTuple):
    """Some columns of a function of each of a stack of parts."""

    entries: np.ndarray
    errors: np.ndarray | None
    """Bounds on the entries' rounding, if they were asked for."""
    spectrum: tuple[np.ndarray, np.ndarray]
    """Arguments that span the parts' range, and the function's values there."""


class Request(NamedTuple):
    """The ``used`` columns of the parts that have these ``rows``."""

    shifted: Shifted
    rows: np.ndarray
    used: np.ndarray
    is_adjoint: bool
    has_errors: bool


class OfOperator(Compared, OperatorRecipe):
    """A matrix function of one argument."""

    def __init__(self, name: str, A: Polynomial) -> None:
        self.name, self.arguments, self.moves = name, (A,), outline(A.words)

    @abstractmethod
    def _argument(self, space: KetSpace, kets: np.ndarray) -> Shifted: ...

    @abstractmethod
    def _columns(self, request: Request) -> Columns: ...

    def _stacks(
        self, space: KetSpace, kets: np.ndarray, is_adjoint: bool, has_errors: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Columns]]:
        """For each stack of parts: its kets, the places of its columns, and those columns."""
        for sector in space.sectors(self.moves, kets):
            shifted, column = self._argument(space, sector), find(sector, kets)
            for index in parts_of(shifted.matrix, np.flatnonzero(column >= 0)):
                used = np.flatnonzero((column[index] >= 0).any(axis=0))
                found = self._columns(Request(shifted, index, used, is_adjoint, has_errors))
                yield sector[index.ravel()], column[index[:, used]], found

    def image(self, space: KetSpace, kets: np.ndarray, is_adjoint: bool) -> Image:
        if len(kets) > _FEW_KETS:
            return self._image(space, kets, is_adjoint)
        return _small_image(self, space, kets.tobytes(), is_adjoint)

    def _image(self, space: KetSpace, kets: np.ndarray, is_adjoint: bool) -> Image:
        stacks = self._stacks(space, kets, is_adjoint, False)
        return _assembled(kets, ((ends, places, found.entries) for ends, places, found in stacks))

    def bounds(self, space: KetSpace, kets: np.ndarray, is_adjoint: bool) -> Bounds:
        if len(kets) > _FEW_KETS:
            return self._bounds(space, kets, is_adjoint)
        return _small_bounds(self, space, kets.tobytes(), is_adjoint)

    def _bounds(self, space: KetSpace, kets: np.ndarray, is_adjoint: bool) -> Bounds:
        stacks, spectra = [], [(np.zeros(0), np.zeros(0))]
        for ends, places, (entries, errors, spectrum) in self._stacks(
            space, kets, is_adjoint, True
        ):
            assert errors is not None
            stacks.append((ends, places, abs(entries) + 1j * errors))
            spectra.append((spectrum[0].ravel(), spectrum[1].ravel()))
        # Sizes and errors are assembled as one complex matrix, so that they share their rows.
        ends, both, _ = _assembled(kets, iter(stacks))
        unit = _ordinary_size(*map(np.concatenate, zip(*spectra, strict=True)))
        return Bounds(ends, both.real, both.imag, unit)


def _assembled(kets: np.ndarray, stacks: Iterator[tuple[np.ndarray, ...]]) -> Image:
    """The image of some kets, from stacks of parts: their kets, their columns' places, entries."""
    found, total = [(kets[:0], np.zeros(0), np.zeros(0, int), np.zeros(0, int))], 0
    for ends, places, stack in stacks:
        part, row, k = np.nonzero(stack)
        rows = total + part * stack.shape[1] + row
        found.append((ends, stack[part, row, k], rows, places[part, k]))
        total += len(ends)
    ends, values, rows, columns = map(np.concatenate, zip(*found, strict=True))
    matrix = sparse(values, rows, columns, (total, len(kets)))
    reached = np.flatnonzero(np.diff(matrix.indptr))
    return Image(ends[reached], matrix[reached] if len(reached) < total else matrix)


@lru_cache(maxsize=32)  # The many terms of a product ask for the same few again and again.
def _small_image(recipe: OfOperator, space: KetSpace, kets: bytes, is_adjoint: bool) -> Image:
    return recipe._image(space, np.frombuffer(kets, np.int64).reshape(-1, space.size), is_adjoint)


@lru_cache(maxsize=32)
def _small_bounds(recipe: OfOperator, space: KetSpace, kets: bytes, is_adjoint: bool) -> Bounds:
    return recipe._bounds(space, np.frombuffer(kets, np.int64).reshape(-1, space.size), is_adjoint)


class Spectral(OfOperator):
    """A function of a Hermitian operator."""

    @cached_property
    def carried(self) -> Carried:
        return Carried(self.arguments[0])

    @abstractmethod
    def values(self, parts: Eigensystems, offsets: np.ndarray) -> np.ndarray:
        """The function at the eigenvalues offsets + parts.values."""

    def _argument(self, space: KetSpace, kets: np.ndarray) -> Shifted:
        return self.carried.on(space, kets)

    def _columns(self, request: Request) -> Columns:
        (matrix, offsets), index, used, is_adjoint, has_errors = request
        parts, offsets = diagonalised(matrix, index), offsets[index[:, :1]]
        values = self.values(parts, offsets)
        spectrum, rows = (offsets + parts.values, values), index.shape[1]
        largest = abs(values).max(axis=1)[:, None, None]
        is_wide = (largest.ravel() > _NARROW * abs(values).min(axis=1)).any()
        kept = np.flatnonzero(values.any(axis=0))
        vectors, values = parts.vectors[..., kept], values[:, None, kept]
        floor, blur = _NOISE * largest, np.full((1, 1, 1), amplitude_error(rows))
        if is_wide and (diagonals := bands(matrix, index)):
            vectors, blur = with_tails(*diagonals, parts.values[:, kept], vectors)
        stack = (vectors * (values.conj() if is_adjoint else values)) @ vectors[:, used].conj().mT
        errors = None
        if is_wide:
            sizes = abs(vectors)
            floor = _NOISE * ((sizes * abs(values)) @ sizes[:, used].mT)
        if has_errors and is_wide:
            blur = np.broadcast_to(blur, sizes.shape)
            errors = floor + (blur * abs(values)) @ (sizes + blur)[:, used].mT
            errors += (sizes * abs(values)) @ blur[:, used].mT
        elif has_errors:
            errors = np.broadcast_to(floor + 2 * blur * largest, stack.shape)
        return Columns(_without_noise(stack, floor), errors, spectrum)


def _gives_reals(f: Callable[[Any], Any], A: Polynomial) -> bool:
    size = sum(abs(c) * word_size(word, A.sites) for (_, word), c in A.terms.items())
    for x in (size * _PROBES).tolist():
        try:
            with np.errstate(all="ignore"):
                if np.iscomplexobj(f(np.float64(x))):
                    return False
        except Exception:  # It need only be defined at the eigenvalues.
            continue
    return True


class UserFunction(Spectral):
    def __init__(self, f: Callable[[Any], Any], A: Polynomial) -> None:
        super().__init__(name_of(f, "f"), A)
        self.function, self.is_hermitian = f, _gives_reals(f, A)

    def values(self, parts: Eigensystems, offsets: np.ndarray) -> np.ndarray:
        x, tails = exact_sum(offsets, parts.values)
        x = snapped(x, parts.norms)
        values = evaluated(self.function, x, f"the function {self.name}", "the eigenvalue")
        if (is_rounded := abs(tails) > _SNAP * parts.norms).any():
            self._check_rounding(x[is_rounded], tails[is_rounded], values[is_rounded])
        if self.is_hermitian and values.dtype.kind == "c":
            raise ValueError(
                f"the function {self.name} is complex at the eigenvalue "
                f"{x.flat[abs(values.imag).argmax()]:.12g}, but gave real types elsewhere; make it "
                "return complex numbers throughout"
            )
        return values

    def _check_rounding(self, x: np.ndarray, tails: np.ndarray, values: np.ndarray) -> None:
        """Warn if f feels the digits that its argument loses beside a carrier."""
        beyond = np.nextafter(x, np.copysign(np.inf, tails))
        try:
            changes = abs(evaluated(self.function, beyond, "", "") - values) * tails / (beyond - x)
        except ValueError:  # It need only be defined at the eigenvalues.
            return
        if changes.max() > ROUNDING_LIMIT * abs(values).max():
            warn(
                f"eigenvalues of size {abs(x).max():.1e} are rounded before {self.name} gets them, "
                f"which changes it by {changes.max():.1e}. Subtract the large terms from A.",
                AccuracyWarning,
            )


class EigenProjector(Spectral):
    """Onto the eigenvalue ``value + tail``, where the tail is what rounding took from the value."""

    is_hermitian, is_contraction, tail = True, True, 0.0

    def __init__(self, A: Polynomial, value: float, tail: float = 0.0) -> None:
        super().__init__("projector", A)
        self.arguments, self.value = (A, Polynomial.constant(value)), value
        if tail:
            self.tail = tail

    def values(self, parts: Eigensystems, offsets: np.ndarray) -> np.ndarray:
        wanted = (self.value - offsets) + self.tail
        slack = self.carried.resolution(np.maximum(parts.norms, abs(wanted)), parts.rows.shape[1])
        slack += _OTHER_BLOCK * self.carried.noise
        return np.asarray(abs(parts.values - wanted) <= slack, float)


def _squared(request: Request, block: Any) -> Columns:
    """The exponential of the requested parts, given as one sparse matrix, by squaring."""
    index, used = request.rows, request.used
    block = (block.conj().T if request.is_adjoint else block).tocsr()
    stack, errors = exponential_columns(block, index.shape[1], used), None
    if request.has_errors:
        other = exponential_columns(block * (1 + 2 * EPS), index.shape[1], used, halvings=1)
        errors = _MARGIN * abs(other - stack) + amplitude_error(index.shape[1]) * abs(stack)
    arguments = block.diagonal().real
    with np.errstate(over="ignore"):
        return Columns(stack, errors, (arguments, np.exp(arguments)))


def _on_one_emitter(A: Polynomial, site: Emitters, z: complex) -> np.ndarray | None:
    """The u with exp(zA) = u^⊗N, if A is a sum of J and a constant."""
    matrix = np.zeros((site.M, site.M), complex)
    for (_, word), value in A.terms.items():
        if len(word) > 1 or has_blocks(word):
            return None
        if word:
            matrix[word[0].i, word[0].j] += value
        else:
            matrix += value / site.N * np.eye(site.M)
    with np.errstate(over="ignore", invalid="ignore"):
        return finite(expm(z * matrix))


class NormalExponential(Spectral):
    """exp(zA) for a Hermitian A, where z is 1 or i."""

    def __init__(self, A: Polynomial, z: complex) -> None:
        super().__init__("exp" if z == 1 else "expi", A)
        self.z, self.is_hermitian = z, not z.imag

    @property
    def is_contraction(self) -> bool:  # type: ignore[override]
        return not self.is_hermitian

    @cached_property
    def carried(self) -> Carried:
        return Carried(self.arguments[0], beside=1.0)

    def on_one_emitter(self, site: Emitters) -> np.ndarray | None:
        if self.carried.carrier.terms:  # Its phases need the exact sums of the blocks.
            return None
        return _on_one_emitter(self.arguments[0], site, self.z)

    def values(self, parts: Eigensystems, offsets: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            x, tails = exact_sum(offsets, parts.values)
            values = finite(np.exp(self.z * x) * np.exp(self.z * tails))
        if self.is_hermitian:
            return values.real
        # A phase of π n is exactly a sign.
        slack = (_SNAP * (parts.norms + abs(offsets))).clip(max=ROUNDING_LIMIT)
        real, imag = (np.where(abs(y) <= slack, 0, y) for y in (values.real, values.imag))
        return np.where(abs(x) <= slack, values, real + 1j * imag)

    def _columns(self, request: Request) -> Columns:
        """Eigenvectors would lose a small turn, and the smallest entries of a wide range."""
        (matrix, offsets), index = request.shifted, request.rows
        if index.shape[1] > 1 and not offsets.any():
            norm = abs(block := block_of(matrix, index)).sum(axis=0).max()
            is_wide = self.is_hermitian and 2 * norm > _WIDE
            is_few = index.shape[1] <= _MOST_SQUARED
            if norm <= SMALL or (is_wide and (is_few or not bands(matrix, index))):
                block = self.z * block
                return _squared(request, block if block.data.imag.any() else block.real)
        return super()._columns(request)


class GeneralExponential(OfOperator):
    """By squaring, since the eigenvectors may be nearly parallel."""

    def on_one_emitter(self, site: Emitters) -> np.ndarray | None:
        return _on_one_emitter(self.arguments[0], site, 1)

    def _argument(self, space: KetSpace, kets: np.ndarray) -> Shifted:
        return Shifted(matrix_on(self.arguments[0], space, kets), np.zeros(len(kets)))

    def _columns(self, request: Request) -> Columns:
        """The mean phase of each part is taken out first, since it would only add squarings."""
        block, shape = block_of(request.shifted.matrix, request.rows), request.rows.shape
        phases = 1j * block.diagonal().imag.reshape(shape).mean(axis=1)
        if not phases.any():
            return _squared(request, block)
        found = _squared(request, block - scipy.sparse.diags_array(np.repeat(phases, shape[1])))
        turns = np.exp(-phases if request.is_adjoint else phases)[:, None, None]
        return found._replace(entries=turns * found.entries)
