"""A model in other units, or in turned axes, gets the same verdicts and warnings, and nearly the same order.

Each operation runs on a small frame as it is, and again after a change. Its numbers are brought back to the
first units, where they must agree.
"""

import functools
import re
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lssmor
from lssmor.coefficients import Pole, Power

COLUMNS, ROWS, TOP, TOL = 14, 3, 40.0, 1e-5
OMEGA = np.geomspace(0.3, TOP, 30)
TIMES = np.linspace(0, 12, 25)


@dataclass(frozen=True)
class Change:
    """Factors on the rates, on all equations and on the ports, spreads in decades, and an angle."""

    rate: float = 1.0
    force: float = 1.0
    gains: tuple = (1.0, 1.0)
    #: Each unknown gets a unit of its own, and its equation the unit that does work with it.
    unknowns: float = 0.0
    #: Each equation gets a further factor, so that the matrices are no longer symmetric.
    equations: float = 0.0
    angle: float = 0.0

    @property
    def gain(self):
        return self.gains[0] * self.gains[1]

    @property
    def rotation(self):
        return la.expm(self.angle * np.array([[0, -1], [1, 0]]))


CHANGES = {
    "fast": Change(rate=3e7, force=2e5, gains=(3e-7, 5e3)),
    "slow": Change(rate=2e-6, force=7e-9, gains=(4e8, 3e-2), angle=0.6),
    "unknowns": Change(rate=7e3, force=3e11, unknowns=6, angle=2.0),
    "equations": Change(rate=3e-3, unknowns=5, equations=5),
}


def points(first=0):
    column, row = np.divmod(np.arange((COLUMNS + 1) * ROWS), ROWS)
    return np.column_stack([column + first, row + 0.1 * np.sin(column + first)])


@functools.cache
def frame(first=0):
    """The stiffness and the consistent mass of a plane truss whose columns are counted from `first`."""
    at = points(first)
    K, M = np.zeros((2, at.size, at.size))
    for i, j in zip(*np.triu_indices(len(at), 1), strict=True):
        if (length := la.norm(at[j] - at[i])) < 1.6:
            rows, along = np.ix_(*[[2 * i, 2 * i + 1, 2 * j, 2 * j + 1]] * 2), (at[j] - at[i]) / length
            K[rows] += np.kron([[1, -1], [-1, 1]], np.outer(along, along)) / length
            M[rows] += np.kron([[2, 1], [1, 2]], np.eye(2)) * length * 1e-5
    return K, M


@dataclass(frozen=True)
class Model:
    """A frame of one kind after a change. The old unknowns are `right` times the new ones."""

    kind: str
    change: Change = field(default_factory=Change)
    first: int = 0

    @property
    def band(self):
        return 0, TOP * self.change.rate

    @property
    def kept(self):
        """The rows that are not cut out as supports."""
        has_all = self.first or self.kind in ("free", "base motion")
        return np.arange(0 if has_all else 2 * ROWS, points().size)

    @property
    def labels(self):
        return [f"{1 + ROWS * self.first + k // 2}:{1 + k % 2}" for k in self.kept]

    @property
    def right(self):
        # The two faces keep their units, so that parts still fit together.
        inner = (self.kept >= 2 * ROWS) & (self.kept < 2 * ROWS * COLUMNS) | (self.kind == "base motion")
        decades = self.change.unknowns * np.random.default_rng(1).uniform(-1, 1, len(inner)) * inner
        return np.kron(np.eye(len(inner) // 2), self.change.rotation.T) * 10**decades

    def plain_matrices(self):
        """The matrices of 1, s and s^2, B and C before the change."""
        K, M = (A[np.ix_(self.kept, self.kept)] for A in frame(self.first))
        n, unit = len(K), np.eye(len(K))
        B, C = unit[:, [n - 9]], unit[[n - 9 if self.kind in ("passive", "massless", "heat") else n // 2]]
        if self.kind == "massless":
            M = np.diag(M.sum(axis=1) * (np.arange(n) // 2 % 4 != 2))
        E = 0.03 * M + 0.004 * K
        if self.kind == "undamped":
            E = 0 * E
        elif self.kind == "free":
            E = 0.004 * K
        elif self.kind == "heat":
            E, M = M, 0 * M
        elif self.kind == "gyroscopic":
            E = E + 0.2 * M @ np.kron(np.eye(n // 2), [[0, 1], [-1, 0]])
        elif self.kind == "growing":
            E = E - 0.3 * M
        elif self.kind == "base motion":
            K, B = (
                K + np.diag(1e9 * (np.arange(n) < 2 * ROWS)),
                1e9 * unit[:, 1 : 2 * ROWS : 2].sum(1)[:, None],
            )
        return K, E, M, B, C

    def system(self, parameter=None):
        change, right, (K, E, M, B, C) = self.change, self.right, self.plain_matrices()
        factors = 10 ** (change.equations * np.random.default_rng(2).uniform(-1, 1, (len(K), 1)))
        left = change.force * factors * right.T
        K, E, M = (sp.csr_array(left @ A @ right / change.rate**k) for k, A in enumerate((K, E, M)))
        B, C = change.gains[0] * left @ B, change.gains[1] * C @ right
        if self.kind == "heat":
            A = -K if parameter is None else [(1, -K), (parameter * change.rate, -E)]
            return lssmor.first_order(E=E, A=A, B=B, C=C, labels=self.labels)
        power = {"passive": 1, "massless": 1, "accelerometer": 2}.get(self.kind, 0)
        output = {("C", "Cv", "Ca")[power]: C / change.rate**power}
        K = K if parameter is None else [(1, K), (parameter * change.rate**2, M)]
        return lssmor.second_order(M=M, K=K, E=E if E.nnz else None, B=B, labels=self.labels, **output)

    def response(self, system, **values):
        """H in the first units, a little off the axis."""
        s = (0.01 + 1j) * OMEGA * self.change.rate
        return system.transfer_function(s, **values) / self.change.gain

    def slowest(self, poles):
        return np.sort(abs(poles))[:8] / self.change.rate

    def reduced(self, system=None, values=(), **options):
        result = lssmor.reduce(system or self.system(), self.band, **({"tol": TOL} | options))
        H = self.response(result.rom, **dict(values))
        return Outcome((result.converged, result.stable), H, result.rom.order)


@dataclass(frozen=True)
class Outcome:
    verdict: object
    numbers: object = 0.0
    order: int = 0
    said: tuple = ()


def reduce_with(**options):
    return lambda model: model.reduced(**options)


def reduce_over_a_range(model, varying=False):
    return model.reduced(model.system(lssmor.Parameter("p", 0.1, 2, varying=varying)), {"p": 0.7})


def reduce_with_a_start(model):
    K, E, M, _, _ = model.plain_matrices()
    shape = la.solve(K, (E + M).sum(axis=1))
    start = la.solve(model.right, shape / abs(shape).max())
    result = lssmor.reduce(model.system(), model.band, TOL, initial_states=start)
    y = result.rom.simulate(TIMES / model.change.rate, None, x0=result.restrict(start))
    assert abs(y[0] / model.change.gains[1] - model.plain_matrices()[4] @ shape / abs(shape).max()) < 1e-2
    return Outcome((result.converged, result.stable), model.response(result.rom), result.rom.order)


def superelement(model, **options):
    part = replace(model, first=COLUMNS)
    return lssmor.reduce(part.system(), model.band, TOL, interface=part.labels[: 2 * ROWS], **options)


def assembly(model):
    return lssmor.assemble([model.system(), superelement(model).rom])


def reduce_to_a_superelement(model):
    result = superelement(model, keep="passivity" if model.kind in ("heat", "massless") else None)
    whole = lssmor.assemble([model.system(), result.rom])
    return Outcome((result.converged, result.stable), model.response(whole), result.rom.order)


def reduce_an_assembly(model, **options):
    return model.reduced(assembly(model), **options)


def judge_an_assembly(model):
    whole = assembly(model)
    return Outcome((whole.is_stable(), whole.is_passive()), model.slowest(whole.poles()))


def tie_a_face(model, kind):
    nodes = 1 + ROWS * COLUMNS + np.arange(ROWS)
    at = dict(zip(nodes.tolist(), points()[-ROWS:] @ model.change.rotation.T, strict=True))
    return model.reduced(lssmor.tie(model.system(), list(at), 999, kind=kind, coordinates=at))


def judge(model):
    system = model.system()
    poles = system.poles()
    return Outcome((system.is_stable(), system.is_passive(), len(poles)), model.slowest(poles))


def find_modes(model):
    found = model.system().modes(model.band)
    numbers = np.append(found.frequencies / model.change.rate, found.damping_ratios)
    return Outcome((len(found), np.sum(found.frequencies == 0)), numbers)


def simulate(model, solver="auto"):
    rate = model.change.rate
    y = model.system().simulate(TIMES / rate, lambda t: np.sin(t * rate) ** 2, solver=solver, tol=1e-6)
    return Outcome(None, y / model.change.gain)


def rms(model):
    rate = model.change.rate
    return Outcome(None, model.system().rms([0.5 * rate, TOP * rate], [1 / rate] * 2) / model.change.gain)


def convert(model):
    system = model.system()
    plain = system.to_scipy()
    back = lssmor.first_order(A=plain.A, B=plain.B, C=plain.C, D=plain.D)
    return Outcome(len(plain.A), [model.response(x) for x in (system.to_first_order(), back)])


def export(model, folder):
    rom, step = lssmor.reduce(model.system(), model.band, TOL).rom, 0.01 / model.change.rate
    lssmor.save(rom, folder / "part.c", dt=step)
    responses = []
    for name in ("part.npz", "part.mat", "part.sp"):
        lssmor.save(rom, folder / name)
        responses += [] if name == "part.sp" else [model.response(lssmor.load(folder / name))]
    return Outcome(None, responses)


ALL = "plain passive undamped heat free massless gyroscopic accelerometer growing base_motion"
#: Each operation with the kinds of model that it runs on, and whether it needs symmetric matrices.
OPERATIONS = {
    "reduce": (reduce_with(), ALL, False),
    "relative": (reduce_with(error="relative", tol=1e-4), "heat plain", False),
    "per_channel": (reduce_with(per_channel=True), "accelerometer free", False),
    "order": (reduce_with(tol=None, order=8), "passive", True),
    "galerkin": (reduce_with(projection="galerkin"), "gyroscopic", True),
    "keep_stability": (reduce_with(keep="stability"), "gyroscopic plain growing", False),
    "keep_passivity": (reduce_with(keep="passivity"), "passive massless heat", True),
    "certify": (reduce_with(certify=True), "heat plain gyroscopic", True),
    "modal_damping": (reduce_with(modal_damping=0.02), "undamped plain", True),
    "parameters": (reduce_over_a_range, "heat plain", True),
    "varying": (functools.partial(reduce_over_a_range, varying=True), "heat plain", True),
    "initial_states": (reduce_with_a_start, "undamped heat plain", True),
    "superelement": (reduce_to_a_superelement, "plain heat massless gyroscopic", True),
    "assembly": (reduce_an_assembly, "undamped heat massless", True),
    "damped_assembly": (functools.partial(reduce_an_assembly, modal_damping=0.02), "undamped", True),
    "assembly_poles": (judge_an_assembly, "massless heat", True),
    "rigid_tie": (functools.partial(tie_a_face, kind="rigid"), "plain", True),
    "average_tie": (functools.partial(tie_a_face, kind="average"), "passive", True),
    "poles": (judge, "massless passive undamped heat free gyroscopic growing", False),
    "modes": (find_modes, "free undamped heat massless gyroscopic growing base_motion", False),
    "exact_steps": (simulate, "massless heat accelerometer free", False),
    "implicit_steps": (functools.partial(simulate, solver="scipy"), "heat massless", False),
    "rms": (rms, "plain heat free undamped", False),
    "convert": (convert, "massless heat accelerometer", False),
    "export": (export, "accelerometer heat free", False),
}
REFUSED = {
    ("keep_stability", "growing"),
    ("certify", "gyroscopic"),
    ("modal_damping", "plain"),
    ("rms", "undamped"),
}


def cases():
    """An operation's first kind takes every change, and each other kind takes one. Most of them are slow."""
    for name, (_, kinds, needs_symmetry) in OPERATIONS.items():
        changes = list(CHANGES)[: 3 if needs_symmetry else 4]
        first, *others = (kind.replace("_", " ") for kind in kinds.split())
        pairs = [(first, change) for change in changes]
        pairs += [(kind, changes[-1 - k % len(changes)]) for k, kind in enumerate(others)]
        for kind, change in pairs:
            is_quick = (kind, change) == (first, "unknowns")
            yield pytest.param(name, kind, change, marks=[] if is_quick else [pytest.mark.slow])


def outcome(name, model, folder):
    """What an operation gives and says, or why it refuses, with the numbers taken out of the words."""
    operation = OPERATIONS[name][0]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lssmor.LssmorWarning)
        try:
            found = operation(model, folder) if operation is export else operation(model)
        except lssmor.LssmorError as error:
            return Outcome(without_numbers(error))
    return replace(found, said=tuple(without_numbers(warning.message) for warning in caught))


def without_numbers(message):
    return re.sub(r"[-+]?[0-9][0-9.]*(e[-+][0-9]+)?", "#", str(message))


@pytest.fixture(scope="module")
def unchanged(tmp_path_factory):
    return functools.cache(lambda name, kind: outcome(name, Model(kind), tmp_path_factory.mktemp("plain")))


@pytest.mark.parametrize(("name", "kind", "change"), list(cases()))
def test_a_change_of_units_or_axes_changes_no_outcome(name, kind, change, unchanged, tmp_path):
    before, after = unchanged(name, kind), outcome(name, Model(kind, CHANGES[change]), tmp_path)
    assert isinstance(before.verdict, str) == ((name, kind) in REFUSED)
    assert (after.verdict, after.said) == (before.verdict, before.said)
    assert abs(np.subtract(after.numbers, before.numbers)).max() <= 1e-3 * np.max(np.abs(before.numbers))
    assert abs(after.order - before.order) <= max(2, 0.15 * before.order)


@pytest.mark.parametrize("unit", [1, 1e-7, 1e7])
def test_a_small_active_port_does_not_hide_beside_a_large_one(unit):
    """The second port has H = 1 / (s + 1) - 2 / (s + 3), whose real part is negative above 1.7 rad/s."""
    B, C = np.array([[1, 0], [0, unit], [0, unit]]), np.array([[1, 0, 0], [0, unit, -2 * unit]])
    assert not lssmor.first_order(A=-np.diag([2.0, 1, 3]), B=B, C=C).is_passive()
    assert lssmor.first_order(A=-np.diag([2.0, 1, 3]), B=B, C=C * [1, 1, -0.1]).is_passive()


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_memory_term_keeps_its_rank(unit):
    T, A, memory = (
        np.diag([1, unit, 1]),
        np.diag([2.0, 3, 4]),
        np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 0]]),
    )
    terms = [(Power(1), T @ T), (Power(0), T @ A @ T), (Pole(1.0), T @ memory @ T)]
    first = lssmor.StructuredSystem(terms, T @ np.ones(3), np.ones(3) @ T).to_first_order()
    exact = la.solve(1j * np.eye(3) + A + memory / (1j + 1), np.ones(3)).sum()
    assert first.order == 5 and first.transfer_function(1j).item() == pytest.approx(exact)


@pytest.mark.parametrize("change", [Change(), CHANGES["unknowns"], Change(unknowns=8)])
def test_implicit_steps_keep_their_tolerance(change):
    model, times = Model("undamped", change), np.linspace(0, 6, 5)
    K, _, M, B, C = model.plain_matrices()
    squares, shapes = la.eigh(K, M)
    # Each mode's response to sin t, from rest.
    waves = (np.sin(times)[:, None] - np.sin(np.outer(times, squares**0.5)) / squares**0.5) / (squares - 1)
    exact = waves @ ((C @ shapes).T * (shapes.T @ B))
    y = model.system().simulate(
        times / change.rate, lambda t: np.sin(t * change.rate), solver="scipy", tol=1e-4
    )
    assert abs(y - exact).max() <= 2e-4 * abs(exact).max()


@pytest.mark.parametrize("angle", [0.3, 0.7, 2.1])
def test_a_strut_that_is_turned_onto_an_axis_stays_symmetric_and_semidefinite(angle):
    model, p = Model("undamped"), lssmor.Parameter("p", 0.5, 2)
    K, _, M, B, C = model.plain_matrices()
    strut = np.zeros(len(K))
    strut[[20, 21, 40, 41]] = np.kron([1, -1], [np.cos(angle), -np.sin(angle)])
    terms = [(1, K), (p, np.outer(strut, strut))]
    part = lssmor.second_order(M=M, K=terms, B=B, C=C, rayleigh=(0.1, 0), labels=model.labels)
    turned = lssmor.place(part, rotation=Change(angle=angle).rotation)
    result = lssmor.reduce(turned, (0, 5), 1e-3, certify=True)
    H = C @ la.solve(K + np.outer(strut, strut) + (0.1j - 1) * M, B)
    assert result.converged and result.rom.transfer_function(1j, p=1).item() == pytest.approx(H.item(), 1e-2)


@pytest.mark.parametrize("change", ["fast", "unknowns"])
def test_a_driven_penalty_spring_is_told_from_a_soft_mount(change):
    class Undamped(Model):
        def plain_matrices(self):
            K, E, M, B, C = super().plain_matrices()
            if self.kind == "undamped":  # the loaded node hangs on the others by very soft bars
                node = np.flatnonzero(B)[0] // 2 == np.arange(len(K)) // 2
                K = K * np.where(node[:, None] | node, 1e-7, 1)
            return K, 0 * E, M, B, C

    shaken, mounted = (Undamped(kind, CHANGES[change]) for kind in ("base motion", "undamped"))
    with pytest.raises(lssmor.LssmorError, match="not defined for a reaction or a base motion"):
        shaken.reduced(modal_damping=0.02)
    assert mounted.reduced(modal_damping=0.02).verdict == (True, True)
