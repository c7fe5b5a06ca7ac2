"""An integro-differential model, reduced step by step with the paper's two algorithms."""

import numpy as np

import lssmor

system = lssmor.models.fading_memory(grid=64)
with lssmor.make_solver("scipy").bind(system) as solver:
    sampler = lssmor.ActiveSampler(solver, 1j * np.geomspace(1e-2, 1e4, 100))
    while not sampler.converged:
        sampler.step()
        print(len(sampler.sampled_points), "points, mean residual", sampler.residuals.mean())

projector = lssmor.DominantSubspaceProjector(sampler.factors)
print("singular values:", projector.singular_values[:7])
print(projector.project(order=7))
