"""Collecting the matrices and the mesh of one model from its files."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base import checks
from ..._base.distributed import DistributedMatrix
from ..._base.errors import LssmorError, warn
from ..._base.paths import as_path
from ..._model.meaning.recovery import Gap, NodalValues, Recovery
from ..._systems.system import StructuredSystem
from ..calculix.export import SECTORS
from ..calculix.heat import ambient_temperature, surroundings
from ..calculix.remarks import report_cards
from ..formats.detection import Contents, is_plain_archive, pick, read_entry, read_source, split_reference
from ..formats.matlab import warn_of_time_unit
from ..meshes.deck import Deck
from ..meshes.matching import matched
from ..meshes.reading import read_mesh
from ..meshes.supports import read_supports
from ..reading import archives
from ..reading.source import Entry, Source, blaming
from ..reading.stored import SOLE, Stored
from ..saved import metadata
from .discovery import CALCULIX, by_role, files_by_role, role_of
from .inference import DISPLACED_C, Inference
from .model_file import LISTS, is_model_file, read_model_file
from .options import Options
from .unknowns import Unknowns

# Naming one of CalculiX's files chooses between a job's mechanical and thermal matrices.
_MECHANICAL, _THERMAL = (".sti", ".mas"), (".con", ".sph")
_OTHER_ANALYSIS = dict.fromkeys(_MECHANICAL, _THERMAL) | dict.fromkeys(_THERMAL, _MECHANICAL)
_SECTOR = (
    "If the model is axisymmetric, its matrices are those of a sector of 2 degrees, so it responds "
    f"{SECTORS} times too much to a load on the whole circle"
)


def _is_job(path: Path) -> bool:
    """Whether the file is a deck with a *STEP. An .inp file that holds Abaqus matrices has none."""
    if path.suffix.lower() != ".inp" or not path.is_file():
        return False
    with blaming(path), path.open("rb") as file:
        return any(line.lstrip()[:5].upper() == b"*STEP" for line in file)


def _with_mesh(saved: StructuredSystem, deck: Deck) -> StructuredSystem:
    """A saved model with the mesh of its deck."""
    if saved.mesh is not None:
        raise LssmorError("this model was saved with its mesh, so mesh does not apply")
    mesh = matched(deck, read_supports(deck), saved.labels, saved.matrices.get("K"))
    nodal = NodalValues.on(mesh, saved.labels, saved.order)
    if saved.recovery.is_lost:
        assert saved.labels is not None
        inside = np.setdiff1d(mesh.nodes, saved.labels.nodes)
        nodal = replace(nodal, gaps=(Gap(inside, "the model was saved without fields=True"),))
    return saved.with_meaning(mesh=mesh, recovery=Recovery.of(nodal))


class ModelSource:
    """Collects the matrices of one model from its files. No rank communicates before `build`."""

    def __init__(self, format: str | None, comm: Any, options: Options) -> None:
        self._format, self._comm, self._options = format, comm, options
        self._matrices: dict[str, Stored] = {}
        self._contents: dict[Entry, Contents] = {}
        self._unreadable: dict[str, str] = {}
        self._ignored: list[str] = []
        self._loads: Stored | None = None
        self._in_archive = False
        #: The labels of the decks that lie in an archive.
        self._packed_decks: list[str] = []
        self._deck: Deck | None = None
        self.unused: list[str] = []
        self.saved: dict[str, Any] | None = None
        self.files: list[Path] = []
        self.notes: list[str] = []
        self.info: dict[str, Any] = {}

    def _read(self, entry: Entry) -> Contents:
        if entry not in self._contents:
            self._contents[entry] = read_entry(entry, self._format, self._comm, self._in_archive)
        return self._contents[entry]

    def _on_disk(self, path: Path) -> Entry:
        if path.resolve() not in self.files:
            self.files.append(path.resolve())
        return Entry.at(path)

    def open(self, path: Path, nested: bool = False) -> None:
        if not path.is_file():
            self._open_prefix(path)
        elif path.suffix.lower() == ".fmu" or (path.suffix == ".c" and path.with_suffix(".h").is_file()):
            raise LssmorError(
                f"{path}: lssmor writes FMUs and C, but cannot read them. Save the model as .npz too"
            )
        elif not nested and is_model_file(path):
            self._open_model_file(path)
        elif path.suffix.lower()[1:] in (*CALCULIX, "dof"):
            self._open_prefix(path.with_suffix(""), _OTHER_ANALYSIS.get(path.suffix.lower(), ()))
        elif _is_job(path):
            self._open_prefix(path.with_suffix(""))
        else:
            self._open_file(self._on_disk(path))

    def _open_prefix(self, path: Path, skipped: tuple[str, ...] = ()) -> None:
        """Open a folder, or the files whose names begin with `path`. Suffixes in `skipped` are ignored."""
        folder, prefix = (path, None) if path.is_dir() else (path.parent, path.name.rstrip("._ -").lower())
        with blaming(path):
            files = [file for file in folder.iterdir() if file.is_file()] if folder.is_dir() else []
        names = [x.name for x in files if not x.name.startswith(".") and x.suffix.lower() not in skipped]
        if not self._open_folder(str(path), names, lambda name: self._on_disk(folder / name), prefix):
            if prefix is not None and _is_job(deck := folder / f"{path.name}.inp"):
                raise LssmorError(
                    f"{deck} is a deck, and its matrices are not beside it. Run it with a step that exports "
                    "them, which in CalculiX is *FREQUENCY, SOLVER=MATRIXSTORAGE"
                )
            what = "the folder holds no model" if prefix is None else "no such file or folder"
            raise LssmorError(f"{path}: {what}, and no files named like x.A, x_A.mtx or xA.mtx")

    def _open_folder(
        self, label: str, names: list[str], entry: Callable[[str], Entry], prefix: str | None
    ) -> bool:
        saved = [name for name in names if posixpath.basename(name) == metadata.FILE_NAME]
        if len(saved) == 1 and prefix is None:
            with blaming(label):
                self.saved = metadata.parse(entry(saved[0]).text())
                matrices = metadata.matrix_names(self.saved)
                files = {x: saved[0].replace(metadata.FILE_NAME, Path(f"{x}.mtx").name) for x in matrices}
            self._matrices = {
                x: pick(label, self._read(entry(file)), None) for x, file in files.items() if file in names
            }
        elif found := files_by_role(label, names, prefix):
            for role, name in found.roles.items():
                self._put(role, self._from(entry(name), None, role))
            self.notes.append(", ".join(f"{role} is {name}" for role, name in found.roles.items()))
            self._ignored += found.others
        return bool(self.saved or self._matrices)

    def _open_file(self, entry: Entry) -> None:
        with entry.open() as file:
            with blaming(entry.label):
                source = archives.unpacked(Source(file, entry, self._format, self._comm))
                members = archives.members(source) if is_plain_archive(source) else None
                contents = read_source(source) if members is None else {}
            if members is None:
                self._open_container(entry.label, contents)
                return
            self._in_archive = True
            self._packed_decks += [x.label for x in members.values() if x.name.lower().endswith(".inp")]
            if not self._open_folder(entry.label, list(members), members.__getitem__, None):
                whole = [
                    x for x in members.values() if re.search(r"\.(mat|npz|h5|op4|pch|xlsx)$", x.name, re.I)
                ]
                if len(whole) != 1:
                    held = ", ".join(list(members)[:9]) or "nothing"
                    raise LssmorError(f"{entry.label}: the archive holds no single model, but {held}")
                self._open_container(whole[0].label, self._read(whole[0]))
            self._in_archive = False

    def _from(self, entry: Entry, inner: str | None, role: str) -> Stored:
        contents = self._read(entry)
        if role in ("K", "A") and SOLE in contents and "rhs" in contents:
            self._loads = contents["rhs"]
        return pick(entry.label, contents, inner, fallback=role)

    def _open_model_file(self, path: Path) -> None:
        model = read_model_file(path)
        self.files.append(path.resolve())
        self._options = replace(model.options, **self._options.given())
        if model.wishes:
            self.info["reduce"] = model.wishes
            self.notes.append(
                "reduce takes " + ", ".join(f"{key} = {value}" for key, value in model.wishes.items())
            )
        if model.source:
            self.open(model.source, nested=True)
            if self.saved is not None:
                self.saved, self._matrices = None, by_role(path, self._matrices)
        self.add(model.matrices)

    def _open_container(self, path: str, contents: Contents) -> None:
        if metadata.VARIABLE in contents and isinstance(text := contents[metadata.VARIABLE].value, str):
            with blaming(path):
                self.saved, self._matrices = metadata.parse(text), contents
            return
        if SOLE in contents:
            raise LssmorError(
                f"{path} holds one matrix, not a model: give the folder or the files' common prefix, or name "
                "the matrices one by one"
            )
        self._unreadable = {name: item.unreadable for name, item in contents.items() if item.unreadable}
        warn_of_time_unit(path, contents)
        self._matrices = found = by_role(path, contents)
        if "Problem.A" in contents and "M" in found and "K" not in found:
            found["K"] = found.pop("A")
            self.notes.append("Problem.A is the stiffness K, since Problem.aux holds a mass matrix")

    def add(self, matrices: dict[str, Any]) -> None:
        listed = [name for key in LISTS for _, name, *_ in getattr(self._options, key)]
        for name, value in matrices.items():
            role = name if name in listed else role_of(name) or name
            if isinstance(value, str | os.PathLike):
                file, inner = split_reference(as_path(name, value))
                item = self._from(self._on_disk(file), inner, name)
            else:
                item = Stored(
                    checks.matrix(name, value) if sp.issparse(value) else checks.array(name, value),
                    origin=name,
                )
            self._put(role, item)

    def _put(self, role: str, item: Stored) -> None:
        """Store a matrix under its role. An earlier C of the size of M is kept: it may be the damping."""
        if role == "C":
            old, mass = self._matrices.get("C"), self._matrices.get("M")
            if old and mass and old.value.shape == mass.value.shape:
                self._matrices[DISPLACED_C] = old
        self._matrices[role] = item

    def open_mesh(self) -> None:
        if self._options.mesh is not None:
            self._deck = read_mesh(as_path("mesh", self._options.mesh))

    def _calculix_job(self) -> re.Match[str] | None:
        """If CalculiX wrote the stiffness, a match whose groups are the job's path and the file's suffix."""
        origin = self._matrices["K"].origin if "K" in self._matrices else ""
        return re.fullmatch(r"(.*)\.(sti|con)(\.(gz|bz2|xz))?", origin, re.IGNORECASE)

    def _attach_mesh(self, inference: Inference) -> None:
        """Attach the mesh that was given, or else that of a CalculiX job's deck, if it exists and matches."""
        job, unknowns = self._calculix_job(), inference.unknowns
        if self._deck is not None:
            unknowns.attach(self._deck, inference.stiffness_pattern(), from_calculix=bool(job))
        elif job and unknowns.labels(second_order=False) is not None:
            self._attach_deck_of_job(Path(f"{job[1]}.inp"), inference)
        if self._deck is not None:
            self.files += [file for file in self._deck.files if file not in self.files]
            self.notes.append(f"the mesh is {self._deck.files[0].name}")
            report_cards(
                self._deck,
                unknowns.supports,
                unknowns.is_thermal,
                unknowns.export,
                inference.has_damping,
                self.notes,
            )
            if unknowns.is_thermal:
                around = surroundings(self._deck, unknowns.supports, bool(job))
                unknowns.ambient = ambient_temperature(around, self.notes)

    def _attach_deck_of_job(self, path: Path, inference: Inference) -> None:
        if self._packed_decks and not path.is_file():
            cause = f"{self._packed_decks[0]} is not read from an archive: unpack it"
            self._go_without_deck(cause, inference.unknowns, exists=True)
            return
        try:
            deck = read_mesh(path)
            inference.unknowns.attach(deck, inference.stiffness_pattern(), from_calculix=True)
        except LssmorError as error:
            self._go_without_deck(str(error), inference.unknowns, path.is_file())
        else:
            self._deck = deck

    def _go_without_deck(self, cause: str, unknowns: Unknowns, exists: bool) -> None:
        """Tell what is uncertain about a CalculiX export whose deck is absent or cannot be used."""
        unused = f"the job's deck is not used ({cause})"
        doubt = (
            f"{unused}. Without it, the nodes that CalculiX adds to shells, "
            "beams and C3D8I elements, and the held nodes of shells and beams, count as ordinary ones"
        )
        # Temperatures have the same labels in an axisymmetric model as in a solid.
        may_be_sector = unknowns.is_plane or unknowns.is_thermal or unknowns.has_layers
        if exists:
            warn(f"{doubt}, and none of its cards is applied" + (f". {_SECTOR}" if may_be_sector else ""))
        elif unknowns.is_plane:
            warn(f"{unused}. {_SECTOR}. Give the deck with mesh= (--mesh)")
        if exists or unknowns.has_layers or self._options.base_acceleration is not None:
            self.notes.append(doubt)
        if may_be_sector:
            self.notes.append(f"no deck tells the type of the elements. {_SECTOR}")
        unknowns.doubt = f"{doubt}, which makes the base's load wrong. Give the deck with mesh= (--mesh)"

    def build(self, coefficients: Any) -> StructuredSystem:
        if self.saved is not None:
            self.notes.append(
                f"a saved {self.saved['structure']} model, format version {self.saved['format_version']}"
            )
            system = metadata.restore(self.saved, self._matrices, coefficients)
            if self._deck is not None:
                return _with_mesh(system, self._deck)
            return system
        for name, item in self._matrices.items():
            if isinstance(A := item.value, DistributedMatrix):
                self._matrices[name] = replace(
                    item, value=DistributedMatrix.from_rows(name, A.local, A.layout)
                )
        if self._loads and self._loads.is_matrix and self._loads.value.any():
            self._matrices["the load vector" if "B" in self._matrices else "B"] = self._loads
        elif self._loads and self._loads.unreadable:
            self._unreadable["rhs"] = self._loads.unreadable
        others = [f"{name} is {what}" for name, what in self._unreadable.items()]
        if others and not {"A", "K"} & set(self._matrices) and not self._options.terms:
            raise LssmorError(f"there is no matrix A or K; {'; '.join(others[:3])}")
        is_thermal = (job := self._calculix_job()) is not None and job[2].lower() == "con"
        if is_thermal and "M" not in self._matrices:
            raise LssmorError("there is no capacity (.sph), which a steady-state step does not write")
        if is_thermal and self._options.structure is None:
            self._options = replace(self._options, structure="first-order")
        inference = Inference(self._matrices, self._options, self.notes)
        self._attach_mesh(inference)
        if is_thermal:
            inference.remove_time_step(self._deck)
        system = inference.system()
        # A string or a date beside the model is not worth reporting as unused.
        others = [text for text in others if not re.search(r"MATLAB (string|datetime|duration)", text)]
        self.unused = inference.unused_matrices(system.order) + self._ignored + others
        return system
