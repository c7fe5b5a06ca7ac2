"""The estimate against the true error, with default settings: python accuracy.py [MODEL ...]"""

import sys
import warnings

import catalogue
from measuring import check_frequencies, errors, header, row

import lssmor

warnings.simplefilter("ignore", lssmor.LssmorWarning)
header(
    "model", "n", "tol", "order", "balanced truncation", "estimate", "true error", "factorisations", "stable"
)
for name in sys.argv[1:] or (*catalogue.BUILT_IN, *catalogue.PUBLIC):
    system, band = catalogue.load(name)
    tolerances = {"sandwich_beam": (1e-2, 1e-9), "rail_5177": (1e-3, 1e-4, 1e-5)}.get(name, (1e-3, 1e-5))
    results = [lssmor.reduce(system, band, tol=tol) for tol in tolerances]
    s = 1j * check_frequencies(band, results[-1].rom, 1000 if system.order < 2000 else 100)
    H = system.transfer_function(s)
    for result in results:
        row(
            name,
            system.order,
            f"{result.tol:.0e}" + " (not met)" * (not result.converged),
            result.rom.order,
            catalogue.BALANCED_ORDERS.get((name, result.tol), ""),
            f"{result.error_estimate:.1e}",
            f"{errors(H, result.rom.transfer_function(s)).max():.1e}",
            result.factorizations,
            {True: "yes", False: "no", None: "-"}[result.stable],
        )
