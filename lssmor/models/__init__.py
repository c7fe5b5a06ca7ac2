"""Test models of any size, one for each structure.

They follow the experiments in "Active Sampling of Interpolation Points to Identify Dominant Subspaces
for Model Reduction" by Reddig, Goyal, Pontes Duff and Benner. Each has its band in `system.info["band"]`.
"""

from ._generated import fading_memory, heated_rod, penzl
from ._plate import butterfly_plate

__all__ = ["butterfly_plate", "fading_memory", "heated_rod", "penzl"]
