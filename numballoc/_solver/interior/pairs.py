"""The loops over pairs and whole vectors, which know nothing of what each entry stands for."""

from __future__ import annotations

import numpy as np

from ..._runtime.on_demand import scalar_loop

Array = np.ndarray


@scalar_loop
def find_scaling(
    variables: Array,
    slacks: Array,
    size: Array,
    primal_count: int,
    of_primal: float,
    of_others: float,
    D: Array,
) -> None:
    """D = variable / (slack + regularisation * size). The primal variables' pairs come first."""
    for k in range(len(D)):
        regularisation = of_primal if k < primal_count else of_others
        D[k] = variables[k] / (slacks[k] + regularisation * size[k])


@scalar_loop
def step_slacks(
    variables: Array, slacks: Array, aim: Array, d_variables: Array, d_slacks: Array
) -> float:
    """From slack dv + v d_slack = v (aim - slack).

    Returns the fastest fall of any variable or slack, as a part of itself.
    """
    fall = 0.0
    for k in range(len(aim)):
        slack, growth = slacks[k], d_variables[k] / variables[k]
        d_slack = aim[k] - slack * (1 + growth)
        d_slacks[k] = d_slack
        if -growth > fall:
            fall = -growth
        if -d_slack > fall * slack:
            fall = -d_slack / slack
    return fall


@scalar_loop
def products_after(
    length: float, variables: Array, slacks: Array, d_variables: Array, d_slacks: Array
) -> float:
    """The sum of the pairs' products after a step, in which each stops at 0."""
    total = 0.0
    for k in range(len(slacks)):
        variable = max(variables[k] + length * d_variables[k], 0.0)
        total += variable * max(slacks[k] + length * d_slacks[k], 0.0)
    return total


@scalar_loop
def correct(
    variables: Array,
    d_variables: Array,
    d_slacks: Array,
    length: float,
    mu: float,
    aim: Array,
    basis: Array,
) -> int:
    """From Mehrotra's predictor to the corrector's aim, for products of mu.

    Also writes which variables seem to stay above 0, and returns how many of those guesses changed.
    """
    changes = 0
    for k in range(len(aim)):
        aim[k] = (mu - length * d_variables[k] * d_slacks[k]) / variables[k]
        # Tapia's indicator: of each pair, the one that falls by the smaller part of itself stays.
        stays = d_variables[k] > -0.5 * variables[k]
        changes += stays != basis[k]
        basis[k] = stays
    return changes


@scalar_loop
def move(length: float, step: Array, values: Array) -> None:
    for k in range(len(values)):
        values[k] += length * step[k]


@scalar_loop
def move_keeping(part: float, length: float, step: Array, values: Array) -> None:
    """No value falls below this `part` of itself."""
    for k in range(len(values)):
        values[k] = max(values[k] + length * step[k], part * values[k])


@scalar_loop
def worst_slack(variables: Array, implied: Array, size: Array) -> float:
    """A slack must be 0 if its variable is not, and at least 0 otherwise. NaN is worst of all."""
    worst = 0.0
    for k in range(len(size)):
        error = abs(implied[k]) if variables[k] > 0 else -implied[k]
        if not error <= worst * size[k]:
            worst = error / size[k] if error > 0 else np.inf
    return worst


@scalar_loop
def fastest_fall(values: Array, changes: Array) -> float:
    """As a part of the value."""
    fall = 0.0
    for k in range(len(values)):
        if -changes[k] > fall * values[k]:
            fall = -changes[k] / values[k]
    return fall
