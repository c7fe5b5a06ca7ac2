"""The data of a system: H(s) = C(s) K(s)^-1 B(s) + D, where K, B and C are each a sum of terms."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from .._base import checks
from .._base.arrays import dense
from .._base.errors import LssmorError
from .._base.ranks import RowLayout, fail_together
from .coefficients import Named, Power, as_coefficient, degree_of, ranges_in, times
from .information import entries_of, fields_from
from .meaning.labels import Labels, checked_labels, is_label_list, rows_of, unit_columns
from .meaning.mesh import Mesh
from .meaning.record import Meaning
from .meaning.recovery import NodalValues, Recovery
from .operands import feedthrough, port_matrix, square_matrices
from .parameters.expressions import Expression, merged_ranges
from .validity import Validity

CUSTOM = "custom"
_MOST_DENSE_PORTS = 256
System = TypeVar("System", bound="SystemData")


@dataclass(frozen=True)
class Term:
    """One term of K, B, C or D: coefficient(s) times matrix."""

    name: str
    coefficient: Callable[..., Any]
    matrix: Any


@dataclass(frozen=True, eq=False, repr=False)
class SystemData:
    """The terms and descriptions of a system, as a frozen record. `of` builds one and `replace` changes it.

    With distributed matrices, B holds this rank's rows and C its columns.
    """

    square_terms: tuple[Term, ...]
    input_terms: tuple[Term, ...]
    output_terms: tuple[Term, ...]
    D: np.ndarray
    #: The terms of D if it depends on parameters, and otherwise empty. With terms, `D` is a zero matrix.
    feedthrough_terms: tuple[Term, ...]
    layout: RowLayout
    structure: str
    #: The numbers from which the structure makes its coefficients, such as the delays.
    structure_numbers: Mapping[str, Any]
    #: The lowest and highest value of each `Parameter`, in the order of the coordinates of their space.
    parameter_ranges: Mapping[str, tuple[float, float]]
    meaning: Meaning = field(default_factory=Meaning)
    validity: Validity = field(default_factory=Validity)
    #: The default for the argument `per_channel` of `reduce`, if the model's file gives one.
    per_channel: bool | None = None
    #: For a system from `parametrize`: the interpolation that `reduce` refines. Only applications read it.
    interpolation: Any = None
    #: For a model that several ranks computed together: this process's rank among them.
    rank: int | None = None
    #: The files that it, or its full model, was read from.
    files: tuple[Path, ...] = ()
    #: The entries of `info` that no other field holds. They are shown and saved, and steer nothing.
    information: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls: type[System],
        structure: str,
        parameters: Mapping[str, Any],
        layout: RowLayout,
        square: Sequence[Term],
        inputs: Sequence[Term],
        outputs: Sequence[Term],
        D: Any,
        labels: Any = None,
        *,
        needs_ports: bool = True,
    ) -> System:
        """Build a system from square terms that are checked already. The other arguments are checked here.

        A system with labels may have no inputs or no outputs, since it can be joined to one that has.
        """
        with fail_together(layout.comm):
            labels = checked_labels(labels, layout.n)
            names = [_names_of(terms) for terms in (inputs, outputs)]
            inputs = [_with_labels_resolved(term, labels, output=False) for term in inputs]
            outputs = [_with_labels_resolved(term, labels, output=True) for term in outputs]
        optional = labels is not None or not needs_ports
        # Errors name a matrix that the user gave, and E may be a default.
        reference = next((term.name for term in square if term.name != "E"), "E")
        inputs = _checked_ports(inputs, layout, reference, output=False, optional=optional)
        outputs = _checked_ports(outputs, layout, reference, output=True, optional=optional)
        with fail_together(layout.comm):
            groups = [
                tuple(
                    replace(term, coefficient=as_coefficient(term.name, term.coefficient)) for term in terms
                )
                for terms in (square, inputs, outputs)
            ]
            parts, D = feedthrough_of(D, outputs[0].matrix.shape[0], inputs[0].matrix.shape[1])
            ranges = ranges_of([term for terms in (*groups, parts) for term in terms])
        return cls._from_fields(
            *groups,
            D,
            parts,
            layout,
            structure,
            dict(parameters),
            ranges,
            Meaning(labels, input_names=names[0], output_names=names[1]),
        )

    @classmethod
    def _from_fields(cls: type[System], *values: Any, **named: Any) -> System:
        """Create a system from its fields, bypassing a subclass's constructor, which takes user matrices."""
        system = object.__new__(cls)
        SystemData.__init__(system, *values, **named)
        return system

    def _fields(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def replace(self: System, **changes: Any) -> System:
        """A copy with other values of these fields, which are not checked again."""
        return self._from_fields(**{**self._fields(), **changes})

    def with_meaning(self: System, **changes: Any) -> System:
        """A copy with other values of these fields of its `Meaning`."""
        return self.replace(meaning=replace(self.meaning, **changes))

    def with_validity(self: System, **changes: Any) -> System:
        """A copy with other values of these fields of its `Validity`."""
        return self.replace(validity=replace(self.validity, **changes))

    def described_as(self: System, other: SystemData) -> System:
        """A copy with the port names, modal damping, validity, `per_channel` and information of `other`."""
        kept = ("input_names", "output_names", "shakers", "modal_damping")
        return self.with_meaning(**{name: getattr(other.meaning, name) for name in kept}).replace(
            validity=other.validity,
            per_channel=other.per_channel,
            information={**self.information, **other.information},
        )

    def with_matrices(self: System, *groups: Sequence[Any]) -> System:
        """A system with the same coefficients and new matrices for K, B and C. It has no labels."""
        square, inputs, outputs = (
            [replace(term, matrix=A) for term, A in zip(terms, matrices, strict=True)]
            for terms, matrices in zip(self.groups, groups, strict=True)
        )
        layout, square = checked_terms(square)
        result = self.of(
            self.structure, self.parameters, layout, square, inputs, outputs, self.given_D, needs_ports=False
        )
        return result.replace(parameter_ranges=self.parameter_ranges)  # the same ones, in the same order

    def with_labels(self: System, labels: Any) -> System:
        """A copy whose unknowns have these labels, or none."""
        labels = checked_labels(labels, self.order)
        # What the nodes do must follow anew from the labels.
        return self.with_meaning(labels=labels, recovery=None, inertia=None)

    def with_terms(
        self: System, square: Sequence[Term], inputs: Sequence[Term], outputs: Sequence[Term], **others: Any
    ) -> System:
        """A copy with other terms of K, B and C, whose matrices are of the same sizes and need no check."""
        return self.replace(
            square_terms=tuple(square), input_terms=tuple(inputs), output_terms=tuple(outputs), **others
        )

    def without_structure(self: System) -> System:
        """A copy with the structure "custom", for terms that no longer have the form of the named one."""
        return self.replace(structure=CUSTOM, structure_numbers={})

    def outline(self: System) -> System:
        """A placeholder with the same coefficients and port counts, one unknown and zero matrices.

        It stands for a distributed system away from its ranks.
        """
        sizes = (1, 1), (1, self.n_inputs), (self.n_outputs, 1)
        matrices = ([np.zeros(size)] * len(terms) for terms, size in zip(self.groups, sizes, strict=True))
        return self.with_matrices(*matrices)

    def labelled(self: System, info: Mapping[str, Any], **origin: Any) -> System:
        """A copy with more entries in `info`, such as names for the ports.

        Parameters
        ----------
        info : mapping
            The entries. ``"inputs"`` and ``"outputs"`` are lists of names, which exports carry.
        **origin
            For lssmor's own use: attributes such as the `rank` and the `files` that the system came from.

        Returns
        -------
        StructuredSystem
        """
        changes = fields_from(info, self.meaning, self.validity)
        changes["information"] = {**self.information, **changes["information"]}
        of_meaning = {item.name: origin.pop(item.name) for item in fields(Meaning) if item.name in origin}
        return self.replace(**changes, **origin).with_meaning(**of_meaning)

    @property
    def labels(self) -> Labels | None:
        """The name "node:direction" of each unknown, or None if it has none."""
        return self.meaning.labels

    @property
    def mesh(self) -> Mesh | None:
        """The nodes, elements and node sets that its labels refer to, or None."""
        return self.meaning.mesh

    @property
    def input_names(self) -> tuple[str, ...] | None:
        """The name of each input, or None if none has one. An input without a name has an empty one."""
        return self.meaning.input_names

    @property
    def output_names(self) -> tuple[str, ...] | None:
        """The name of each output, or None if none has one. An output without a name has an empty one."""
        return self.meaning.output_names

    @property
    def recovery(self) -> Recovery:
        """The map to the nodes of its original parts, which for such a part its labels give."""
        known = self.meaning.recovery
        return known or Recovery.of(NodalValues.of(self.labels, self.order), is_lost=self.validity.is_reduced)

    @property
    def groups(self) -> tuple[tuple[Term, ...], ...]:
        return self.square_terms, self.input_terms, self.output_terms

    @property
    def all_terms(self) -> tuple[Term, ...]:
        return self.square_terms + self.input_terms + self.output_terms + self.feedthrough_terms

    @property
    def given_D(self) -> Any:
        """The feedthrough as the argument `D` of a builder: a matrix, or a list of (coefficient, matrix)."""
        return [(term.coefficient, term.matrix) for term in self.feedthrough_terms] or self.D

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The name of each `Parameter` in it, with its lowest and highest value."""
        return dict(self.parameter_ranges)

    @property
    def order(self) -> int:
        """The number of unknowns."""
        return self.layout.n

    @property
    def n_inputs(self) -> int:
        """The number of inputs, which is that of the columns of B."""
        return self.input_terms[0].matrix.shape[1]

    @property
    def n_outputs(self) -> int:
        """The number of outputs, which is that of the rows of C."""
        return self.output_terms[0].matrix.shape[0]

    @property
    def terms(self) -> tuple[tuple[Callable[..., Any], Any], ...]:
        """The pairs (f_i, A_i) of K(s)."""
        return tuple((term.coefficient, term.matrix) for term in self.square_terms)

    @property
    def matrices(self) -> Mapping[str, Any]:
        """Every matrix under the name that the structure gives it."""
        square = {term.name: term.matrix for term in self.square_terms}
        parts = {term.name: term.matrix for term in self.feedthrough_terms}
        return MappingProxyType({**square, **self._port_matrices, **parts, "D": self.D})

    @cached_property
    def _port_matrices(self) -> dict[str, Any]:
        """The matrices of B and C by name. They are dense, unless they were sparse and have many ports."""
        ports = {term.name: term.matrix for term in self.input_terms + self.output_terms}
        for terms, count in ((self.input_terms, self.n_inputs), (self.output_terms, self.n_outputs)):
            for term in terms if count <= _MOST_DENSE_PORTS else ():
                ports[term.name] = dense(term.matrix)
                ports[term.name].flags.writeable = False
        return ports

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The structure's numbers: `tau` of the delays, `gamma` of the kernels, `rayleigh`, `loss_factor`."""
        return MappingProxyType(self.structure_numbers)

    @property
    def info(self) -> Mapping[str, Any]:
        """How a reduced model was made (band, tol, error_estimate, converged), and what `load` assumed."""
        return MappingProxyType(
            {**entries_of(self.meaning, self.validity, self.per_channel), **self.information}
        )

    @property
    def has_real_matrices(self) -> bool:
        """Whether every matrix is real. A coefficient may still be complex."""
        return self.D.dtype.kind != "c" and all(term.matrix.dtype.kind != "c" for term in self.all_terms)

    @property
    def is_real(self) -> bool:
        """Whether H(conj s) = conj H(s) is known from the named coefficients and the matrices."""
        return self.has_real_matrices and not any(
            getattr(term.coefficient, "scale", 0).imag for term in self.all_terms
        )


def check_system(system: Any, name: str = "system") -> None:
    if not isinstance(system, SystemData):
        hint = "; pass result.rom" if hasattr(system, "rom") else ""
        module = type(system).__module__
        if module.startswith(("control.", "pymor.", "scipy.signal.")):
            hint = f"; convert it by lssmor.from_{module.partition('.')[0]}"
        elif isinstance(system, str | Path):
            hint = "; read the file by lssmor.load"
        raise LssmorError(f"{name} must be a StructuredSystem, got {type(system).__name__}{hint}")


def check_fixed(system: System) -> System:
    """Return the system, or raise LssmorError if it has parameters without values."""
    if names := list(system.ranges):
        raise LssmorError(
            f"the parameter {names[0]!r} has no value: use system.at({', '.join(f'{x}=...' for x in names)})"
        )
    return system


def check_ports(system: System) -> System:
    """Return the system, or raise LssmorError if it has no inputs or no outputs."""
    for count, kind, name in ((system.n_inputs, "inputs", "B"), (system.n_outputs, "outputs", "C")):
        if not count:
            raise LssmorError(
                f"the system has no {kind}: give it {name} ({kind}= in load, --{kind} in the command), or "
                "assemble it with a part that has some"
            )
    return system


def check_damping_is_applied(system: System) -> System:
    """Return the system, or raise LssmorError if it has a modal damping that no matrix holds yet."""
    if ratio := system.meaning.modal_damping:
        raise LssmorError(
            f"the model's file gives it a modal damping of {ratio:g}, and modal damping needs the modes: "
            "reduce the model, and use the reduced one, which has that damping as a matrix"
        )
    return system


def ranges_of(terms: Sequence[Term]) -> dict[str, tuple[float, float]]:
    """The range of each parameter in these terms."""
    return merged_ranges(parameter for term in terms for parameter in ranges_in(term.coefficient))


def feedthrough_of(D: Any, outputs: int, inputs: int) -> tuple[tuple[Term, ...], np.ndarray]:
    """The fields `feedthrough_terms` and `D` for a matrix or a sum. Terms without parameters are added up."""
    if not is_sum(D):
        return (), feedthrough(D, outputs, inputs)
    terms = tuple(
        Term(f"D_{k + 1}", as_coefficient("D", f), feedthrough(X, outputs, inputs))
        for k, (f, X) in enumerate(checks.pairs("D", D, "(f, matrix)"))
    )
    if any(degree_of(term.coefficient) != 0 for term in terms):
        raise LssmorError("D cannot depend on s: its coefficients must be numbers or Parameters")
    if any(ranges_in(term.coefficient) for term in terms):
        return terms, feedthrough(None, outputs, inputs)
    return (), feedthrough(sum(term.coefficient(0) * term.matrix for term in terms), outputs, inputs)


def checked_terms(terms: Sequence[Term]) -> tuple[RowLayout, list[Term]]:
    matrices, layout = square_matrices({term.name: term.matrix for term in terms})
    return layout, [replace(term, matrix=matrices[term.name]) for term in terms]


def port_terms(B: Any, C: Any, Cv: Any = None, Ca: Any = None) -> tuple[list[Term], list[Term]]:
    """The terms of B, and those of C + s Cv + s^2 Ca.

    Each argument is a matrix or a sum. C may be left out if Cv or Ca is given.
    """
    derivatives = [(name, X, k) for name, X, k in (("Cv", Cv, 1), ("Ca", Ca, 2)) if X is not None]
    outputs = [term for name, X, k in [("C", C, 0), *derivatives] for term in summands(name, Power(k), X)]
    return summands("B", Power(0), B), outputs


def summands(name: str, coefficient: Named, value: Any) -> list[Term]:
    """The terms of `coefficient` times a matrix or a sum [(f, matrix), ...], named X, X2, X3, ..."""
    if not is_sum(value):
        return [Term(name, coefficient, value)]
    pairs = checks.pairs(name, value, "(f, matrix)")
    return [
        Term(label, times(coefficient, as_coefficient(label, f)), X)
        for label, (f, X) in zip(numbered(name, len(pairs)), pairs, strict=True)
    ]


def is_sum(value: Any) -> bool:
    """Whether the value is a sum [(f, matrix), ...], rather than a matrix written as nested lists."""
    return isinstance(value, list | tuple) and any(map(_is_summand, value))


def _is_summand(item: Any) -> bool:
    """Whether the item is a pair (f, matrix), rather than a row of a matrix."""
    if not isinstance(item, list | tuple) or len(item) != 2:
        return False
    f, matrix = item
    is_number_times_matrix = np.isscalar(f) and not np.isscalar(matrix)
    return callable(f) or isinstance(f, Expression) or is_number_times_matrix


def numbered(stem: str, count: int) -> list[str]:
    """Names for `count` matrices, such as A_tau, A_tau2, A_tau3."""
    return [stem + (str(k + 1) if k else "") for k in range(count)]


def _names_of(terms: Sequence[Term]) -> tuple[str, ...] | None:
    """Ports that were given as one list of labels are named after them."""
    given = [term for term in terms if term.matrix is not None]
    if len(given) != 1 or not is_label_list(given[0].matrix):
        return None
    return tuple(map(str, Labels.parse(given[0].name, given[0].matrix)))


def _with_labels_resolved(term: Term, labels: Labels | None, output: bool) -> Term:
    """The term of B or C, with a list of labels replaced by the matrix of one port on each of them."""
    if not is_label_list(term.matrix):
        return term
    columns = unit_columns(rows_of(term.name, term.matrix, labels), len(labels or ()))
    return replace(term, matrix=columns.T if output else columns)


def _is_left_out(matrix: Any, output: bool) -> bool:
    shape = getattr(matrix, "shape", ())
    return matrix is None or (len(shape) == 2 and shape[0 if output else 1] == 0)


def _checked_ports(
    terms: Sequence[Term], layout: RowLayout, reference: str, output: bool, optional: bool
) -> list[Term]:
    """The terms of B or of C with checked matrices, and a zero matrix for each that is left out.

    If all are left out and they are `optional`, the system has no such ports.
    """
    if optional and all(_is_left_out(term.matrix, output) for term in terms):
        rows = len(layout.rows)
        return [replace(term, matrix=np.zeros((0, rows) if output else (rows, 0))) for term in terms]
    given = [term for term in terms if term.matrix is not None] or terms
    matrices = {
        term.name: port_matrix(term.name, term.matrix, layout, reference, output=output) for term in given
    }
    first, shape = given[0].name, matrices[given[0].name].shape
    axis, unit = (0, "rows") if output else (1, "columns")
    for name, X in matrices.items():
        if X.shape != shape:
            raise LssmorError(f"{name} has {X.shape[axis]} {unit}, but {first} has {shape[axis]}")
    zero = sp.csr_array(shape) if sp.issparse(matrices[first]) else np.broadcast_to(0.0, shape)
    return [replace(term, matrix=matrices.get(term.name, zero)) for term in terms]
