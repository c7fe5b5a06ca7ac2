"""The rightmost roots of det(sI - A - sum exp(-tau s) A_tau), by Chebyshev collocation."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._base.errors import LssmorError

_COMFORTABLE_SIZE, LARGEST_SIZE = 700, 3000
_EXTRA_NODES = 10


class DelayEquation:
    def __init__(self, A: np.ndarray, delayed: Mapping[float, np.ndarray]) -> None:
        self._A, self._delayed = A, delayed
        self.longest = max(delayed)

    def rightmost(self) -> np.ndarray:
        """Every root right of some vertical line, which lies as far left as the cost allows."""
        edge = 0.0
        for _ in range(50):
            edge = float(self._collocate(edge, 2 * _EXTRA_NODES).real.max())
            for depth in (4, 2, 1, 0.5, 0.1):
                line = edge - depth / self.longest
                if len(self._A) * self._nodes(self._radius(line)) <= _COMFORTABLE_SIZE:
                    break
            if len(roots := self.right_of(line)):
                return roots
            edge = line
        raise LssmorError("cannot tell the poles: the search for the rightmost root did not settle")

    def right_of(self, line: float, largest_size: int = LARGEST_SIZE) -> np.ndarray:
        radius = self._radius(line)
        if radius < 0:
            return np.empty(0, dtype=complex)
        size = len(self._A) * self._nodes(radius)
        if size > largest_size:
            raise LssmorError(
                f"cannot tell the poles: the rightmost may oscillate at up to {radius:.3g} rad/s, and "
                f"resolving that over a delay of {self.longest:g} takes an eigenvalue problem of size {size}"
            )
        roots = self._collocate(line, self._nodes(radius))
        return roots[(roots.real >= line) & (abs(roots - line) <= 1.3 * radius + 1 / self.longest)]

    def _nodes(self, radius: float) -> int:
        return int(min(0.8 * max(radius, 0) * self.longest, 1e9)) + _EXTRA_NODES + 4

    def _shifted(self, line: float) -> tuple[np.ndarray, np.ndarray]:
        delayed = [np.exp(min(-line * tau, 300)) * A for tau, A in self._delayed.items()]
        return self._A - line * np.eye(len(self._A)), np.array(delayed)

    def _radius(self, line: float) -> float:
        """How far from `line` a root right of it can be; negative if there is none.

        Such a root is an eigenvalue of A + sum z A_tau with |z| <= exp(-line tau), and the edge of that
        set is reached on the circles.
        """
        A, delayed = self._shifted(line)
        count = 24 if len(delayed) == 1 else 48 * len(delayed)
        turns = np.arange(count)[:, None] * np.append(1 / count, np.sqrt(np.arange(1.5, len(delayed))))
        values = np.linalg.eigvals(A + np.tensordot(np.exp(2j * np.pi * turns), delayed, 1))
        # The circles are only sampled, so allow for a share of how far each eigenvalue has moved.
        moved = abs(values[:, :, None] - np.linalg.eigvals(A)).min(axis=2)
        return float(abs(values[values.real >= -0.2 * moved]).max(initial=-1))

    def _collocate(self, line: float, count: int) -> np.ndarray:
        """Eigenvalues of d/dt on histories that are polynomials; accurate near `line`."""
        A, delayed = self._shifted(line)
        n = len(A)
        nodes = self.longest * (np.cos(np.linspace(0, np.pi, count)) - 1) / 2
        weights = (-1.0) ** np.arange(count)
        weights[[0, -1]] /= 2
        derivative = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(count))
        derivative -= np.diag(derivative.sum(axis=1))
        generator = np.kron(derivative, np.eye(n)).astype(np.result_type(A, delayed))
        generator[:n] = np.kron(np.eye(1, count), A)
        for tau, A_tau in zip(self._delayed, delayed, strict=True):
            distances = -tau - nodes
            shares = weights / distances if distances.all() else 1.0 * (distances == 0)
            generator[:n] += np.kron(shares / shares.sum(), A_tau)
        return np.linalg.eigvals(generator) + complex(line)
