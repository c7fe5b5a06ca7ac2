"""A seeded campaign of chains of operations in random units: python random_chains.py [FIRST LAST]

A draw cuts a random truss or thermal network into parts. Each part may be built in turned axes, become a
superelement and pass through a file. The parts are assembled and reduced, and the result is compared with
dense algebra on the uncut model.
"""

import collections
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import lssmor

#: The nodes in a cross-section, and the sections that each part adds.
ACROSS, ALONG = 3, 10
#: The superelements' tolerance, and what they may add to the error of the whole at a resonance.
PART_TOL, PART_ERROR = 1e-9, 2e-6
RATIO = 0.02


class Chain:
    """The draw of one seed. Its dense matrices have a first pole at 1. lssmor gets them in other units."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng([7, seed])
        self.kind = ("heat", "viscous", "modal", "undamped", "massless")[seed % 5]
        self.width, self.degree = (1, 1) if self.kind == "heat" else (2, 2)
        self.count = int(random.integers(2, 4))
        section, level = np.divmod(np.arange((self.count * ALONG + 1) * ACROSS), ACROSS)
        self.points = np.column_stack([section, level]) + random.uniform(-0.15, 0.15, (len(level), 2))
        self.parts = [self.bars(k) for k in range(self.count)]
        # The first section is held.
        self.free = np.arange(ACROSS * self.width, len(level) * self.width)
        self.K, mass = (
            sum(matrices)[np.ix_(self.free, self.free)] for matrices in zip(*self.parts, strict=True)
        )
        self.density = 1 / la.eigvalsh(mass, self.K)[-1]
        self.M = self.density * mass
        self.top = 10 ** random.uniform(0.5, 1.3) * (10 if self.kind == "heat" else 1)
        self.rate, self.force, self.gain = 10 ** random.uniform([-5, -6, -5], [9, 12, 5])
        self.tol = 10 ** random.uniform(-5, -3)
        self.steps = [f"{self.kind} at {self.rate:.0e} rad/s"]

    def nodes(self, k):
        return np.arange(k * ALONG * ACROSS, ((k + 1) * ALONG + 1) * ACROSS)

    def bars(self, k):
        """The stiffness and the lumped mass of part k, on the unknowns of the whole."""
        w, nodes, modulus = self.width, self.nodes(k), 10 ** self.random.uniform(-1, 1)
        K, masses = np.zeros((2, len(self.points) * w, len(self.points) * w))
        for i in nodes:
            for j in nodes[(nodes > i) & (abs(self.points[nodes] - self.points[i]).max(axis=1) < 1.4)]:
                along = (self.points[j] - self.points[i])[:w]
                rows = np.r_[w * i : w * i + w, w * j : w * j + w]
                bar = np.kron([[1, -1], [-1, 1]], np.outer(along, along) / (along @ along))
                K[np.ix_(rows, rows)] += modulus * self.random.uniform(0.5, 2) * bar
            if self.kind != "massless" or self.random.random() > 0.3:
                masses[w * i : w * i + w, w * i : w * i + w] = self.random.uniform(0.5, 2) * np.eye(w)
        return K, masses

    def port(self, k):
        """The unknown of the whole that part k loads and reads."""
        return (self.nodes(k)[-2 * ACROSS] + 1) * self.width - 1

    def part(self, k, folder):
        """Part k as it joins the assembly."""
        random, w = self.random, self.width
        rows = np.intersect1d(self.nodes(k)[:, None] * w + np.arange(w), self.free)
        labels = [f"{1 + row // w}:{11 if w == 1 else 1 + row % w}" for row in rows]
        angle = random.uniform(0, 6) if w == 2 and random.random() < 0.5 else 0
        rotation = la.expm(angle * np.array([[0, -1], [1, 0]]))
        turn = np.kron(np.eye(len(rows) // w), rotation[:w, :w])
        K, M = (sp.csr_array(self.force * turn.T @ A[np.ix_(rows, rows)] @ turn) for A in self.parts[k])
        M, load = M * self.density / self.rate**self.degree, turn.T @ (rows == self.port(k))
        common = {"B": self.force * load, "C": self.gain * load, "labels": labels}
        if self.kind == "heat":
            part = lssmor.first_order(E=M, A=-K, **common)
        else:
            rayleigh = (
                (RATIO * self.rate, RATIO / self.rate) if self.kind in ("viscous", "massless") else None
            )
            part = lssmor.second_order(M=M, K=K, rayleigh=rayleigh, **common)
        if k == self.count - 1 or random.random() < 0.6:
            faces = labels[: ACROSS * w if k else 0] + labels[-ACROSS * w :]
            part = lssmor.reduce(part, (0, self.top * self.rate), PART_TOL, interface=faces).rom
            self.steps.append(f"superelement {k}")
        if suffix := random.choice(["", ".npz", ".mat"]):
            lssmor.save(part, Path(folder, f"{k}{suffix}"))
            part = lssmor.load(Path(folder, f"{k}{suffix}"))
            self.steps.append(suffix)
        if angle:
            part = lssmor.place(part, rotation=rotation)
            self.steps.append("place")
        return part

    def response(self, s):
        """H of the uncut model at the points s, in its own units."""
        B = np.column_stack([self.free == self.port(k) for k in range(self.count)]).astype(float)
        E = self.M if self.kind == "heat" else RATIO * (self.M + self.K) * (self.kind != "undamped")
        if self.kind == "modal":
            squares, shapes = la.eigh(self.K, self.M)
            E = self.M @ shapes * (2 * RATIO * np.sqrt(squares)) @ shapes.T @ self.M
        inertia = (self.degree - 1) * self.M
        return np.array([B.T @ la.solve(self.K + z * E + z * z * inertia, B) for z in s])

    def fault(self, folder):
        """What is wrong at the end of the chain, or None."""
        whole = lssmor.assemble([self.part(k, folder) for k in range(self.count)])
        band, is_damped = (0, self.top * self.rate), self.kind != "undamped"
        if self.kind not in ("undamped", "modal") and not whole.is_stable():
            return "the assembly is called unstable"
        result = lssmor.reduce(whole, band, self.tol, modal_damping=RATIO if self.kind == "modal" else None)
        inverses = la.eigvalsh(self.M, self.K)[::-1]
        poles = inverses[inverses > self.top**-self.degree] ** (-1 / self.degree)
        s = (1j if is_damped else 0.01 + 1j) * np.append(np.linspace(0, self.top, 20), poles[:10])
        H, found = self.response(s), result.rom.transfer_function(s * self.rate) / self.gain
        error = np.linalg.norm(H - found, 2, axis=(1, 2)).max() / np.linalg.norm(H, 2, axis=(1, 2)).max()
        if error > 1.05 * self.tol + PART_ERROR:
            return f"the error is {error:.1e} for a tol of {self.tol:.1e}"
        if is_damped and not result.rom.is_stable():
            return "the reduced model is unstable"
        lowest = whole.modes((0, 1.01 * self.rate)).frequencies / self.rate
        return None if len(lowest) and abs(lowest[0] - 1) < 1e-6 else f"the lowest modes are {lowest}, not 1"


def verdict(seed):
    """What became of a chain, and a line about it."""
    chain = Chain(seed)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("error", lssmor.LssmorWarning)
        try:
            fault = chain.fault(folder)
            outcome = "wrong" if fault else "right"
        except lssmor.LssmorWarning as warning:
            outcome, fault = "warned", warning
        except lssmor.LssmorError as error:
            outcome, fault = "refused", error
    return outcome, f"{seed}: {', '.join(chain.steps)}: {fault or 'no fault'}"


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:]) if sys.argv[1:] else (0, 99)
    counts = collections.Counter()
    for seed in range(first, last + 1):
        outcome, line = verdict(seed)
        counts[outcome] += 1
        if outcome != "right":
            print(f"{outcome}: {line}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.most_common()))
