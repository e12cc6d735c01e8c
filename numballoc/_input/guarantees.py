"""Whether guarantees can be kept, and whom they protect.

A team whose row is all 0 has no guarantee. What is *promised* at a node is the greater of its own
guarantee and the sum of what is promised at its children.
"""

from __future__ import annotations

import numpy as np

from .labels import Labels
from .limits import Limits
from .tree import Tree

Array = np.ndarray

_ROUNDING = 2e-7  # of a sum such as R / 3 + R / 3 + R / 3, even in float32
_NAMED = 5  # teams, in an error


def promised(guarantees: Array, tree: Tree) -> Array:
    """By node."""
    return tree.up(np.vstack([np.zeros(guarantees.shape[1]), guarantees]), np.add, np.maximum)


def checked_guarantees(guarantees: Array, limits: Limits, labels: Labels) -> Array:
    """Refuses those that cannot be kept. An excess that is only rounding is taken off.

    `limits` are all of the problem's.
    """
    tree, table = limits.tree, limits.table(limits.amounts)
    is_above_cap = guarantees > table[1:] * (1 + _ROUNDING)
    for k, j in np.argwhere(is_above_cap)[:1].tolist():
        raise ValueError(
            f"the guarantee of {labels.team(k)} on {labels.resource(j)} is "
            f"{guarantees[k, j]:.12g}, above its cap of {table[1 + k, j]:.12g}; lower the "
            "guarantee, or raise the cap"
        )

    held, most = promised(guarantees, tree), table.copy()
    has_own = guarantees.max(axis=1) > 0
    most[1:][has_own] = guarantees[has_own]
    if (is_over := held > most * (1 + _ROUNDING)).any():
        node, j = max(np.argwhere(is_over).tolist(), key=lambda at: len(tree.path(at[0])))
        whose = f" below {labels.team(node - 1)}" if node else ""
        what = "supply" if node == 0 else "guarantee" if has_own[node - 1] else "cap"
        raise ValueError(
            f"the guarantees{whose} on {labels.resource(j)} add up to {held[node, j]:.12g}, above "
            f"its {what} of {most[node, j]:.12g}: {_holders(tree, node, held[:, j], labels)}; "
            "lower them"
        )

    needed, amounts = limits.of_budgets(limits.usage_of(held)), limits.budgets.amounts
    for k in np.flatnonzero(needed > amounts * (1 + _ROUNDING))[:1].tolist():
        raise ValueError(
            f"the guarantees need {needed[k]:.12g} of {labels.budget(k)}, above its amount of "
            f"{amounts[k]:.12g}; lower them, or raise the budget"
        )
    return fitted_guarantees(guarantees, limits)


def _holders(tree: Tree, node: int, held: Array, labels: Labels) -> str:
    """The children of a node to which most is promised."""
    children = [k for k in np.argsort(-held, kind="stable") if k and tree.parent[k] == node]
    children = [k for k in children if held[k]]
    named = ", ".join(f"{labels.team(k - 1)} has {held[k]:g}" for k in children[:_NAMED])
    more = f", and {len(children) - _NAMED:,} more have some" if children[_NAMED:] else ""
    return named + more


def fitted_guarantees(guarantees: Array, limits: Limits) -> Array:
    """Those under a limit that they exceed together are scaled down alike."""
    needed = limits.usage_of(promised(guarantees, limits.tree))
    factors = limits.least_by_cell(factor_to_fit(needed, limits.supply), 1.0)
    scaled = np.multiply(guarantees, factors, out=np.zeros(factors.shape), where=factors > 0)
    return np.minimum(scaled, limits.table(limits.amounts)[1:])


def factor_to_fit(amounts: Array, limits: Array) -> Array:
    """min(1, limits / amounts)."""
    return np.divide(limits, amounts, out=np.ones(amounts.shape), where=amounts > limits)


def outermost(guarantees: Array, tree: Tree) -> Array:
    """For each team, the highest one at or above it that has a guarantee; or -1."""
    own = np.append(-1, np.where(guarantees.any(axis=1), np.arange(len(guarantees)), -1))
    return tree.down(own, lambda own, above: np.where(above >= 0, above, own))[1:]
