"""Parameters that move the mesh: matrices that a user's script builds, interpolated between its builds.

A build is the system that one run of the script returns. Most builds lie on a sparse grid of parameter
values, and the checks are a few that lie off it, to measure the error. A slot is one matrix, such as K,
across all builds. A weighing estimates how much a change in a slot's matrix matters.
"""
