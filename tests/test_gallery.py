"""What the gallery's examples draw, against references that do not use lfops."""

import math
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot
import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.linalg import expm, null_space

matplotlib.use("Agg")
ROOT = Path(__file__).parent.parent
GALLERY = re.findall(r"figures/(\w+)\.png", (ROOT / "docs" / "gallery.md").read_text("utf-8"))
FIGURES = [name for name in GALLERY if not name.startswith("paper")]  # those have their own tests


def curve(ax, label=None):
    """The points of the line with this label, or of the first."""
    return next(x for x in ax.lines if label in (None, x.get_label())).get_xydata().T


def mesh(ax):
    """The drawn values, and the centres of their cells."""
    corners = ax.collections[0].get_coordinates().data
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    return np.ma.filled(ax.collections[0].get_array(), 0), centres[0, :, 0], centres[:, 0, 1]


def ladder(size):
    """⟨J₊J₋⟩ on each rung of a spin with 2j = size, from the bottom."""
    k = np.arange(size + 1.0)
    return k * (size + 1 - k)


def lowering(size):
    return np.diag(ladder(size)[1:] ** 0.5, 1)


def burst(size, start, times):
    """The intensity of cooperative decay from these populations, at evenly spaced times."""
    rates = ladder(size)
    step, found = expm((np.diag(rates[1:], 1) - np.diag(rates)) * times[1]), []
    for _ in times:
        found.append(rates @ start)
        start = step @ start
    return np.array(found)


def piqs(N, hamiltonian=None, **rates):
    """QuTiP's Liouvillian on the Dicke blocks, its steady state, and J₋ in the same order."""
    module = pytest.importorskip("qutip").piqs
    down = module.jspin(N, "-")
    H = None if hamiltonian is None else hamiltonian(down, module.jspin(N, "z") + N / 2)
    kept = np.flatnonzero(module.block_matrix(N).toarray().ravel())
    L = module.Dicke(N, H, **rates).liouvillian().full()[np.ix_(kept, kept)]
    values, vectors = np.linalg.eig(L)
    rho = np.zeros(down.shape, complex)
    rho.flat[kept] = vectors[:, abs(values).argmin()]
    return -np.sort(values.real)[-2], rho.T / rho.trace(), down.full()


def quickstart(left, right):
    t, intensity = curve(left)
    assert intensity == pytest.approx(burst(20, np.eye(21)[20], t), rel=1e-6)
    assert mesh(right)[0].sum() == pytest.approx(1)


def delay_times(left, right):
    t, mean = curve(left, "mean")
    assert mean == pytest.approx(burst(200, np.eye(201)[200], t / 200) / 200**2, abs=0.02)
    x, y = right.patches[0].get_xy().T
    delay = np.trapezoid(x * y, x) / np.trapezoid(y, x)
    assert delay == pytest.approx(200 * (1 / ladder(200)[100:]).sum(), abs=0.35)


def compare_methods(left, right):
    (t, intensity), N, expected = curve(right, "exact"), 30, 0
    for s in range(N // 2 + 1):
        copies, k = math.comb(N, s) - (math.comb(N, s - 1) if s else 0), np.arange(s, N - s + 1)
        expected += burst(N - 2 * s, copies * 0.8**k * 0.2 ** (N - k), t / N)
    assert intensity == pytest.approx(expected, rel=1e-6)
    assert curve(left, "cumulants")[1] == pytest.approx(curve(left, "exact")[1], abs=0.1)


def million_emitters(left, right):
    """Each photon leaves one emitter in the lower level."""
    (t, intensity), lower = curve(left, "N = 1e+06"), curve(right, "lower level")[1]
    emitted = cumulative_trapezoid(intensity, t)[-1]
    assert emitted == pytest.approx(lower[-1] - lower[1], rel=0.05)


def laser_threshold(top, bottom):
    pumps, intensities = curve(top)
    _, rho, down = piqs(10, collective_emission=1, emission=1, pumping=10 * pumps[3])
    assert intensities[3] == pytest.approx(np.trace(down.T @ down @ rho).real / 100, rel=1e-4)
    assert curve(bottom)[1][-1] == pytest.approx(21, rel=0.5)  # The pump and the decay broaden it.


def clock_laser(power, few_power, width, few_width):
    """The mean field of a bad cavity, with the cooperative rate 4g²/κ."""
    (pumps, photons), rate = curve(power), 4 * 18.5**2 / 9.4e5
    w = pumps[2]
    assert photons[2] == pytest.approx(5e5 * (w - w * (w + 1) / (1e6 * rate)), rel=1e-2)
    assert 0.3 * rate < curve(width)[1][2] < 3 * rate


def phase_transition(left, right):
    down, one = lowering(4), np.eye(5)
    for drive, excited, gap in zip(*curve(left, "N = 4"), curve(right)[1], strict=True):
        G = -0.5j * drive * (down + down.T) - down.T @ down / 8
        L = np.kron(G, one) + np.kron(one, G.conj()) + np.kron(down, down) / 4
        populations = null_space(L).reshape(5, 5).diagonal()
        assert excited == pytest.approx(populations @ np.arange(5) / populations.sum() / 4)
        assert gap == pytest.approx(-np.sort(np.linalg.eigvals(L).real)[-2], rel=1e-5)


def rydberg_blinking(left, right):
    def hamiltonian(down, n):
        return 2.45 * (down + down.dag()) + 20 / 7 * (n * n - n) - 14 * n

    gap, rho, down = piqs(8, hamiltonian, emission=1)
    delays, decay = right.lines[1].get_xydata().T
    assert np.log(decay[0] / decay[1]) / (delays[1] - delays[0]) == pytest.approx(gap, rel=1e-4)
    excited = np.trace((down.T @ down - down @ down.T) @ rho).real / 16 + 0.5
    assert curve(left)[1].mean() == pytest.approx(excited, rel=0.3)


def ramsey_twisting(left, right):
    up, z, phi = lowering(10).T, np.arange(-5.0, 6), 1e-4
    y = (up - up.T) / 2j
    for twist, gain in zip(*curve(right, "dephasing 0 χ"), strict=True):
        turn = np.exp(-1j * z**2 * twist / 10**0.5)
        ket = turn.conj() * (expm(-1j * phi * y) @ (turn * expm(0.5j * np.pi * y)[:, 0]))
        signal, noise = np.vdot(ket, y @ ket).real / phi, np.linalg.norm(y @ ket) ** 2
        assert gain == pytest.approx(10 * np.log10(signal**2 / (10 * noise)), abs=1e-3)
    W, azimuth, polar = mesh(left)
    total = np.trapezoid(np.trapezoid(W, azimuth) * np.sin(polar), polar)
    assert total == pytest.approx(1, abs=1e-3)


def spin_echo(ax):
    """The Maxwell-Bloch equations of the free decay, with the field in units of √N."""
    detunings = np.linspace(-3.5, 3.5, 21)
    shares = np.exp(-(detunings**2) / 2) / np.exp(-(detunings**2) / 2).sum()

    def slope(t, x):
        a, s, z = x[0], x[1:22], x[22:]
        field = 2.5 * a + (t < 0.1) * np.pi / 0.4
        dipoles = -(1j * detunings + 0.01) * s + 1j * field * z
        return [-10 * a - 2.5j * shares @ s, *dipoles, *(4 * (field * s.conj()).imag)]

    t, photons = curve(ax, "g√N = 2.5")[:, 10:100]
    start = np.array([0j] * 22 + [-1] * 21)
    field = solve_ivp(slope, (0, t[-1]), start, t_eval=t, rtol=1e-9, atol=1e-11).y[0]
    assert photons == pytest.approx(1e12 * abs(field) ** 2, rel=1e-4)


def thermal_dicke(left, right):
    one, flip, excited = np.eye(2), np.eye(2)[::-1], np.diag([0, 1])
    x, n = (np.kron(A, one) + np.kron(one, A) for A in (flip, excited))
    a = np.diag(np.arange(1, 22) ** 0.5, 1)
    photons = np.kron(np.eye(4), a.T @ a)
    for label in ("Gibbs state", "dressed baths"):
        for g, found in curve(left, label).T:
            rho = expm(-3 * (photons + np.kron(n, np.eye(22)) + g / 2**0.5 * np.kron(x, a + a.T)))
            assert found == pytest.approx(np.trace(photons @ rho) / rho.trace(), rel=1e-5)
    W, re_alpha, im_alpha = mesh(right)
    assert np.trapezoid(np.trapezoid(W, re_alpha), im_alpha) == pytest.approx(1, abs=1e-3)


def heat_engine(ax):
    """One spin relaxes at the rate 2n + 1 towards the population n / (2n + 1)."""
    stroke, power = curve(ax, "a bath for each spin")
    n = 1 / np.expm1([0.2, 1.0])
    (hot, cold), (p, q) = np.exp(-np.outer(2 * n + 1, stroke)), n / (2 * n + 1)
    work = (p - q) * (1 - hot) * (1 - cold) / (1 - hot * cold)
    assert power == pytest.approx(work / (2 * stroke), rel=1e-5)


@pytest.mark.parametrize("name", FIGURES)
def test_examples_draw_the_right_curves(name, tmp_path, monkeypatch, request):
    request.addfinalizer(lambda: matplotlib.pyplot.close("all"))
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [name, "--quick", "--output", str(tmp_path / "figure.png")])
    figure = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")["figure"]
    assert matplotlib.pyplot.imread(tmp_path / "figure.png").std() > 0.01
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    for ax in panels:
        assert any(other.get_xlabel() for other in ax.get_shared_x_axes().get_siblings(ax))
        assert ax.get_ylabel()
        # Guide lines are placed relative to the frame, and hold no data.
        lines = [x.get_ydata() for x in ax.lines if x.get_transform() is ax.transData]
        for values in lines or [mesh(ax)[0]]:
            assert np.isfinite(values).all()
            assert np.ptp(values) > 1e-3 * abs(np.asarray(values)).max()
    globals()[name](*panels)
