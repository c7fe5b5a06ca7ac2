"""What has been released keeps working: these lists may grow, and never shrink."""

import argparse
import inspect
import re
from operator import attrgetter

import pytest
from support import ROOT

import lssmor
from lssmor._cli.arguments import build_parser

# Each name with its arguments; those after * are by keyword only.
CALLS = {
    "first_order": "A B C E D * labels",
    "second_order": "M K B C E rayleigh Cv D * Ca loss_factor labels base_acceleration absolute_acceleration",
    "delay": "A delays B C E D * labels",
    "integro_differential": "A memory B C E D * labels",
    "StructuredSystem": "terms B C D Cv * Ca labels",
    "StructuredSystem.transfer_function": "self s solver",
    "StructuredSystem.simulate": "self t u solver * return_states x0 forces tol progress",
    "StructuredSystem.step_response": "self t solver * tol progress",
    "StructuredSystem.impulse_response": "self t solver * tol progress",
    "StructuredSystem.poles": "self",
    "StructuredSystem.is_stable": "self",
    "StructuredSystem.at": "self",
    "Parameter": "name low high * varying",
    "StructuredSystem.is_passive": "self",
    "StructuredSystem.to_first_order": "self * pade",
    "StructuredSystem.to_scipy": "self * pade",
    "StructuredSystem.to_control": "self * pade",
    "StructuredSystem.to_pymor": "self",
    "reduce": "system band tol order * unit error method points projection solver max_order progress "
    "per_channel modal_damping keep certify checkpoint interface initial_states",
    "Reduction.truncate": "self order tol",
    "Reduction.verify": "self points",
    "Reduction.plot": "self path * unit",
    "load": "path * structure damping rayleigh inputs outputs base collocated triangle format coefficients "
    "comm loss_factor output_kind base_acceleration mesh net",
    "save": "system path * comm fields dt precision pade first_scalar_point",
    "read_matrix": "path name * format triangle",
    "read_netlist": "path * inputs outputs",
    "ActiveSampler": "solver points * tol batch beta galerkin rules progress",
    "ActiveSampler.step": "self",
    "ActiveSampler.run": "self",
    "DominantSubspaceProjector": "factors tol * ranking",
    "DominantSubspaceProjector.fit": "self * tol order max_order",
    "ActiveSampler.follow": "self rules",
    "DominantSubspaceProjector.project": "self order",
    "DominantSubspaceProjector.bases": "self order",
    "ShiftedSolver.bind": "self system",
    "ShiftedSolver.assemble": "self coefficients upper",
    "ShiftedSolver.factorize": "self s",
    "ShiftedSolver.solve": "self rhs transpose",
    "ShiftedSolver.response": "self s",
    "ShiftedSolver.close": "self",
    "available_solvers": "",
    "make_solver": "name",
    "register_solver": "name backend",
    "register_structure": "name coefficients * galerkin",
    "from_scipy": "model",
    "from_control": "model",
    "from_pymor": "model",
    "rules.Rules": "where how until",
    "rules.OutputError": "band tol * error per_channel points limit",
    "backend.choose_solver": "solver system",
    "models.penzl": "n",
    "models.heated_rod": "n",
    "models.fading_memory": "grid * comm",
    "models.butterfly_plate": "n * comm",
    "coefficients.Power": "exponent * scale",
    "coefficients.Delay": "tau * scale",
    "coefficients.Pole": "gamma * scale",
    "coefficients.Zener": "g0 ginf tau alpha * scale",
    "coefficients.SquareRoot": "cutoff * scale",
    "assemble": "parts * inputs outputs fixed base_acceleration output_kind",
    "place": "part * nodes offset labels rotation translation",
    "recover": "system x",
    "tie": "part face node * kind at coordinates weights",
    "StructuredSystem.causal_fit": "self band * unit tol",
    "coefficients.Table": "omega values * scale",
    "save_fields": "path system fields * times basis",
    "StructuredSystem.gradient": "self s solver",
    "StructuredSystem.frequency_gradient": "self modes solver",
    "StructuredSystem.state_response": "self s solver",
    "StructuredSystem.modes": "self band unit solver",
    "StructuredSystem.campbell": "self band unit solver",
    "StructuredSystem.rms": "self frequencies psd unit solver",
    "StructuredSystem.response_psd": "self frequencies psd unit solver * at",
    "StructuredSystem.field": "self x kind",
    "backend.rigid_modes": "system",
    "parametrize": "build ranges * tol folder max_builds progress",
    "Reduction.restrict": "self x",
}
OTHERS = {
    "Modes",
    "Campbell",
    "Mesh",
    "LssmorError",
    "SingularShiftError",
    "LssmorWarning",
    "ReductionInterrupted",
    "__version__",
}

MODEL = (
    "matrix structure damping rayleigh inputs outputs base collocated triangle format loss-factor output-kind"
)
MODEL += " base-acceleration mesh net"
EXPORT = "fields dt precision pade first-scalar-point"
SWEEP = "band hz solver solver-option petsc-options points output"
REDUCTION = f"{SWEEP} tol order max-order error method projection verify plot json per-channel modal-damping"
REDUCTION += f" keep certify checkpoint interface initial-states {EXPORT}"
FLAGS = {
    "reduce": f"{MODEL} {REDUCTION}",
    "demo": f"size {REDUCTION}",
    "info": f"{MODEL} json",
    "response": f"{MODEL} {SWEEP} at reference",
    "modes": f"{MODEL} band hz solver solver-option petsc-options at over fields plot output",
    "convert": f"{MODEL} {EXPORT} at output",
    "simulate": f"{MODEL} {SWEEP} at signals until step x0 start tol unchecked plot",
    "assemble": f"{EXPORT} output inputs outputs fixed base-acceleration output-kind",
    "solvers": "",
}


def test_the_exports_are_the_listed_ones():
    assert set(lssmor.__all__) == {name.split(".")[0] for name in CALLS} | OTHERS
    assert {name for name in dir(lssmor) if not name.startswith("_")} <= set(lssmor.__all__)


@pytest.mark.parametrize("name", CALLS)
def test_arguments(name):
    parameters = inspect.signature(attrgetter(name)(lssmor)).parameters.values()
    positional, _, keywords = CALLS[name].partition("*")
    assert [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD] == positional.split()
    assert {p.name for p in parameters if p.kind == p.KEYWORD_ONLY} == set(keywords.split())


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    offered = {flag for flag in commands.choices[command]._option_string_actions if flag.startswith("--")}
    assert offered == {f"--{name}" for name in ["help", *FLAGS[command].split()]}
    assert offered <= set(re.findall(r"--[\w-]+", (ROOT / "docs/reference/command-line.md").read_text()))
