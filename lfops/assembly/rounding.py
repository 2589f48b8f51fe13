"""Bounds on the rounding in the matrix of an operator that holds functions of operators."""

import itertools

import numpy as np

from lfops.algebra.polynomial import BlockLetter, Polynomial, Word, has_blocks
from lfops.assembly.ket_operators import (
    Bounds,
    Image,
    OperatorRecipe,
    image_of,
    lifted,
    summed,
    times,
)
from lfops.basis.kets import KetSpace, ket_space
from lfops.lattice.rows import distinct

_NEGLIGIBLE = 1e-10  # of a word's ordinary size: a hundred such errors leave it eight digits


def can_cancel(word: Word) -> bool:
    """Whether it has a function whose values may be far larger than its mean."""
    recipes = (x.recipe for x in word if isinstance(x, BlockLetter))
    return any(isinstance(r, OperatorRecipe) and not r.is_contraction for r in recipes)


def _of_letter(letter: BlockLetter, space: KetSpace, kets: np.ndarray) -> Bounds:
    recipe = letter.recipe
    assert isinstance(recipe, OperatorRecipe)
    joint, columns = space.joint.of_sites(recipe.arguments[0].sites)
    if len(at := space.on(columns)) == space.size:
        return recipe.bounds(space, kets, letter.is_adjoint)
    own, which = distinct(kets[:, at])
    ends, sizes, errors, unit = recipe.bounds(ket_space(joint), own, letter.is_adjoint)
    # As one complex matrix, sizes and errors keep the same rows.
    ends, both, _ = lifted(kets, at, which, Image(ends, sizes + 1j * errors))
    return Bounds(ends, both.real, both.imag, unit)


def word_bounds(word: Word, space: KetSpace, kets: np.ndarray) -> Bounds:
    """For a word's columns at some distinct kets. Negligible errors are left out."""
    factors: list[Word] = [] if word else [()]
    for is_block, run in itertools.groupby(word, lambda x: isinstance(x, BlockLetter)):
        letters = tuple(run)
        factors += [(x,) for x in letters] if is_block else [letters]
    total = None
    for factor in reversed(factors):
        if has_blocks(factor):
            assert isinstance(factor[0], BlockLetter)
            step = _of_letter(factor[0], space, kets)
        else:
            ends, matrix, size = image_of(
                Polynomial.of(space.joint.sites, [(factor, 1)]), space, kets
            )
            step = Bounds(ends, abs(matrix), 0 * abs(matrix), size)
        if total is not None:
            errors = times(step.sizes + step.errors, total.errors) + times(step.errors, total.sizes)
            step = Bounds(step.ends, times(step.sizes, total.sizes), errors, step.unit * total.unit)
        total, kets = step, step.ends
    assert total is not None
    errors = total.errors.tocsr(copy=True)
    errors.data[errors.data <= _NEGLIGIBLE * total.unit] = 0
    errors.eliminate_zeros()
    return total._replace(errors=errors)


def error_image(operator: Polynomial, space: KetSpace, kets: np.ndarray) -> Image:
    """Bounds on the errors of the columns at some distinct kets. Each word must hold a function."""
    parts = []
    for (_, word), value in operator.terms.items():
        found = word_bounds(word, space, kets)
        entries = found.errors.tocoo()
        parts.append((entries.col, found.ends[entries.row], abs(value) * entries.data))
    return summed(parts, len(kets))
