"""Working out a system from named matrices and the user's options."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import dense, nonzeros
from ..._base.distributed import DistributedMatrix
from ..._base.errors import LssmorError, warn
from ..._model.meaning.labels import Labels
from ..._model.ports import OUTPUT_KINDS
from ..._model.shaker import check_only_input, on_shaker
from ..._model.system import is_sum, numbered
from ..._systems.structures.delay import delay
from ..._systems.structures.first_order import first_order
from ..._systems.structures.integro_differential import integro_differential
from ..._systems.structures.second_order import second_order
from ..._systems.system import StructuredSystem
from ..calculix.heat import conductivity
from ..meshes.deck import Deck
from ..reading.stored import Stored
from ..reading.triangles import completed, holds_one_triangle
from .alignment import aligned
from .options import Options
from .port_delays import with_port_delays
from .ports import port_names, selection
from .unknowns import Unknowns

#: The key that keeps a file's square C, which may be the damping, when another output matrix is given.
DISPLACED_C = "C of the file"
_ABSOLUTE = "absolute-acceleration"


class Inference:
    """Decides what each matrix is and which structure they form, and records its choices in `notes`."""

    def __init__(self, matrices: dict[str, Stored], options: Options, notes: list[str]) -> None:
        self._options, self._notes = options, notes
        self._stored, pairs = aligned(matrices, notes)
        self.unknowns = Unknowns(pairs, notes)
        self._labels: Labels | None = None
        for role in "KME":
            # Nastran adds its direct input matrices to those of the elements.
            if (extra := self._stored.pop(f"{role}2", None)) and extra.labels is not None:
                own = self._stored.get(role)
                self._stored[role] = replace(own, value=own.value + extra.value) if own else extra
                if own:
                    notes.append(f"{extra.origin} is added to {role}")
            elif extra:
                self._stored[f"{role}2" if role in self._stored else role] = extra
        self._unused = dict(self._stored)

    def stiffness_pattern(self) -> Any:
        """A matrix with the entries of the stiffness, if there is one and it is on this rank."""
        item = self._stored.get("K") or self._stored.get("A")
        if item is None or not sp.issparse(item.value):
            return None
        return completed(item) if holds_one_triangle(item) else item.value

    @property
    def has_damping(self) -> bool:
        """Whether the files or the options say how a structure is damped."""
        options = self._options
        is_given = options.rayleigh is not None or options.damping or options.loss_factor
        return bool(is_given or {"E", "K4"} & set(self._stored))

    def remove_time_step(self, deck: Deck | None) -> None:
        """Subtract M / dt from K, which CalculiX adds to it in a thermal export."""
        K, M = self._stored["K"], self._stored.get("M")
        if M is not None and M.value.shape == K.value.shape:
            self._stored["K"] = replace(K, value=conductivity(K.value, M.value, deck, self._notes))

    def unused_matrices(self, n: int) -> list[str]:
        """The names of the matrices in the files that the model does not use.

        Numbers, short lists and zero matrices are not listed.
        """

        def counts(A: Any) -> bool:
            return (n in A.shape or sum(size > 1 for size in A.shape) > 1) and bool(nonzeros(A))

        used = {item.origin for name, item in self._stored.items() if name not in self._unused}
        left = {item.origin or name for name, item in self._unused.items() if counts(item.value)} - used
        return sorted(Path(origin).name for origin in left)

    def _check_continuous(self) -> None:
        for name, item in self._stored.items():
            word, X = name.strip().rpartition(".")[2].lower().replace("_", ""), item.value
            # Beside a mass matrix, dt is the step of some simulation.
            sampled = word in ("ts", "sampletime", "samplingtime") or (
                word == "dt" and "E" not in self._stored
            )
            if sampled and np.prod(X.shape) == 1 and nonzeros(X):
                raise LssmorError(
                    f"{name} = {dense(X).item():g} marks a discrete-time model, and lssmor takes "
                    "continuous ones. Convert it, or if it is continuous, name its matrices one by one"
                )

    def system(self) -> StructuredSystem:
        options = self._options
        if options.terms:
            self._refuse_second_order_options("a model given by its terms")
            terms = [(f, self._structural(name)) for f, name in options.terms]
            self._labels = self.unknowns.labels(second_order=False)
            ports = self._ports(terms[0][1].shape[0], derivatives=True)
            system = self.unknowns.described(StructuredSystem(terms, **ports, labels=self._labels))
        else:
            system = (
                self._second_order()
                if self._is_second_order()
                else self.unknowns.described(self._first_order())
            )
        system = self._with_port_names(system)
        system = with_port_delays(system, self._unused, self._notes)
        if self._unused:
            self._notes.append(f"not used: {', '.join(self._unused)}")
        return system

    def _with_port_names(self, system: StructuredSystem) -> StructuredSystem:
        """Ports that were chosen by their labels are named after them."""
        options = self._options
        inputs, outputs = (
            None if chosen is None else port_names(self.unknowns, option, chosen)
            for option, chosen in (("inputs", options.inputs), ("outputs", options.outputs))
        )
        if options.collocated and options.outputs is None:
            outputs = inputs
        return system.with_meaning(input_names=system.input_names or inputs, output_names=outputs)

    def _take(self, name: str) -> Any:
        self._unused.pop(name, None)
        return self._stored[name].value if name in self._stored else None

    def _required(self, name: str) -> Any:
        if name not in self._stored:
            raise LssmorError(f"there is no matrix {name}, only {', '.join(self._stored) or 'nothing'}")
        return self._take(name)

    def _is_second_order(self) -> bool:
        found, asked = self._stored, self._options.structure
        if asked:
            return asked == "second-order"
        if "A" in found and "M" in found and found["A"].value.shape == found["M"].value.shape:
            raise LssmorError(
                "with both A and M, this may be M x' = A x or a second-order model: say which with "
                "structure='first-order' or 'second-order' (--structure)"
            )
        if "A" not in found and not {"M", "K"} <= set(found):
            raise LssmorError(
                f"a model needs A, or M and K, but there is only {', '.join(found) or 'nothing'}. Name the "
                "matrices one by one (K='file:name', --matrix K=file:name), or list the terms in a TOML "
                "model file"
            )
        return "A" not in found

    def _structural(self, name: str, must_be_whole: bool = True) -> Any:
        return self.unknowns.square(self._whole(name, must_be_whole))

    def _whole(self, name: str, must_be_whole: bool) -> Any:
        A, triangle = self._required(name), self._options.triangle
        if triangle == "keep" or not holds_one_triangle(self._stored[name]):
            return A
        if triangle == "mirror" and not isinstance(A, DistributedMatrix):
            self._notes.append(f"{name} held one triangle, and was mirrored")
            return completed(self._stored[name])
        message = (
            f"{name} ({self._stored[name].origin}) holds one triangle but is not marked symmetric: say "
            "triangle='mirror' (--triangle mirror) to complete it, or 'keep' to take it as it is"
        )
        if triangle:
            raise LssmorError(
                f"{name} holds one triangle, and cannot be mirrored in parallel: export all of it"
            )
        if must_be_whole:
            raise LssmorError(message)
        # A triangular state matrix is common, but a triangular mass matrix is not.
        if name != "A" or self._stored[name].blocks:
            warn(message)
        return A

    def _refuse_second_order_options(self, what: str) -> None:
        if self._options.rayleigh is not None or self._options.damping or self._options.loss_factor:
            raise LssmorError(
                f"rayleigh, damping and loss_factor are for second-order models, but this is {what}"
            )
        if self._options.base_acceleration is not None or self._options.output_kind == _ABSOLUTE:
            raise LssmorError(f"a moving base is for second-order models, but this is {what}")

    def _first_order(self) -> StructuredSystem:
        self._refuse_second_order_options("a first-order one")
        self._check_continuous()
        if self._options.output_kind not in (None, "displacement"):
            raise LssmorError("output_kind is for second-order models, but this is a first-order one")
        mass = (
            "E" if "E" in self._stored else "M" if "M" in self._stored and self._options.structure else None
        )
        conducts = "A" not in self._stored and "K" in self._stored
        A = -1 * self._structural("K") if conducts else self._structural("A", must_be_whole=False)
        E = mass and self._structural(mass, must_be_whole=conducts)
        self._labels = self.unknowns.labels(second_order=False)
        common = {**self._with_sums({"A": A, "E": E, **self._ports(A.shape[0])}), "labels": self._labels}
        equation = "x' + K x = B u" if conducts else "x' = A x + B u"
        self._notes.append(f"first order, {mass} {equation}" if mass else f"first order, {equation}")
        delays = self._extra_terms(self._options.delays, "tau", "A_tau")
        memory = self._extra_terms(self._options.memory, "gamma", "A_mem")
        if delays and memory:
            raise LssmorError("delays and memory together need [[terms]] in a TOML model file")
        if delays or memory:
            self._notes[-1] += f", with {len(delays or memory)} {'delay' if delays else 'memory'} term(s)"
            return delay(delays=delays, **common) if delays else integro_differential(memory=memory, **common)
        return first_order(**common)

    def _extra_terms(self, listed: list[tuple[float, str, float]], parameter: str, stem: str) -> list[Any]:
        if listed:
            return [(value, [(scale, self._required(name))]) for value, name, scale in listed]
        if stem not in self._stored:
            if parameter == "tau" and "tau" in self._stored:
                warn("the file has a variable tau but no matrix A_tau, so the model is read without a delay")
            return []
        if parameter not in self._stored:
            raise LssmorError(f"there is {stem} but no {parameter}: give both in a TOML model file")
        values = dense(self._take(parameter)).ravel()
        return [
            (value, self._required(name))
            for value, name in zip(values, numbered(stem, len(values)), strict=True)
        ]

    def _second_order(self) -> StructuredSystem:
        options = self._options
        if options.delays or options.memory:
            raise LssmorError(
                "a second-order model with delays or memory needs [[terms]] in a TOML model file"
            )
        stiffness = "A" if "K" not in self._stored and "A" in self._stored else "K"
        M, K = self._structural("M"), self._structural(stiffness)
        damping = self._damping(M.shape[0])
        if options.damping == "none":
            self._unused = {
                name: x for name, x in self._unused.items() if name not in ("E", "K4", DISPLACED_C)
            }
        has_structural_damping = "K4" in self._stored and options.damping != "none"
        if has_structural_damping:
            K = K + 1j * self._structural("K4")
        if damping and options.rayleigh is not None:
            raise LssmorError(
                f"rayleigh is given, but {damping} is damping too: "
                "say damping='none' (--damping none) to drop it"
            )
        E = damping and self._structural(damping)
        self._stored = {name: item for name, item in self._stored.items() if name != damping}
        source = f"{damping} is the damping" if damping else "there is no damping"
        source = source if options.rayleigh is None else "the damping is Rayleigh's"
        if options.loss_factor or has_structural_damping:
            kind = "structural damping, as K + i K4" if has_structural_damping else "a loss factor"
            source = f"{source.replace('no damping', 'no viscous damping')}, with {kind}"
        self._notes.append(f"second order; {stiffness} is the stiffness, and {source}")
        self._labels = self.unknowns.labels(second_order=True)
        ports = self._ports(M.shape[0], derivatives=True)
        matrices = self._with_sums({"M": M, "K": K, "E": E, **ports})
        build = partial(
            second_order, rayleigh=options.rayleigh, loss_factor=options.loss_factor, labels=self._labels
        )
        base, absolute = options.base_acceleration, options.output_kind == _ABSOLUTE
        if self.unknowns.mesh is None and self.unknowns.doubt is None:
            return build(**matrices, base_acceleration=base, absolute_acceleration=absolute)
        # The deck knows best how the unknowns follow the base.
        check_only_input(base, matrices["B"])
        D = None if base is None else matrices.pop("D")
        return on_shaker(self.unknowns.described(build(**matrices)), base, absolute, D)

    def _with_sums(self, matrices: dict[str, Any]) -> dict[str, Any]:
        """The matrices with the terms of [[sums]] added.

        A matrix that is listed in its own sum counts once.
        """
        for into in dict.fromkeys(stem for stem, _, _ in self._options.sums):
            if into not in matrices:
                raise LssmorError(f"[[sums]] adds to {into}, but this model has only {', '.join(matrices)}")
            listed = [(name, scale) for stem, name, scale in self._options.sums if stem == into]
            base = matrices[into]
            parts = [] if base is None or into in dict(listed) else base if is_sum(base) else [(1, base)]
            matrices[into] = parts + [(scale, self._summand(into, name)) for name, scale in listed]
        return matrices

    def _summand(self, into: str, name: str) -> Any:
        if into in ("B", "C", "Cv", "Ca"):
            n = next(self._stored[key].value.shape[0] for key in "AMK" if key in self._stored)
            return self._port_term(name, n, into != "B")
        return self._required(name) if into == "D" else self._structural(name, into in "MK")

    def _damping(self, n: int) -> str | None:
        options, found = self._options, self._stored
        square = [
            name
            for name in ("E", "D", "C", DISPLACED_C)
            if name in found and found[name].value.shape == (n, n) and not found[name].tall
        ]
        other_output = (
            options.outputs is not None
            or options.collocated
            or DISPLACED_C in found
            or {"Cv", "Ca"} & set(found)
        )
        if options.damping == "none":
            if "D" in square and not self._could_be_feedthrough(n):
                del found["D"], self._unused["D"]
            return None
        if options.damping:
            return DISPLACED_C if options.damping == "C" and DISPLACED_C in found else options.damping
        if "E" in found and "E" not in square:
            return "E"  # of the wrong size, which building the system reports
        other_damping = len(square) > 1 or options.rayleigh is not None
        c_is_output = DISPLACED_C in found or (other_damping and not other_output)
        if "C" in square and c_is_output:
            square.remove("C")
        if "D" in square and "E" in square and self._could_be_feedthrough(n):
            square.remove("D")
        c_is_ambiguous = "C" in square and not other_output and "B" in found
        d_is_ambiguous = "D" in square and self._could_be_feedthrough(n)
        if len(square) > 1 or c_is_ambiguous or d_is_ambiguous:
            raise LssmorError(
                f"the shapes do not tell whether {' or '.join(square)} is the damping: say damping="
                f"'{square[0][0]}' or damping='none' (--damping), and choose outputs (--outputs) if C is"
            )
        return square[0] if square else None

    def _could_be_feedthrough(self, n: int) -> bool:
        return all(name in self._stored and self._stored[name].value.shape == (n, n) for name in "BC")

    def _ports(self, n: int, derivatives: bool = False) -> dict[str, Any]:
        options = self._options
        B: Any
        rates: dict[str, Any] = {
            name: self._port_term(name, n, True)
            for name in ("Cv", "Ca")
            if derivatives and name in self._stored
        }
        if options.base_acceleration is not None:
            B = None
            frame = "absolute" if options.output_kind == _ABSOLUTE else "relative to the base"
            self._notes.append(f"the input is the acceleration of the base, and the outputs are {frame}")
        elif options.input_terms and options.inputs is None:
            B = [(f, self._port_term(name, n, False)) for f, name in options.input_terms]
        elif options.inputs is not None:
            B = selection(self.unknowns, "inputs", options.inputs, options.base, n)
        elif (B := self._tall("B", n)) is None and (self._labels is None or options.collocated):
            raise LssmorError(
                "there is no input matrix B: choose degrees of freedom with inputs= and outputs= (--inputs, "
                "--outputs, --base), or name a file with B= (--matrix B=FILE)"
            )
        if options.outputs is not None:
            C = selection(self.unknowns, "outputs", options.outputs, options.base, n).T
        elif options.output_terms:
            C = [(f, self._port_term(name, n, True)) for f, name in options.output_terms]
        elif options.collocated:
            if options.input_terms:
                raise LssmorError("collocated needs one matrix B, not [[input_terms]]: give [[output_terms]]")
            C = B if isinstance(B, DistributedMatrix) else B.T
            self._notes.append("C is the transpose of B")
        elif (C := self._tall("C", n, output=True)) is not None:
            C = C if isinstance(C, DistributedMatrix) else C.T
        elif not rates and self._labels is None:
            raise LssmorError(
                "there is no output matrix C: take C = B^T with collocated=True (--collocated), choose "
                "degrees of freedom with outputs= (--outputs, --base), or name a file with C= "
                "(--matrix C=FILE)"
            )
        D = self._take("D")
        if isinstance(D, DistributedMatrix):
            D = sp.vstack(D.layout.comm.allgather(D.local))
        kind = OUTPUT_KINDS[options.output_kind or "displacement"][0]
        if kind != "C" and rates:
            raise LssmorError(f"output_kind is given, but {', '.join(rates)} says what is measured: drop one")
        return {"B": B, kind: C, "D": D, **rates}

    def _port_term(self, name: str, n: int, output: bool) -> Any:
        self._required(name)
        X = self._tall(name, n, output)
        return X.T if output and not isinstance(X, DistributedMatrix) else X

    def _tall(self, name: str, n: int, output: bool = False) -> Any:
        """B, or the transpose of C, whichever way round the file has it."""
        X = self._take(name)
        if X is None or isinstance(X, DistributedMatrix):
            return X
        X = X.reshape(-1, 1) if X.ndim < 2 else X.T if output and not self._stored[name].tall else X
        if X.shape[0] != n == X.shape[1]:
            self._notes.append(f"{name} was stored transposed")
            X = X.T
        return self.unknowns.tall(X)
