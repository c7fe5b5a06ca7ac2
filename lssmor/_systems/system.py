"""The one class for full and reduced models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._analysis.frequency.gradients import response_gradient
from .._analysis.frequency.response import frequency_response
from .._analysis.frequency.state_response import state_response
from .._analysis.modes.gradients import frequency_gradient
from .._analysis.modes.search import Modes, modes
from .._analysis.random_vibration import response_psd, rms
from .._analysis.stability.passivity import is_passive
from .._analysis.stability.poles import is_stable, poles
from .._analysis.transient.simulate import DEFAULT_TOL, Settings, simulate, unit_response
from .._base import checks
from .._base.errors import LssmorError
from .._base.progress import simulation_reporter
from .._base.units import band_edges
from .._model.fixing import fixed, varying_names, warn_outside
from .._model.parameters.expressions import checked_values
from .._model.shaker import warn_of_shared_shakers
from .._model.system import (
    CUSTOM,
    SystemData,
    Term,
    check_damping_is_applied,
    check_fixed,
    check_ports,
    checked_terms,
    port_terms,
)
from .._statespace.causal import causal_form, warn_beyond_tables
from .._statespace.linearise import to_first_order
from .campbell import Campbell, campbell
from .exports import to_control, to_pymor, to_scipy
from .fields import field
from .keywords import check_can_take_values, takes_values
from .summary import system_html


class StructuredSystem(SystemData):
    """A linear model, full or reduced: H(s) = (C + s Cv + s^2 Ca) K(s)^-1 B + D with K(s) = sum f_i(s) A_i.

    It is immutable. The matrices are copied and widened to double precision. For the usual structures
    there are shorter ways to build one: `first_order`, `second_order`, `delay`, `integro_differential`
    and `load`.

    Parameters
    ----------
    terms : list of (coefficient, matrix)
        The pairs (f_i, A_i). A coefficient is a number, a `Parameter`, one of `lssmor.coefficients`, or any
        function of one complex s. The matrices are square, and dense, sparse or distributed.
    B : matrix
        A column for each input. It may also be a list of pairs as `terms` is, or a list of labels. If the
        matrices are distributed, it holds this rank's rows.
    C, Cv, Ca : matrix
        A row for each output, on the unknowns and on their first and second derivative. They take the same
        forms as B, and any one of them is enough.
    D : matrix, optional
        The feedthrough from the inputs to the outputs.
    labels : list of str, optional
        A name "node:direction" for each unknown. With labels, B and C may be left out.

    Attributes
    ----------
    structure : str
        "first-order", "second-order", "delay", "integro-differential", a registered name, or "custom".
    D : ndarray
        The feedthrough, of shape (outputs, inputs).
    labels : sequence of str, or None
        The names of the unknowns, if it has any.
    mesh : Mesh, or None
        The nodes, elements and node sets, if `load` was given them. They follow it through every operation.

    Raises
    ------
    LssmorError
        If the matrices do not fit together, or hold anything but finite numbers.

    Examples
    --------
    >>> from lssmor.coefficients import Power
    >>> oscillator = lssmor.StructuredSystem([(Power(2), 1.0), (Power(1), 0.2), (4, 1.0)], B=1, C=1)
    >>> print(oscillator.transfer_function([0]).real)
    [[[0.25]]]
    """

    def __init__(
        self,
        terms: Sequence[tuple[Any, Any]],
        B: Any = None,
        C: Any = None,
        D: Any = None,
        Cv: Any = None,
        *,
        Ca: Any = None,
        labels: Any = None,
        **unknown: Any,
    ) -> None:
        checks.no_unknown_options("StructuredSystem", unknown)
        given = checks.pairs("terms", terms, "(f, A)")
        square = checked_terms([Term(f"A{i + 1}", f, A) for i, (f, A) in enumerate(given)])
        checked = SystemData.of(CUSTOM, {}, *square, *port_terms(B, C, Cv, Ca), D, labels)
        super().__init__(**SystemData._fields(checked))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a StructuredSystem is immutable: build a new one to change {name}")

    @property
    def B(self) -> Any:
        """The input matrix, of shape (order, inputs)."""
        return self.matrices["B"]

    @property
    def C(self) -> Any:
        """The output matrix, of shape (outputs, order)."""
        return self.matrices["C"]

    @property
    def Cv(self) -> Any:
        """The output matrix on the velocities, or None."""
        return self.matrices.get("Cv")

    @property
    def Ca(self) -> Any:
        """The output matrix on the accelerations, or None."""
        return self.matrices.get("Ca")

    @property
    def varying(self) -> tuple[str, ...]:
        """The names of the parameters that are declared to change in time."""
        return tuple(varying_names(self))

    def at(self, /, **values: float) -> StructuredSystem:
        """An ordinary system of the same structure, with a number for each parameter.

        Parameters
        ----------
        **values : float
            The value of each parameter, by its name. A reduced model warns of one outside its range.

        Returns
        -------
        StructuredSystem

        Raises
        ------
        LssmorError
            If a parameter is unknown or has no value.
        """
        arrays = checked_values(self.ranges, values)
        if several := [name for name, x in arrays.items() if x.size != 1]:
            raise LssmorError(f"at takes one value of {several[0]!r}; transfer_function takes many")
        outside = warn_outside(self, arrays)
        numbers = {name: x.item() for name, x in arrays.items()}
        system = fixed(self, numbers)
        if numbers and self.validity.is_reduced:
            # An export records these beside the error of the reduction.
            return system.labelled({"fixed_at": numbers}).with_validity(outside_ranges=tuple(outside))
        return system

    def field(self, x: Any, kind: str | None = None) -> np.ndarray:
        """The values that a state of this model has at every node of its mesh, along the global axes.

        It undoes every reduction, placement, tie and assembly that led to the model, and the constraints of
        its decks. Held directions are 0. After a distributed reduction all ranks must call it.

        Parameters
        ----------
        x : array_like, shape (order,) or (order, k)
            The unknowns of this model, such as a static solution or mode shapes.
        kind : str, optional
            "displacement", "rotation", or a scalar such as "temp". By default it is the displacements, or
            else the one field that the nodes have.

        Returns
        -------
        ndarray
            A row for each of ``mesh.points``, with three columns for a vector. Several states add a last
            axis. A model without a mesh gives the unknowns of its full model, or of its parts in a row.
            If only some parts of an assembly have a mesh, the rows are those of their nodes alone.

        Raises
        ------
        LssmorError
            If `x` has the wrong shape, or the model was reduced and then saved without ``fields=True``.

        Warns
        -----
        LssmorWarning
            If the values of some nodes are not known. They get zeros.

        Examples
        --------
        >>> rod = lssmor.first_order(A=[[-2, 1], [1, -2]], B=[1, 1], C=[1, 1])
        >>> rom = lssmor.reduce(rod, (0, 10)).rom
        >>> print(rom.order, rom.field(rom.state_response(0)[0, :, 0].real).round(6))
        1 [1. 1.]
        """
        return field(self, x, kind)

    def transfer_function(self, s: Any, solver: Any = "auto", **values: Any) -> np.ndarray:
        """The transfer function H at complex points s. The response at omega rad/s is that at s = 1j * omega.

        Parameters
        ----------
        s : array_like, shape (k,)
            The points.
        solver : str or ShiftedSolver
            The backend that factorises K(s).
        **values : array_like
            The value of each parameter, by its name. Arrays of values are broadcast together.

        Returns
        -------
        ndarray, shape (k, outputs, inputs)
            With arrays of values, their shape comes first.

        Raises
        ------
        SingularShiftError
            If a point is a pole.

        Examples
        --------
        >>> lag = lssmor.first_order(A=-1, B=1, C=1)
        >>> print(lag.transfer_function([1j]))
        [[[0.5-0.5j]]]
        """
        check_damping_is_applied(check_ports(self))
        H = frequency_response(self, s, solver, values)
        if np.size(s):
            warn_beyond_tables(self, float(np.abs(s).min()), float(np.abs(s).max()))
        return H

    def gradient(self, s: Any, solver: Any = "auto", **values: Any) -> dict[str, np.ndarray]:
        """The derivative of H by each parameter, from one more solve at each point.

        It is exact for arithmetic with parameters, for `lssmor.coefficients` and for the interpolation of
        `parametrize`. A coefficient that is a function of your own is differentiated numerically.

        Parameters
        ----------
        s : complex or array_like of shape (k,)
            The points. The frequency omega in rad/s is s = 1j * omega.
        solver : str or ShiftedSolver, optional
            The backend, as for `transfer_function`.
        **values : float or array_like
            The value of each parameter. Arrays are broadcast together, and their shape comes first.

        Returns
        -------
        dict
            For the name of each parameter, an array in the shape that `transfer_function` returns.

        Raises
        ------
        LssmorError
            If a parameter has no value, or if the derivative does not exist at one of the points.

        Examples
        --------
        >>> k = lssmor.Parameter("k", 1, 5)
        >>> spring = lssmor.second_order(M=[[1.0]], K=[(k, [[1.0]])], B=[1.0], C=[1.0])
        >>> print(spring.gradient(0, k=2)["k"].real)
        [[[-0.25]]]
        """
        return response_gradient(check_damping_is_applied(self), s, solver, values)

    @takes_values
    def frequency_gradient(
        self, modes: Any, /, solver: Any = "auto", **values: float
    ) -> dict[str, np.ndarray]:
        """The derivative of each natural frequency by each parameter.

        Parameters
        ----------
        modes : Modes
            What ``system.at(**values).modes(band)`` returned.
        solver : str or ShiftedSolver, optional
            The backend. Only a model with unsymmetric matrices needs solves.
        **values : float
            The value of each parameter.

        Returns
        -------
        dict
            For the name of each parameter, the derivatives of ``modes.frequencies``, in their unit. The
            copies of a repeated frequency get the slopes that they have as the parameter rises, smallest
            first.

        Raises
        ------
        LssmorError
            If the modes are not those of this system at these values.

        Examples
        --------
        >>> k = lssmor.Parameter("k", 1, 5)
        >>> spring = lssmor.second_order(M=[[1.0]], K=[(k, [[1.0]])], B=[1.0], C=[1.0])
        >>> print(spring.frequency_gradient(spring.at(k=4).modes((0, 10)), k=4)["k"])
        [0.25]
        """
        return frequency_gradient(self, modes, solver, values)

    @takes_values
    def simulate(
        self,
        t: Any,
        u: Any,
        solver: Any = "auto",
        *,
        return_states: bool = False,
        x0: Any = None,
        forces: Any = None,
        tol: float | None = DEFAULT_TOL,
        progress: Any = None,
        **values: Any,
    ) -> Any:
        """The response in time to an input.

        The times `t` are where the output is wanted, and do not set its accuracy. A small linear model is
        stepped exactly. Any other takes the steps that `tol` needs, and warns if it cannot meet it.

        Parameters
        ----------
        t : array_like
            The rising times, of which the first is the start. Stamps of a uniform grid that were rounded, as
            in a CSV file, count as that grid.
        u : array_like of shape (len(t), inputs), function or None
            Samples, which are joined by straight lines; a function u(t), which may jump; a constant for each
            input; or None for zero.
        solver : str or ShiftedSolver
            The backend. Naming one makes even a small model take its steps through it.
        return_states : bool
            Whether to return the states too. `tol` then holds for them as well.
        x0 : array_like or "steady", optional
            The first state, or the equilibrium under the first input. By default the model starts from rest.
            A second-order model also takes the pair (displacements, velocities), of which one may be 0.
            `Reduction.restrict` turns a full model's state into a reduced one's.
        forces : list of (labels, law), optional
            Nonlinear loads on the labelled unknowns. ``law(t, x, v)`` gets their values and their derivatives
            in time, and returns the load on each, which acts as B u does. It is also called for trial steps,
            so it must not keep a memory of its own.
        tol : float or None
            The error allowed in each output, as a share of its peak. None takes one step of order three for
            each interval of `t` and checks nothing, which is the cheapest way through a large model.
        progress : bool, function or None
            None shows a long simulation on a terminal, and True and False force it. A function gets the count
            of the pass through time and the share of that pass which is done.
        **values : float, function or array_like
            The value of each parameter: a number, a function of time, or a sample for each time. One that
            changes should have been declared with ``varying=True``, and else it warns.

        Returns
        -------
        y : ndarray, shape (len(t), outputs)
        x : ndarray, shape (len(t), order)
            Only with `return_states`.

        Raises
        ------
        LssmorError
            If the model has no causal response, or the response overflows. If a law raises, returns the wrong
            shape or NaN, or does not converge, the error names the time.

        Examples
        --------
        >>> lag = lssmor.first_order(A=-1, B=1, C=1)
        >>> print(lag.simulate([0, 1, 2], lambda t: t < 1).ravel().round(4))
        [0.     0.6321 0.2325]
        >>> mass = lssmor.second_order(M=1, E=2, K=1, B=1, C=1, labels=["1:1"])
        >>> spring = (["1:1"], lambda t, x, v: -(x**3))
        >>> print(mass.simulate([0, 30], lambda t: 2, forces=[spring])[-1].round(4))
        [1.]
        """
        check_can_take_values(self, self.simulate)
        with simulation_reporter(progress, self.layout.comm) as report:
            settings = Settings(solver, tol, report)
            return simulate(
                check_damping_is_applied(self),
                t,
                u,
                settings,
                x0=x0,
                forces=forces,
                values=values,
                keep_states=return_states,
            )

    @takes_values
    def step_response(
        self,
        t: Any,
        solver: Any = "auto",
        *,
        tol: float | None = DEFAULT_TOL,
        progress: Any = None,
        **values: float,
    ) -> np.ndarray:
        """The response to a unit step at t[0] in each input.

        Parameters
        ----------
        t : array_like
            The rising times at which the output is wanted.
        solver, tol, progress
            As for `simulate`.
        **values : float
            The value of each parameter, as for `at`.

        Returns
        -------
        ndarray, shape (len(t), outputs, inputs)

        Raises
        ------
        LssmorError
            If the model has no causal response, or the response overflows.

        Examples
        --------
        >>> lag = lssmor.first_order(A=-1, B=1, C=1)
        >>> print(lag.step_response([0, 1]).ravel().round(4))
        [0.     0.6321]
        """
        with simulation_reporter(progress, self.layout.comm) as report:
            return unit_response(
                check_ports(_damped_at(self, values)), t, Settings(solver, tol, report), impulse=False
            )

    @takes_values
    def impulse_response(
        self,
        t: Any,
        solver: Any = "auto",
        *,
        tol: float | None = DEFAULT_TOL,
        progress: Any = None,
        **values: float,
    ) -> np.ndarray:
        """The response to a unit impulse at t[0] in each input, less any impulse in the output itself.

        Parameters
        ----------
        t : array_like
            The rising times at which the output is wanted.
        solver, tol, progress
            As for `simulate`.
        **values : float
            The value of each parameter, as for `at`.

        Returns
        -------
        ndarray, shape (len(t), outputs, inputs)

        Raises
        ------
        LssmorError
            If the model has no causal response, or the response overflows.

        Examples
        --------
        >>> lag = lssmor.first_order(A=-1, B=1, C=1)
        >>> print(lag.impulse_response([0, 1]).ravel().round(4))
        [1.     0.3679]
        """
        with simulation_reporter(progress, self.layout.comm) as report:
            return unit_response(
                check_ports(_damped_at(self, values)), t, Settings(solver, tol, report), impulse=True
            )

    @takes_values
    def state_response(self, s: Any, solver: Any = "auto", **values: float) -> np.ndarray:
        """The harmonic response of all unknowns, K(s)^-1 B.

        Parameters
        ----------
        s : complex or array_like, shape (k,)
            The points, 1j * omega for angular frequencies omega.
        solver : str or ShiftedSolver, optional
            The backend. A distributed one returns this rank's rows.
        **values : float
            The value of each parameter, as for `at`.

        Returns
        -------
        ndarray of complex, shape (k, order, inputs)

        Raises
        ------
        LssmorError
            If K(s) is singular at a point, the system has no inputs, or a parameter has no value.
        """
        return state_response(_damped_at(self, values), s, solver)

    @takes_values
    def modes(self, band: Any, unit: str = "rad/s", solver: Any = "auto", **values: float) -> Modes:
        """The natural frequencies, damping ratios and shapes in a band, for a model of any size.

        It takes first-order and second-order models, also free, rotating or unsymmetric ones.

        Parameters
        ----------
        band : (low, high)
            The frequencies to search. A band from 0 includes the rigid motions.
        unit : {"rad/s", "hz"}, optional
            That of the band and of the frequencies.
        solver : str or ShiftedSolver, optional
            The backend.
        **values : float
            The value of each parameter, as for `at`.

        Returns
        -------
        Modes

        Raises
        ------
        LssmorError
            If K(s) has terms other than 1, s and s^2, a parameter has no value, or the band holds thousands
            of modes.

        Examples
        --------
        >>> chain = lssmor.second_order(M=np.eye(2), K=[[5, -4], [-4, 5]], B=[1, 0], C=[1, 0])
        >>> print(chain.modes((0, 10)).frequencies.round(6))
        [1. 3.]
        """
        return modes(_at(self, values), band, unit, solver)

    @takes_values
    def campbell(self, /, band: Any, unit: str = "rad/s", solver: Any = "auto", **values: Any) -> Campbell:
        """The modes over one parameter, each followed by its shape through crossings.

        Parameters
        ----------
        band, unit, solver
            As in `modes`.
        **values : float or array_like
            A vector of values for one parameter, close enough for the shapes to change little, and a number
            for each other one.

        Returns
        -------
        Campbell

        Raises
        ------
        LssmorError
            As `modes` does, or if not exactly one parameter has several values.
        """
        return campbell(self, band, unit, solver, values)

    @takes_values
    def rms(
        self, frequencies: Any, psd: Any, unit: str = "rad/s", solver: Any = "auto", **values: float
    ) -> np.ndarray:
        """The root mean square of each output under stationary random inputs.

        The integral is refined around each resonance, however narrow it is beside the table's steps.

        Parameters
        ----------
        frequencies : array_like, shape (k,)
            The ascending break points of the spectrum, which is zero outside them. A frequency that comes
            twice makes a step.
        psd : array_like
            The one-sided power spectral density per `unit`, joined by straight lines on log-log axes. With
            the shape (k,) or (k, inputs) the inputs are independent. The shape (k, inputs, inputs) gives
            their cross-densities S, and the outputs then have the densities of H S H^H.
        unit : {"rad/s", "hz"}, optional
            That of the frequencies, and that per which the density is given.
        solver : str or ShiftedSolver, optional
            The backend.
        **values : float
            The value of each parameter, as for `at`.

        Returns
        -------
        ndarray, shape (outputs,)

        Raises
        ------
        LssmorError
            If the table is malformed, a resonance within it has no damping, or the order is above 3000.

        Examples
        --------
        >>> oscillator = lssmor.second_order(M=[[1]], E=[[1e-3]], K=[[1]], B=[1], C=[1])
        >>> print(oscillator.rms([1e-3, 1e3], [1, 1]).round(1))  # the root of pi / (2 E K)
        [39.6]
        """
        warn_of_shared_shakers(self, psd)
        return rms(_damped_at(self, values), frequencies, psd, unit, solver)

    @takes_values
    def response_psd(
        self,
        frequencies: Any,
        psd: Any,
        unit: str = "rad/s",
        solver: Any = "auto",
        *,
        at: Any = None,
        **values: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The power spectral density of each output under stationary random inputs.

        Parameters
        ----------
        frequencies, psd, unit, solver
            As in `rms`.
        at : array_like, optional
            The frequencies at which it is wanted. By default they are chosen to resolve every peak.
        **values : float
            The value of each parameter, as for `at`.

        Returns
        -------
        frequencies : ndarray, shape (points,)
        densities : ndarray, shape (points, outputs)
            One-sided, and per `unit`.

        Raises
        ------
        LssmorError
            As `rms` does. With `at`, the model may have any order.
        """
        warn_of_shared_shakers(self, psd)
        return response_psd(_damped_at(self, values), frequencies, psd, unit, solver, at)

    @takes_values
    def poles(self, **values: float) -> np.ndarray:
        """The poles: the finite roots of det K(s), found by dense methods.

        A delay system has infinitely many, and gives all that lie right of some vertical line. A model with
        fractional or tabulated terms gives those of its `causal_fit`, whose relaxation rates are among them.

        Parameters
        ----------
        **values : float
            The value of each parameter, as for `at`.

        Returns
        -------
        ndarray
            The complex poles in rad/s, the rightmost first.

        Raises
        ------
        LssmorError
            Above order 3,000, for a delay on the highest derivative or in an algebraic equation, and where
            a coefficient needs a fit but the model has no band.

        Examples
        --------
        >>> print(lssmor.second_order(M=1, E=2, K=5, B=1, C=1).poles().round(6))
        [-1.+2.j -1.-2.j]
        """
        return poles(causal_form(_damped_at(self, values)))

    @takes_values
    def is_stable(self, **values: float) -> bool:
        """Whether every pole lies left of the imaginary axis. One within rounding of the axis does not.

        Parameters
        ----------
        **values : float
            The value of each parameter, as for `at`.

        Returns
        -------
        bool

        Raises
        ------
        LssmorError
            Where it cannot tell, as for `poles`.
        """
        return is_stable(causal_form(_damped_at(self, values)))

    @takes_values
    def is_passive(self, **values: float) -> bool:
        """Whether it generates no power at any frequency, with u^T y as the power that it takes in.

        Parameters
        ----------
        **values : float
            The value of each parameter, as for `at`.

        Returns
        -------
        bool

        Raises
        ------
        LssmorError
            If the numbers of inputs and outputs differ, or it cannot tell.
        """
        return is_passive(check_ports(_damped_at(self, values)))

    @takes_values
    def causal_fit(
        self, band: Any = None, *, unit: str = "rad/s", tol: float | None = None, **values: float
    ) -> StructuredSystem:
        """The model with a stable, causal fit in place of each coefficient that has no time-domain form.

        Those are tables, fractional terms, square roots and Python functions. `simulate` and `poles` make
        this fit by themselves for a reduced model, on the band that it was reduced for. Call it to see its
        error, to simulate a full model, or to convert a model to first order.

        Parameters
        ----------
        band : (float, float), optional
            Where the fit must hold. By default the reduced model's band, or else the range of each table.
        unit : {"rad/s", "hz"}
            The unit of `band`.
        tol : float, optional
            The relative error of a coefficient above which it warns. The fit aims at a tenth of it. By
            default the reduced model's tolerance, or else 1e-4.
        **values : float
            The value of each parameter, as for `at`.

        Returns
        -------
        StructuredSystem
            Its ``info["fit_error"]`` is the largest relative error of a coefficient on the band. It is the
            model itself if there is nothing to fit.

        Raises
        ------
        LssmorError
            If there is no band, or no stable fit comes within 20%.

        Examples
        --------
        >>> from lssmor.coefficients import Power
        >>> system = lssmor.StructuredSystem([(Power(0.5), 1.0), (1, 1.0)], B=1, C=1)
        >>> print(system.causal_fit((0.1, 100)).info["fit_error"] < 1e-4)
        True
        """
        limits = None if band is None else band_edges(band, unit)
        tol = None if tol is None else checks.real_number("tol", tol, minimum=0, strict=True)
        return causal_form(self.at(**values) if values else self, limits, tol)

    @takes_values
    def to_first_order(self, *, pade: int | None = None, **values: float) -> StructuredSystem:
        """A first-order system with the same transfer function.

        Its unknowns are x and its derivatives, such as the displacements and then the velocities. Those
        include each derivative that an output reads, so an acceleration output makes E singular. The states
        of memory terms, of Pade approximations and of filters on the ports come last.

        Parameters
        ----------
        pade : int, optional
            The degree of the Pade approximation of each delay. A model with delays needs it.
        **values : float
            The value of each parameter, as for `at`.

        Returns
        -------
        StructuredSystem

        Raises
        ------
        LssmorError
            For a fractional or tabulated term, which has no exact form: convert the `causal_fit`.
        """
        return to_first_order(_damped_at(self, values), pade)

    @takes_values
    def to_control(self, *, pade: int | None = None, **values: float) -> Any:
        """The model in the dense state-space form of python-control.

        Its states are those that `to_scipy` describes: the model's own wherever E or M is regular.

        Parameters
        ----------
        pade : int, optional
            The degree of the Pade approximation of each delay. A model with delays needs it.
        **values : float
            The value of each parameter, as for `at`.

        Returns
        -------
        control.StateSpace

        Raises
        ------
        LssmorError
            Above order 5,000, or if the model is complex or improper.
        """
        return to_control(check_ports(_damped_at(self, values)), pade)

    @takes_values
    def to_scipy(self, *, pade: int | None = None, **values: float) -> Any:
        """The model in the dense state-space form of scipy.signal.

        Where E is regular the states are the model's own, as in `simulate` and from `Reduction.restrict`.
        For a second-order model with a regular M they are the displacements and then the velocities, which
        is ``x0.ravel()``. The states of memory terms and of Pade approximations follow, and start at 0.
        An input that is differentiated makes x jump with it, and the states then leave that jump out.

        Where E or M is singular, at any index, the algebraic unknowns are eliminated. The states are then
        fewer, and are mixtures of the unknowns: start from rest, or use `simulate`.

        Parameters
        ----------
        pade : int, optional
            The degree of the Pade approximation of each delay. A model with delays needs it.
        **values : float
            The value of each parameter, as for `at`.

        Returns
        -------
        scipy.signal.StateSpace

        Raises
        ------
        LssmorError
            Above order 5,000, or if the model is improper: its response grows with frequency without bound.
        """
        return to_scipy(check_ports(_damped_at(self, values)), pade)

    @takes_values
    def to_pymor(self, **values: float) -> Any:
        """The model as one of pyMOR's.

        Parameters
        ----------
        **values : float
            The value of each parameter, as for `at`.

        Returns
        -------
        SecondOrderModel, LinearDelayModel or LTIModel
            The first two for those structures, and else the last.

        Raises
        ------
        LssmorError
            If pyMOR is not installed, or the model has no form there.
        """
        return to_pymor(check_ports(_damped_at(self, values)))

    def _repr_html_(self) -> str:
        return system_html(self)

    def __repr__(self) -> str:
        return (
            f"<StructuredSystem: {self.structure}, order {self.order}, "
            f"{self.n_inputs} inputs, {self.n_outputs} outputs{''.join(f', {name}' for name in self.ranges)}>"
        )


def _at(system: StructuredSystem, values: Mapping[str, float]) -> StructuredSystem:
    """The system with the values that an analysis was given by keyword."""
    return system.at(**values) if values else check_fixed(system)


def _damped_at(system: StructuredSystem, values: Mapping[str, float]) -> StructuredSystem:
    """The same, for an analysis that needs all damping as a matrix."""
    return check_damping_is_applied(_at(system, values))
