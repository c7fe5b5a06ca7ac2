"""Writers of the formats that lssmor reads, written from their specifications."""

import h5py
import numpy as np
import scipy.sparse as sp


def petsc_bytes(A, integer=">i4"):
    scalar = ">c16" if A.dtype.kind == "c" else ">f8"
    if A.ndim == 1:
        return np.array([1211214, len(A)], integer).tobytes() + A.astype(scalar).tobytes()
    A = sp.csr_matrix(A)
    header = np.concatenate([[1211216, *A.shape, A.nnz], np.diff(A.indptr), A.indices])
    return header.astype(integer).tobytes() + A.data.astype(scalar).tobytes()


def harwell_boeing_text(A, kind="RUA"):
    A = sp.csc_matrix(A)
    values = A.data.view(float)

    def lines(numbers, per_line, form):
        return [
            "".join(form % x for x in numbers[k : k + per_line]) for k in range(0, len(numbers), per_line)
        ]

    parts = lines(A.indptr + 1, 8, "%4d"), lines(A.indices + 1, 8, "%4d"), lines(values, 3, "%23.16E")
    counts = [sum(map(len, parts)), *map(len, parts), 0]
    header = [
        "a title".ljust(72) + "key",
        "".join(f"{count:14d}" for count in counts),
        kind.ljust(14) + "".join(f"{size:14d}" for size in (*A.shape, A.nnz, 0)),
        "(8I4)".ljust(16) * 2 + "(1P,3D23.16)",
    ]
    return "\n".join(header + parts[0] + parts[1] + [line.replace("E", "D") for line in parts[2]]) + "\n"


def abaqus_text(A, labels=None):
    A = sp.coo_matrix(A)
    if labels is None:
        return "".join(f"{i + 1} {j + 1}  {v:.15e}\n" for i, j, v in zip(A.row, A.col, A.data, strict=True))
    entries = zip(A.row, A.col, A.data, strict=True)
    return "".join(f"{labels[i]}, {labels[j]}, {v:.15e}\n" for i, j, v in entries if i >= j)


def write_matlab_73(path, variables):
    def numbers(X):
        return np.rec.fromarrays([X.real, X.imag], names="real,imag") if X.dtype.kind == "c" else X

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, X in variables.items():
            if sp.issparse(X):
                X, group = sp.csc_matrix(X), file.create_group(name)
                group.attrs["MATLAB_sparse"] = X.shape[0]
                group["data"], group["ir"], group["jc"] = numbers(X.data), X.indices, X.indptr
            else:
                file[name] = numbers(X.T)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
