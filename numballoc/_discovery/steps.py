"""The five steps of a solve."""

from __future__ import annotations

import numpy as np

from .._backends.seam import Blend
from .._input.settings import Settings
from . import diagnosis
from .discover import discover
from .duals import Dual
from .finish import finish, misplaced_at_most
from .search import Search
from .start import guess_prices


def optimise(dual: Dual, settings: Settings, warm: np.ndarray | None, seed: Blend | None) -> Search:
    """`seed` is a feasible allocation, where scaling finds none."""
    # 1. Check the input. Copies of a job were merged when the market was made.
    market = dual.market
    market.check()

    # 2. Start from the paper's prices, or the user's.
    search = Search(dual, settings, guess_prices(dual), seed)

    # 3. Discover the prices: only roughly, if the finish is the quicker way from there. With few
    # jobs for each pair of resources it is, since the dual function is then all kinks.
    wants_exact = market.has_few_kinds() if settings.exact is None else settings.exact
    pairs = len(dual.limits) * min(len(dual.limits), market.cover.shape[1])
    is_all_kinks = len(market.backend.jobs) < pairs
    search.misplaced = misplaced_at_most(market) if wants_exact and not market.is_small else 0
    discover(search, warm, roughly=wants_exact if market.is_small else is_all_kinks)
    diagnosis.check_range(search)

    # 4. Finish: settle what the prices leave undecided.
    if not (search.is_exact() if wants_exact else search.gap_is_closed()):
        finish(search)
    if not search.gap_is_closed() and search.may_go_on():
        discover(search, search.centre.prices, roughly=False)

    # 5. Certify. Each answer that the search has kept was measured by a full pass.
    if not search.gap_is_closed():
        search.make_do()
    search.is_certified = search.gap_is_closed() and diagnosis.gap_is_measurable(search)
    return search
