"""Max-min and leximin on throughputs over their references, which depend on the supply."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._input.jobs import Jobs, Part
from .._input.utilities import Leximin, MaxMin


@dataclass(frozen=True, eq=False)
class FairMaxMin(MaxMin):
    """A team that is alone measures its jobs against an equal share of its guarantee."""

    ratios: np.ndarray  # from `reference_ratios`

    def _parts(self) -> tuple[Part, ...]:
        # The kernels ignore the parameter, but it follows the jobs as they are merged or taken.
        return (super()._parts()[0]._replace(params={"ratio": self.ratios}),)

    def _on_guarantee_alone(self, jobs: Jobs) -> Jobs:
        return replace(jobs, A=jobs.A * jobs.parts[0].params["ratio"][:, None])


@dataclass(frozen=True, eq=False)
class FairLeximin(FairMaxMin, Leximin):
    pass
