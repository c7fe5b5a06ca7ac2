"""A first-order model: ask for a tolerance, check the result, and cut a smaller model from it."""

import lssmor

result = lssmor.reduce(lssmor.models.penzl(), band=(0.1, 1e3), tol=1e-6)
result.verify(20)
print(result)
print("order for 1e-3:", result.truncate(tol=1e-3).rom.order)
