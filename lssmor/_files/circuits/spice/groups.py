"""Sets of nodes that elements join."""

from __future__ import annotations

GROUND = "0"


class Groups:
    """A union-find structure on the names of nodes. A node that was never joined is its own group."""

    def __init__(self) -> None:
        self._parent: dict[str, str] = {}

    def find(self, node: str) -> str:
        """The node that stands for the group of this one. Ground stands for its group."""
        parent = self._parent
        while (above := parent.get(node, node)) != node:
            parent[node] = parent.get(above, above)
            node = parent[node]
        return node

    def join(self, first: str, second: str) -> bool:
        """Merge the groups of two nodes. Returns False if they were one group already."""
        first, second = self.find(first), self.find(second)
        if second == GROUND:
            first, second = second, first
        self._parent[second] = first
        return first != second
