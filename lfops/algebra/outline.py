"""Ordinary words that stand in for block letters, where only their reach is asked for."""

from collections.abc import Iterable

from lfops.algebra.polynomial import BlockLetter, Kind, Word, has_blocks, ordinary, tidy


def block_words(words: Iterable[Word]) -> list[Word]:
    """Each block letter of the words, as a word of its own."""
    letters = (x for word in words for x in word if isinstance(x, BlockLetter))
    return [(letter,) for letter in dict.fromkeys(letters)]


def spreads(words: Iterable[Word]) -> list[Word]:
    """The steps of which the words' block letters may take any number."""
    found: list[Word] = []
    for letter in dict.fromkeys(x for word in words for x in word if isinstance(x, BlockLetter)):
        moves, is_mirrored = letter.recipe.moves, letter.kind == Kind.RIGHT or letter.is_mirrored
        if letter.kind != Kind.BOTH or letter.is_adjoint:
            back = [tuple(x.adjoint() for x in reversed(word)) for word in moves]
            moves = back if letter.kind == Kind.BOTH else moves + back
        found += [tidy(x.mirrored() if is_mirrored else x for x in word) for word in moves]
    return list(dict.fromkeys(found))


def outline(words: Iterable[Word]) -> list[Word]:
    """Ordinary words that together reach at least as far."""
    words = list(words)
    if not (blocked := [word for word in words if has_blocks(word)]):
        return words
    # A block letter can fill what a letter beside it needs, so each is also tried on its own.
    detours = (tidy((x.adjoint(), x)) for w in blocked for x in ordinary(w) if not x.is_ladder)
    return list(dict.fromkeys([*(tidy(ordinary(w)) for w in words), *detours, *spreads(blocked)]))
