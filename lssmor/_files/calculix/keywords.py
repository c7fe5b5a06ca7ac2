"""What becomes of each card of a deck: it is applied, it is harmless, or a warning names it."""

from __future__ import annotations

from typing import NamedTuple

from ..._base.errors import warn
from ..meshes.cards import Card, packed
from ..meshes.deck import Deck

APPLIED, HARMLESS, NAMED = "applied", "harmless", "named"
STRUCTURES, HEAT = "structures", "heat"


class Treatment(NamedTuple):
    """Keywords that are treated alike. `warns_for` lists the exports whose loading warns of them."""

    verdict: str
    keywords: str
    remark: str
    warns_for: tuple[str, ...] = ()


#: Every keyword of CalculiX 2.20, and those that Abaqus adds to a flat deck. The manual shows it.
TREATMENTS = (
    Treatment(APPLIED, "NODE, ELEMENT, NSET, ELSET, SURFACE, INCLUDE", "they give the mesh and its sets"),
    Treatment(
        APPLIED,
        "BOUNDARY, TRANSFORM, EQUATION, RIGID BODY, COUPLING, KINEMATIC, DISTRIBUTING COUPLING",
        "they give the values of the nodes that the export leaves out",
    ),
    Treatment(
        APPLIED,
        "SHELL SECTION, BEAM SECTION, BEAM GENERAL SECTION, NODAL THICKNESS, NORMAL",
        "they give the rotations of shells and beams",
    ),
    Treatment(
        APPLIED,
        "STEP, END STEP, FREQUENCY, HEAT TRANSFER, TIME POINTS, MATRIX GENERATE",
        "they tell which step wrote the matrices, and with which time increment",
    ),
    Treatment(
        APPLIED,
        "MATERIAL, ELASTIC, DENSITY, CONDUCTIVITY, SPECIFIC HEAT, SOLID SECTION, MEMBRANE SECTION, "
        "ORIENTATION, DISTRIBUTION, SPRING, MASS, FILM, CHANGE SOLID SECTION",
        "they are in the matrices",
    ),
    Treatment(
        HARMLESS,
        "CLOAD, DLOAD, DSLOAD, CFLUX, DFLUX, TEMPERATURE, BASE MOTION, AMPLITUDE, INITIAL CONDITIONS, "
        "EXPANSION, INITIAL STRAIN INCREASE, SUBMODEL",
        "you choose the loads and the start",
    ),
    Treatment(
        HARMLESS,
        "HEADING, NODE PRINT, NODE FILE, NODE OUTPUT, EL PRINT, EL FILE, ELEMENT OUTPUT, CONTACT PRINT, "
        "CONTACT FILE, CONTACT OUTPUT, FACE PRINT, SECTION PRINT, OUTPUT, SUBSTRUCTURE MATRIX OUTPUT, "
        "MATRIX OUTPUT, PREPRINT, VIEWFACTOR, REFINE MESH",
        "they only ask for output",
    ),
    Treatment(
        HARMLESS,
        "STATIC, DYNAMIC, VISCO, BUCKLE, MODAL DYNAMIC, STEADY STATE DYNAMICS, COMPLEX FREQUENCY, GREEN, "
        "COUPLED TEMPERATURE-DISPLACEMENT, UNCOUPLED TEMPERATURE-DISPLACEMENT, ELECTROMAGNETICS, CFD, "
        "NO ANALYSIS, SUBSTRUCTURE GENERATE, RETAINED NODAL DOFS, CRACK PROPAGATION, HCF, CONTROLS, RESTART",
        "they belong to other steps, whose prestress is in the matrices if the export has PERTURBATION",
    ),
    Treatment(
        HARMLESS,
        "SENSITIVITY, DESIGN VARIABLES, DESIGN RESPONSE, OBJECTIVE, CONSTRAINT, GEOMETRIC CONSTRAINT, "
        "FEASIBLE DIRECTION, FILTER, ROBUST DESIGN, RANDOM FIELD, CORRELATION LENGTH, GEOMETRIC TOLERANCE",
        "they steer an optimisation",
    ),
    Treatment(
        HARMLESS,
        "PHYSICAL CONSTANTS, ELECTRICAL CONDUCTIVITY, MAGNETIC PERMEABILITY, FLUID CONSTANTS, "
        "SPECIFIC GAS CONSTANT, VALUES AT INFINITY, BOUNDARYF, EQUATIONF, TRANSFORMF, MASS FLOW",
        "they concern other physics",
    ),
    Treatment(
        HARMLESS,
        "SURFACE INTERACTION, SURFACE BEHAVIOR, FRICTION, CLEARANCE, CONTACT DAMPING, GAP CONDUCTANCE, "
        "GAP HEAT GENERATION, CHANGE FRICTION, CHANGE SURFACE BEHAVIOR, CYCLIC HARDENING, CHANGE MATERIAL, "
        "DEPVAR, SELECT CYCLIC SYMMETRY MODES",
        "they only add to a card that is named",
    ),
    Treatment(
        HARMLESS,
        "PART, END PART, ASSEMBLY, END ASSEMBLY, INSTANCE, END INSTANCE, SYSTEM",
        "they move no node, or else the deck is refused",
    ),
    Treatment(NAMED, "TIE, DISTRIBUTING, MPC", "whatever needs the nodes that they tie warns"),
    Treatment(
        NAMED,
        "DAMPING, MODAL DAMPING, DASHPOT",
        "damping is in neither the mass nor the stiffness, so give it as rayleigh, E or modal_damping",
        (STRUCTURES,),
    ),
    Treatment(
        NAMED,
        "PLASTIC, CHANGE PLASTIC, CREEP, DEFORMATION PLASTICITY, HYPERELASTIC, HYPERFOAM",
        "the model is linear, with the stiffness at the moment of the export",
        (STRUCTURES,),
    ),
    Treatment(NAMED, "RADIATE", "the model is linear, and radiation is not", (HEAT,)),
    Treatment(NAMED, "SFILM", "CalculiX skips it, so only an export of Abaqus can hold this film", (HEAT,)),
    Treatment(NAMED, "FLUID SECTION, NETWORK MPC", "the fluid's network is not in the matrices", (HEAT,)),
    Treatment(
        NAMED,
        "CONTACT PAIR, GAP",
        "contact stays as open or as closed as it was in the export",
        (STRUCTURES, HEAT),
    ),
    Treatment(
        NAMED,
        "CYCLIC SYMMETRY MODEL",
        "the model is one sector, and every sector bears its loads",
        (STRUCTURES, HEAT),
    ),
    Treatment(
        NAMED,
        "PRE-TENSION SECTION, MODEL CHANGE, USER ELEMENT, USER SECTION, USER MATERIAL",
        "lssmor does not know what the program made of it",
        (STRUCTURES, HEAT),
    ),
)
_BY_KEYWORD = {packed(word): x for x in TREATMENTS for word in x.keywords.split(",")}
#: The properties that each kind of export holds.
_PROPERTIES = {STRUCTURES: ("ELASTIC", "DENSITY"), HEAT: ("CONDUCTIVITY", "SPECIFICHEAT", "DENSITY")}
#: The lines of *ELASTIC for one temperature, where they are more than one.
_ELASTIC_LINES = {"ORTHO": 2, "ENGIN": 2, "ANISO": 3}


def warn_of_named_cards(deck: Deck, physics: str, has_damping: bool) -> None:
    """Warn of the first card of each keyword that changes the model's meaning and is not applied."""
    first: dict[str, str] = {}
    for card in deck.cards:
        is_answered = has_damping and card.keyword in ("DAMPING", "MODALDAMPING", "DASHPOT")
        if not is_answered and (remark := _remark(card, physics)):
            first.setdefault(card.keyword, f"{card} is not applied: {remark}")
    for message in first.values():
        warn(message)


def _remark(card: Card, physics: str) -> str | None:
    if (treatment := _BY_KEYWORD.get(card.keyword)) is None:
        return "lssmor does not know this card, and takes the matrices as they are"
    if physics in treatment.warns_for:
        return treatment.remark
    lines = _ELASTIC_LINES.get(card.options.get("TYPE", "")[:5], 1) if card.keyword == "ELASTIC" else 1
    if card.keyword in _PROPERTIES[physics] and len(card.lines) > lines:
        return "it depends on the temperature, and the model keeps the value that it had in the export"
    is_linear_mpc = card.line(0).field(0) in ("MEANROT", "PIN", "TIE")
    if card.keyword == "MPC" and not is_linear_mpc and physics == STRUCTURES:
        return "it is nonlinear, and the model keeps what the export made of it"
    if card.keyword == "SPRING" and "NONLINEAR" in card.options and physics == STRUCTURES:
        return "it is nonlinear, and the model keeps the stiffness that it had in the export"
    return None
