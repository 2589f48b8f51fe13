"""A user's labels stay text, in figures and in LaTeX."""

import io

import pytest
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

import lfops as lf


def run(*names):
    atoms = lf.Ensemble(2, "ge")
    L, observables = lf.dissipator(atoms.J("g", "e")), dict.fromkeys(names, atoms.J("e", "e"))
    return lf.evolve(L, atoms.product_state("e"), [0, 1], observables)


def legend(ax):
    ax.figure.savefig(io.BytesIO(), format="png")
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("name", ["cost $ a_b_c $", r"$\nosuch$", "$$", "_$x^$", "$a\n$ {$"])
def test_invalid_math_is_drawn_as_text(name):
    ax = lf.plot.curves(run(name), ax=Figure().subplots())
    lf.plot.curves(run("n"), ax=ax, label=f"x{name}")
    assert [text.replace(r"\$", "$") for text in legend(ax)] == [name, f"x{name}"]


def test_valid_math_and_plain_names_are_untouched():
    names = ["$J_z$", r"$\langle n \rangle$ in \$", "50%", "a_b^c"]
    assert legend(lf.plot.curves(run(*names), ax=Figure().subplots())) == names


def test_underscored_names_stay_in_the_legend():
    ax = Figure().subplots()
    ax.plot([0, 1], label="mine")
    ax.plot([0, 1])
    lf.plot.curves(run("_a", "b"), ax=ax)
    lf.plot.curves(run("c"), ax=ax, label="_nolegend_")
    lf.plot.curves(run("_d", "_a"), ax=ax)
    assert legend(ax) == ["mine", "_a", "b", "_d", "_a"]
    assert ax.lines[2].get_label() == "_a"


def test_a_spectrum_takes_any_label():
    L = lf.dissipator(lf.Ensemble(2, "ge").local("g", "e"))
    ax = lf.plot.spectrum(lf.spectrum(L, 3), ax=Figure().subplots(), label="$ a_b_c $")
    assert set(legend(ax)) == {r"\$ a_b_c \$"}


@pytest.mark.parametrize(
    ("label", "latex"),
    [
        ("a_b^c", r"a\_b{\hat{\ }}c"),
        ("50%", r"50\%"),
        ("$", r"\$"),
        ("}#{", r"\}\#\{"),
        ("x\\", r"x{\backslash}"),
        ("1, ~2", r"1,\ {\sim}2"),
    ],
)
def test_latex_spells_labels_out(label, latex):
    atoms = lf.Ensemble(2, (label, "e"), name=label)
    found = atoms.J(label, "e")._repr_latex_()
    assert found == rf"$J_{{{latex}\,e}}^{{(\mathrm{{{latex}}})}}$"
    MathTextParser("path").parse(found)
    assert lf.Mode(2, name=label).a._repr_latex_() == rf"$a^{{(\mathrm{{{latex}}})}}$"
