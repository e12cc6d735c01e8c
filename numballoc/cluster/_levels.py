"""Max-min and leximin for jobs in units of an equal share, which depend on what is shared."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._input.jobs import Jobs, Part
from .._input.utilities import Leximin, MaxMin


@dataclass(frozen=True, eq=False)
class FairMaxMin(MaxMin):
    """A team that is alone measures its jobs against an equal share of its guarantee."""

    gains: np.ndarray  # each job's unit in the whole cluster, over its unit in the guarantee

    def _parts(self) -> tuple[Part, ...]:
        # The kernels ignore the parameter, but it follows the jobs as they are merged or taken.
        return (super()._parts()[0]._replace(params={"gain": self.gains}),)

    def _alone(self, jobs: Jobs) -> Jobs:
        return replace(jobs, A=jobs.A * jobs.parts[0].params["gain"][:, None])


@dataclass(frozen=True, eq=False)
class FairLeximin(FairMaxMin, Leximin):
    pass
