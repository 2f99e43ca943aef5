"""Balanced trees of weights, for drawing one of many things in logarithmic time.

Each hangs from a node of weight 0 that is never removed. Node 0 stands for no node. Totals are always added up anew
from the children, so rounding errors do not gather.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.packing import Floats, Integers


class TreeNodes(NamedTuple):
    weight: Floats
    total: Floats
    count: Integers
    parent: Integers
    left: Integers
    right: Integers
    owner: Integers  # what the node stands for


def reset(nodes: TreeNodes, node: int, owner: int) -> None:
    nodes.weight[node] = nodes.total[node] = 0.0
    nodes.count[node] = nodes.parent[node] = nodes.left[node] = nodes.right[node] = 0
    nodes.owner[node] = owner


def members(nodes: TreeNodes, root: int) -> int:
    count: int = nodes.count[nodes.left[root]] + nodes.count[nodes.right[root]]
    return count


def set_weight(nodes: TreeNodes, root: int, node: int, weight: float) -> None:
    """A node is in its tree while its weight is not 0."""
    if weight == nodes.weight[node]:
        return
    if nodes.weight[node] == 0:
        _insert(nodes, root, node)
    nodes.weight[node] = weight
    _refresh(nodes, node if weight else _remove(nodes, node))


def pick(nodes: TreeNodes, root: int, share: float) -> int:
    """The node at a share, from 0 to below 1, of a total that is not 0."""
    node, left = root, share * nodes.total[root]
    while True:
        before = nodes.total[nodes.left[node]]
        if left < before or (node == root and nodes.right[node] == 0):
            node = nodes.left[node]
        elif left - before < nodes.weight[node] or nodes.right[node] == 0:
            return node
        else:
            node, left = nodes.right[node], left - before - nodes.weight[node]


def next_node(nodes: TreeNodes, root: int, node: int) -> int:
    """The one that follows in preorder, where the root comes first. 0 after the last."""
    following: int = nodes.left[node] if nodes.left[node] else nodes.right[node]
    while not following and node != root:
        parent = nodes.parent[node]
        following, node = nodes.right[parent] if nodes.left[parent] == node else 0, parent
    return following


def _insert(nodes: TreeNodes, parent: int, node: int) -> None:
    while nodes.left[parent] and nodes.right[parent]:
        left, right = nodes.left[parent], nodes.right[parent]
        parent = left if nodes.count[left] <= nodes.count[right] else right
    _replace_child(nodes, parent, 0, node)
    nodes.left[node] = nodes.right[node] = 0


def _remove(nodes: TreeNodes, node: int) -> int:
    """A leaf takes its place. Returns the lowest node whose totals have changed."""
    leaf = node
    while nodes.left[leaf] or nodes.right[leaf]:
        left, right = nodes.left[leaf], nodes.right[leaf]
        leaf = left if nodes.count[left] > nodes.count[right] else right
    lowest: int = nodes.parent[leaf]
    _replace_child(nodes, lowest, leaf, 0)
    if leaf != node:
        _replace_child(nodes, nodes.parent[node], node, leaf)
        nodes.left[leaf], nodes.right[leaf] = nodes.left[node], nodes.right[node]
        nodes.parent[nodes.left[leaf]] = nodes.parent[nodes.right[leaf]] = leaf
    return leaf if lowest == node else lowest


def _replace_child(nodes: TreeNodes, parent: int, old: int, new: int) -> None:
    if nodes.left[parent] == old:
        nodes.left[parent] = new
    else:
        nodes.right[parent] = new
    nodes.parent[new] = parent


def _refresh(nodes: TreeNodes, node: int) -> None:
    while node:
        left, right = nodes.left[node], nodes.right[node]
        nodes.total[node] = nodes.weight[node] + nodes.total[left] + nodes.total[right]
        nodes.count[node] = 1 + nodes.count[left] + nodes.count[right]
        node = nodes.parent[node]
