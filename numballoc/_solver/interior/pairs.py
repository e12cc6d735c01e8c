"""The formulas for a pair, whatever it stands for. `of` has the rows of jobs, or those of limits.

    variable, slack     as in `model`
    implied             the slack that the pair's formula gives
    aim                 the step is for a product of variable * aim
    scaling             1 / slack, regularised. So D = variable * scaling
    growth              the variable's step, as a part of itself
    is_basic            0 if the variable seems to be falling to 0, and otherwise 1

Newton's step on the product gives d_slack = aim - slack (1 + growth). The slack must also reach
what the formula implies, so that

    growth = scaling (aim - implied - d_implied)

A variable of 0 stays 0. That is how a pair is left out.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._kernels.elementary import greater, like, where
from ..._kernels.tiles import add_at, each, greatest, helper, plus, raise_to

# What the steps add up over all pairs, in a vector of `totals`:
PRODUCTS = 0  # sum(variable slack)
SECOND_ORDER = 1  # sum(d_variable d_slack)
CHANGES = 2  # of `is_basic`
LAGGING_STAKE = 3  # sum(g t), over the pieces whose g is far from u'(t)
TOTALS = 4
# They also find maxima, in a vector `worst`:
FALL = 0  # the fastest of any variable, slack or g, as a part of itself
ERROR = 1  # the worst relative violation of the conditions


@helper
def scaling_of(variable: Any, regularised_slack: Any) -> Any:
    return where(variable > 0.0, 1.0 / regularised_slack, 0.0)


@helper
def error_of(variable: Any, implied: Any, size: Any) -> Any:
    """A slack must be 0 if its variable is not, and at least 0 otherwise."""
    violation = where(variable > 0.0, abs(implied), -implied)
    return worst_if_nan(where(violation <= 0.0, 0.0, violation / size))


@helper
def worst_if_nan(error: Any) -> Any:
    return where(error >= 0.0, error, np.inf)


@helper
def correct(of: Any, count: int, totals: Any, length: float, mu: float) -> None:
    """From Mehrotra's predictor, which goes this `length`, to the aim for products of mu:

    variable * aim = mu - length d_variable d_slack
    """
    changes = like(of.growth[0], 0.0)
    for q in each(count):
        variable, growth = of.variable[q], of.growth[q]
        aim = mu / variable + length * growth * of.slack[q] * (1.0 + growth)
        of.aim[q] = where(variable > 0.0, aim, 0.0)
        # Tapia's indicator: of each pair, the one that falls by the smaller part of itself stays.
        is_basic = where(growth > -0.5, like(growth, 1.0), 0.0)
        changes = plus(changes, abs(is_basic - of.is_basic[q]))
        of.is_basic[q] = is_basic
    add_at(totals, like(changes, CHANGES), changes)


@helper
def measure_step(of: Any, count: int, totals: Any, worst: Any) -> None:
    """Finds the FALL and the SECOND_ORDER."""
    fall = second_order = like(of.growth[0], 0.0)
    for q in each(count):
        growth, slack = of.growth[q], of.slack[q]
        d_slack = of.aim[q] - slack * (1.0 + growth)
        fall = greatest(greatest(fall, -growth), -d_slack / slack)
        second_order = plus(second_order, of.variable[q] * growth * d_slack)
    raise_to(worst, FALL, fall)
    add_at(totals, like(fall, SECOND_ORDER), second_order)


@helper
def move(of: Any, count: int, totals: Any, length: float, kept: float) -> None:
    """Takes the step, but nothing falls below `kept` times itself. Finds the PRODUCTS."""
    products = like(of.growth[0], 0.0)
    for q in each(count):
        growth, slack = of.growth[q], of.slack[q]
        slack = greater(slack + length * (of.aim[q] - slack * (1.0 + growth)), kept * slack)
        variable = of.variable[q] * greater(1.0 + length * growth, kept)
        of.variable[q], of.slack[q] = variable, slack
        products = plus(products, variable * slack)
    add_at(totals, like(products, PRODUCTS), products)
