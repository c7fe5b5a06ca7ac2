"""The picture of a reduction. It needs no display."""

from __future__ import annotations

import io
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import optional_import
from .._base.figures import check_plot_path
from .._base.paths import replacing, writes_here
from .._base.units import unit_factor
from .._model.system import SystemData
from .._reduction.pipeline import Outcome
from .._reduction.truncation.order import Choice
from .._reduction.truncation.reference import ReferenceModel
from .._reduction.verification.measurement import Measurement

_MOST_CHANNELS = 48
_MODEL, _SAMPLED, _VERIFIED, _LIMIT = "#1f5fa8", "#d95f02", "black", "#b2182b"


@dataclass(frozen=True)
class Picture:
    rom: SystemData
    choice: Choice
    outcome: Outcome
    verified: Measurement | None
    factorizations: int


def plot_reduction(result: Picture, path: Any, unit: str) -> Any:
    figures = optional_import("matplotlib.figure", "plot", "plotting")
    path = None if path is None else check_plot_path(path, result.rom.files)
    factor = unit_factor(unit)
    figure = figures.Figure(figsize=(11, 7), layout="constrained")
    (response, values), (error, convergence) = figure.subplots(2, 2, width_ratios=(1.7, 1))
    error.sharex(response)
    reference = result.outcome.projector.reference
    omega = reference.middle.omega
    omega = np.union1d(omega, (omega[1:] + omega[:-1]) / 2)
    _draw_response(response, result, omega, factor)
    _draw_error(error, result, omega, factor)
    if reference.domain.parameters.dimension:
        _draw_ranges(response, error, values, result, reference, factor)
    else:
        _draw_singular_values(values, result)
    _draw_convergence(convergence, result)
    low, high = (edge / factor for edge in result.rom.info["band"])
    if low <= 0:
        response.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(1e-3 * max(-low, high))))
    elif high > 5 * low:
        response.set_xscale("log")
    response.set_xlim(low, high)
    for axes in (response, error):
        axes.set_xlabel("frequency, Hz" if factor > 1 else "frequency, rad/s")
    for axes in figure.axes:
        axes.set_yscale("log")
        axes.grid(alpha=0.25)
        axes.legend(fontsize="small")
    verdict = "" if result.rom.info["converged"] else ", NOT converged"
    figure.suptitle(
        f"{result.rom.structure}, order {result.rom.info['full_order']} to {result.rom.order}, "
        f"error about {result.rom.info['error_estimate']:.1e}{verdict}"
    )
    if path is not None and writes_here(path, result.rom.rank):
        with replacing(path) as temporary:
            figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=110)
    # A notebook shows a figure that pyplot does not manage only if it can render itself.
    vars(figure).update(_repr_png_=lambda: _as_png(figure))
    return figure


def _as_png(figure: Any) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def _sizes(H: Any) -> np.ndarray:
    return _positive(np.linalg.norm(np.nan_to_num(H), 2, axis=(1, 2)))


def _positive(values: np.ndarray) -> np.ndarray:
    """The values, raised to a tiny positive floor, since a logarithmic axis cannot show 0."""
    return np.maximum(values, 1e-17 * np.nanmax(values, initial=0) or 1e-17)


def _draw_response(axes: Any, result: Picture, omega: np.ndarray, factor: float) -> None:
    middle = result.outcome.projector.reference.middle
    H = middle.answering(result.choice.model).response(middle.line.s(omega))
    norms, channels = _sizes(H), abs(H).reshape(len(H), -1)
    several = channels.shape[1] > 1
    if several:
        shown = channels[:, np.argsort(-channels.max(axis=0))[:_MOST_CHANNELS]]
        lines = axes.plot(omega / factor, _positive(shown), color="0.7", linewidth=0.6)
        which = "largest entries" if shown.size < channels.size else "entries"
        lines[0].set_label(f"{shown.shape[1]} {which} of H")
    label = "reduced model, 2-norm" if several else "reduced model"
    axes.plot(omega / factor, norms, color=_MODEL, label=label)
    solved, shifts = np.split(result.outcome.points, [len(result.outcome.direct_solves)])
    if len(solved) and not result.rom.ranges:
        sizes = _sizes([solve.H for solve in result.outcome.direct_solves])
        axes.plot(solved.imag / factor, sizes, "o", color=_SAMPLED, label="full model, sampled")
    for k, shift in enumerate(shifts):
        axes.axvline(abs(shift) / factor, color=_SAMPLED, linestyle=":", label=None if k else "real shifts")
    if result.verified and not result.rom.ranges:
        at, full = result.verified.omega, result.verified.H
        axes.plot(at / factor, _sizes(full), "x", color=_VERIFIED, label="full model, verified")
    axes.set(title="Response", ylabel="|H|", ylim=(norms.min() / (300 if several else 3), 3 * norms.max()))


def _draw_error(axes: Any, result: Picture, omega: np.ndarray, factor: float) -> None:
    errors = result.outcome.projector.reference.middle.errors(result.choice.model, omega)
    axes.plot(omega / factor, _positive(errors), color=_MODEL, label="estimated")
    if result.verified:
        axes.plot(
            result.verified.omega / factor,
            _positive(result.verified.errors),
            "x",
            color=_VERIFIED,
            label="verified",
        )
    if result.rom.info["tol"]:
        axes.axhline(result.rom.info["tol"], color=_LIMIT, linestyle="--", label="tolerance")
    relative = result.rom.info["error"] == "relative"
    axes.set(title="Error", ylabel="|H - Hr| / " + ("|H|" if relative else "max |H|"))


def _draw_ranges(
    response: Any, error: Any, across: Any, result: Picture, reference: ReferenceModel, factor: float
) -> None:
    """Draw faint curves for the other parameter values, and each one's largest error by parameter."""
    worst, (low, high) = [], response.get_ylim()
    for k, case in enumerate(reference.cases()):
        model, omega = result.choice.model, case.omega
        sizes, errors = _sizes(case.answering(model).response(case.line.s(omega))), case.errors(model, omega)
        faint = {
            "color": _MODEL,
            "alpha": 0.2,
            "linewidth": 0.7,
            "label": None if k else "other parameter values",
        }
        response.plot(omega / factor, sizes, **faint)
        error.plot(omega / factor, _positive(errors), **faint)
        low, high = min(low, sizes.min() / 3), max(high, 3 * sizes.max())
        worst.append(errors.max())
    response.set_ylim(low, high)
    for name, shares in zip(
        reference.domain.parameters.ranges, np.transpose(reference.training), strict=True
    ):
        across.plot(shares, _positive(np.array(worst)), ".", alpha=0.7, label=name)
    if result.rom.info["tol"]:
        across.axhline(result.rom.info["tol"], color=_LIMIT, linestyle="--")
    across.set(title="Error across the parameters", xlabel="position in the range, from low to high")


def _draw_singular_values(axes: Any, result: Picture) -> None:
    values = _positive(result.choice.family.singular_values[: 2 * result.rom.order + 10])
    axes.plot(np.arange(1, len(values) + 1), values, ".", color=_MODEL)
    axes.axvline(result.rom.order + 0.5, color=_LIMIT, linestyle="--", label=f"order {result.rom.order}")
    axes.set(title="Singular values", xlabel="index")
    axes.locator_params(axis="x", integer=True)


def _draw_convergence(axes: Any, result: Picture) -> None:
    steps = [step for step in result.outcome.history if step.error > 0]
    label = "mean residual" if result.rom.info["method"] == "gdrop" else "error indicator"
    axes.plot(
        [step.dimension for step in steps], [step.error for step in steps], ".-", color=_MODEL, label=label
    )
    axes.axhline(
        result.rom.info["error_estimate"] or 1e-17, color="0.5", linestyle=":", label="final estimate"
    )
    axes.set(title=f"Convergence (factorisations: {result.factorizations})", xlabel="sampled directions")
    axes.locator_params(axis="x", integer=True)
