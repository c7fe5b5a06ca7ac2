"""The paper's experiments on the SciPy backend: python paper.py [MODEL ...]

Prints the table, and draws benchmark-output/MODEL.png.
"""

import sys
from functools import partial
from pathlib import Path

import catalogue
import numpy as np
from matplotlib.figure import Figure
from measuring import check_frequencies, errors, header, median_times, row

import lssmor

# The sizes of the training set, the size for the accuracy plots, and the order.
EXPERIMENTS = {
    "penzl": ((201, 503, 1006), 1006, 20),
    "heated_rod": ((240, 600, 1200), 1200, 8),
    "fading_memory": ((25, 50, 100, 200), 100, 7),
    "butterfly_plate": ((25, 50, 100, 200), 100, 18),
}


def experiment(name):
    (system, band), (sizes, shown, order) = catalogue.load(name), EXPERIMENTS[name]

    reduction = partial(lssmor.reduce, system, band, solver="scipy")
    runs = {"gdrop": {}, "drop": {}}
    for N in sizes:
        works = {method: partial(reduction, method=method, points=N, order=order) for method in runs}
        # The table's ratios come from the largest N, which therefore gets the most runs.
        timed = (
            median_times({**works, "default": reduction}, 60) if sizes[-1] == N else median_times(works, 5)
        )
        for method in runs:
            runs[method][N] = timed[method]
    default_seconds, default = timed["default"]
    gdrop = runs["gdrop"][shown][1]
    s = 1j * check_frequencies(band, gdrop.rom, 1000 if system.order < 2000 else 100)
    H = system.transfer_function(s)

    figure = Figure(figsize=(11, 7), layout="constrained")
    (response, values), (error, cost) = figure.subplots(2, 2)
    response.loglog(s.imag, np.linalg.norm(H, 2, axis=(1, 2)), "k", label="full")
    at_samples = np.linalg.norm(gdrop.rom.transfer_function(gdrop.sampled_points), 2, axis=(1, 2))
    response.plot(gdrop.sampled_points.imag, at_samples, "o", label="sampled by gdrop")
    for (method, by_size), style in zip(runs.items(), ("-", "--"), strict=True):
        result = by_size[shown][1]
        error.loglog(s.imag, errors(H, result.rom.transfer_function(s)), style, label=method)
        values.semilogy(result.singular_values[: order + 5], "." + style, label=method)
        cost.semilogy(sizes, [seconds for seconds, _ in by_size.values()], "o" + style, label=method)
    response.set(title=name, xlabel="rad/s", ylabel="|H|")
    error.set(title=f"error at order {order}", xlabel="rad/s")
    values.set(title="singular values", xlabel="index")
    cost.set(title="seconds", xlabel="training points N")
    for axes in figure.axes:
        axes.legend()
    Path("benchmark-output").mkdir(exist_ok=True)
    figure.savefig(f"benchmark-output/{name}.png")

    fast, slow = (runs[method][sizes[-1]][0] for method in ("gdrop", "drop"))
    worst = [
        f"{errors(H, r.rom.transfer_function(s)).max():.1e}" for r in (gdrop, runs["drop"][shown][1], default)
    ]
    row(
        name,
        gdrop.factorizations,
        *worst[:2],
        f"{slow:.3g} s",
        f"{slow / fast:.0f}x",
        f"{slow / default_seconds:.0f}x",
        worst[2],
    )


header(
    "model",
    "factorisations",
    "gdrop error",
    "drop error",
    "drop",
    "gdrop gains",
    "default gains",
    "default error",
)
for name in sys.argv[1:] or EXPERIMENTS:
    experiment(name)
