"""The microgrids by node. The network cannot tell those at one node apart, so one q serves for them all.

That bounds the dense part of Phase 2's work by the size of the network, however many microgrids there are.
"""

from dataclasses import dataclass

import numpy as np

from controllers.network.model import NetworkModel
from scenarios.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class NodeGroups:
    """Arrays have the microgrids, or the groups, last. Groups are in the order of their first members."""

    first: Ints  # each group's first microgrid
    group: Ints  # of each microgrid

    @classmethod
    def of(cls, model: NetworkModel, count: int) -> "NodeGroups":
        """Of the model's first `count` members."""
        first_at: dict[int, int] = {}
        nodes = model.flow.node_of_member[:count].tolist()
        firsts = [first_at.setdefault(node, k) for k, node in enumerate(nodes)]
        first = np.array(list(first_at.values()))
        return cls(first=first, group=np.searchsorted(first, firsts))

    @classmethod
    def singly(cls, count: int) -> "NodeGroups":
        return cls(first=np.arange(count), group=np.arange(count))

    def total(self, amounts: Floats) -> Floats:
        totals = np.zeros((*amounts.shape[:-1], len(self.first)))
        np.add.at(totals.T, self.group, amounts.T)
        return totals

    def shared(self, totals: Floats, weights: Floats) -> Floats:
        """Each group's total, divided among its microgrids in proportion to their weights."""
        whole = self.total(weights)[..., self.group]
        return totals[..., self.group] * weights / np.where(whole == 0, 1, whole)
