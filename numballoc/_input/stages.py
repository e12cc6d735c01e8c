"""The record of which stages a solve ran, and what each cost."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple


class Stage(NamedTuple):
    """One run of one of the solver's methods, as kept in ``Result.stages``."""

    name: str  #: Such as "L-BFGS-B" or "interior point". :doc:`method` lists them.
    purpose: str  #: "objective", or what else it served, such as "sample" or "leftovers".
    jobs: int  #: That it worked on. For the interior point, that is its working set.
    passes: int  #: Over those jobs.
    steps: int  #: Its price updates; for the interior point, its Newton steps.
    seconds: float  #: Compiling apart.

    def __str__(self) -> str:
        return (
            f"stage {self.name} ({self.purpose}) | jobs={self.jobs} | passes={self.passes} | "
            f"steps={self.steps} | seconds={self.seconds:.2g}"
        )


@dataclass(frozen=True)
class StageLog:
    """All searches of one solve share it."""

    on_each: Callable[[Stage], object] | None = None
    stages: list[Stage] = field(default_factory=list)

    def add(self, stage: Stage) -> None:
        self.stages.append(stage)
        if self.on_each is not None:
            self.on_each(stage)
