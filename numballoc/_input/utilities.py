"""The utilities that users choose from. Their closed forms are in `_kernels.forms`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._kernels import forms
from .arrays import number, off_device, real_array
from .jobs import Jobs, Part
from .teams import by_team


class Utility:
    """The base of all utilities."""

    def _parts(self) -> tuple[Part, ...]:
        raise NotImplementedError(f"{type(self).__name__} lacks the method _parts")

    def _group(self) -> Any:
        """Each job's index into the parts."""
        return 0

    def _on_guarantee_alone(self, problem: Any, teams: np.ndarray) -> Any:
        """The `Problem` of a team alone, as this utility sees it. It has only these `teams`."""
        return problem

    def _inverse(self, utility: float) -> float | None:
        """The inverse of u, if there is one."""
        return None

    def _off_device(self) -> Utility:
        """A copy with any device arrays among its parameters in host memory."""

        def moved(value: Any) -> Any:
            if type(value) is tuple:
                return tuple(map(moved, value))
            return value._off_device() if isinstance(value, Utility) else off_device(value)

        clone = copy(self)
        vars(clone).update({name: moved(value) for name, value in vars(self).items()})
        return clone


@dataclass(frozen=True)
class Log(Utility):
    """u(t) = log t: proportional fairness."""

    def _parts(self) -> tuple[Part, ...]:
        return (Part(forms.LogForm(), {}),)

    def _inverse(self, utility: float) -> float:
        return math.exp(utility)


@dataclass(frozen=True)
class Linear(Utility):
    """u(t) = t: total throughput."""

    def _parts(self) -> tuple[Part, ...]:
        return (Part(forms.LinearForm(), {}),)

    def _inverse(self, utility: float) -> float:
        return utility


class _OneParameter(Utility):
    """Its parameter is one for all jobs, or has a value for each."""

    _name: ClassVar[str]

    def _normalise_scalar(self) -> bool:
        """Makes a lone parameter a float. False if it is per job; the kernels check those."""
        value = getattr(self, self._name)
        if isinstance(value, Mapping) or real_array(value, self._name).size != 1:
            return False
        object.__setattr__(self, self._name, number(value, self._name))
        return True


class _Isoelastic(_OneParameter):
    """u(t) = c * t**e, and its limit log t at e = 0."""

    _per_job: ClassVar[forms.PerJobPowerForm]

    def _coefficient_and_exponent(self) -> tuple[float, float] | None:
        """None if the parameter is per job."""
        value = getattr(self, self._name)
        if not isinstance(value, float):
            return None
        c, e = self._per_job.coefficient_and_exponent((np.float64(value),))
        return float(c), float(e)

    def _parts(self) -> tuple[Part, ...]:
        if (terms := self._coefficient_and_exponent()) is None:
            return (Part(self._per_job, {self._name: getattr(self, self._name)}),)
        c, e = terms
        if e in (0, 1):
            return (Linear() if e else Log())._parts()
        return (Part(forms.PowerForm(), {"coefficient": c, "exponent": e}),)

    def _inverse(self, utility: float) -> float | None:
        if (terms := self._coefficient_and_exponent()) is None:
            return None
        c, e = terms
        return (utility / c) ** (1 / e) if e else math.exp(utility)


@dataclass(frozen=True)
class Power(_Isoelastic):
    """u(t) = t**p for 0 < p <= 1, and -t**p for p < 0. p is a scalar or has a value per job."""

    p: Any
    _name = "p"
    _per_job = forms.PerJobPowerForm()

    def __post_init__(self) -> None:
        if self._normalise_scalar() and (self.p > 1 or self.p == 0):
            raise ValueError(f"p is {self.p}; it must be in (0, 1] or negative (for 0, use Log)")


@dataclass(frozen=True)
class AlphaFair(_Isoelastic):
    """u(t) = t**(1 - alpha) / (1 - alpha): linear at 0, log at 1, towards max-min as it grows.

    alpha is a scalar or has a value per job.
    """

    alpha: Any
    _name = "alpha"
    _per_job = forms.PerJobAlphaForm()

    def __post_init__(self) -> None:
        if self._normalise_scalar() and self.alpha < 0:
            raise ValueError(f"alpha is {self.alpha}; it must be 0 or more")


@dataclass(frozen=True)
class Exponential(_OneParameter):
    """u(t) = 1 - exp(-gamma t): mean throughput, adjusted for risk.

    gamma is a scalar or has a value per job.
    """

    gamma: Any
    _name = "gamma"

    def __post_init__(self) -> None:
        if self._normalise_scalar() and self.gamma <= 0:
            raise ValueError(f"gamma is {self.gamma}; it must be positive")

    def _parts(self) -> tuple[Part, ...]:
        return (Part(forms.ExponentialForm(), {"gamma": self.gamma}),)

    def _inverse(self, utility: float) -> float | None:
        if not isinstance(self.gamma, float):
            return None
        return -math.log1p(-utility) / self.gamma if utility < 1 else math.inf


@dataclass(frozen=True, eq=False)
class TargetPriority(Utility):
    """u(t) = priority * min(t - target, 0). Each argument is a scalar or has a value per job."""

    targets: Any
    priorities: Any = 1

    def _parts(self) -> tuple[Part, ...]:
        return (Part(forms.TargetForm(), {"targets": self.targets, "priorities": self.priorities}),)


@dataclass(frozen=True)
class MaxMin(Utility):
    """Maximises the least t / weight. Capacity that cannot raise it is shared by log utility."""

    def _parts(self) -> tuple[Part, ...]:
        return Log()._parts()


@dataclass(frozen=True)
class Leximin(MaxMin):
    """Raises the least t / weight as far as it goes, then the next least, and so on."""

    # Whether it is an error that floors leave a job with nothing.
    _refuses_level_zero: ClassVar[bool] = True

    def _needs_by_level(self, jobs: Jobs, ceilings: Any) -> tuple[Callable[[Any], Any], Any]:
        """What each job needs at a level L; and by team, the level at which that stops rising.

        L is an array, with one entry or one for each team. Here a job needs
        clip(L w, floor, ceiling).
        """

        def needs(levels: np.ndarray) -> Any:
            wanted = by_team(levels, jobs.teams) * jobs.weights
            return np.minimum(np.maximum(wanted, jobs.floors), ceilings)

        ends = np.zeros(jobs.teams.max() + 1)
        np.maximum.at(ends, np.broadcast_to(jobs.teams, len(jobs)), ceilings / jobs.weights)
        return needs, ends

    def _apart(self, blocks: np.ndarray) -> Leximin:
        """As it is if some teams each rise alone. `blocks` has the one above each team, or -1."""
        return self

    def _least_level(self, jobs: Jobs, throughputs: Any) -> float:
        return float((throughputs / jobs.weights).min())


@dataclass(frozen=True, eq=False)
class Mixed(Utility):
    """A utility for each group of jobs: job i has ``utilities[group[i]]``.

    Per-job parameters have a value for every job, of any group; each is used within its own.
    """

    utilities: Sequence[Utility | str]
    group: Any

    def __post_init__(self) -> None:
        if not isinstance(self.utilities, list | tuple) or not self.utilities:
            raise TypeError("utilities must be a list with at least one utility")
        object.__setattr__(self, "utilities", tuple(map(as_utility, self.utilities)))
        for index, utility in enumerate(self.utilities):
            if isinstance(utility, MaxMin | Mixed):
                kind = type(utility).__name__
                raise ValueError(f"utilities[{index}] is {kind}, which is not one job's utility")

    def _parts(self) -> tuple[Part, ...]:
        return tuple(as_utility(utility)._parts()[0] for utility in self.utilities)

    def _group(self) -> Any:
        return self.group


NAMED = {"log": Log, "linear": Linear, "min": MaxMin, "leximin": Leximin}


def as_utility(utility: Utility | str) -> Utility:
    if isinstance(utility, Utility):
        return utility
    choices = "'log', 'linear', 'min', 'leximin' or an instance such as numballoc.Power(0.5)"
    if not isinstance(utility, str):
        raise TypeError(f"utility is {utility!r}; pass {choices}")
    if utility not in NAMED:
        raise ValueError(f"utility {utility!r} is unknown; pass {choices}")
    return NAMED[utility]()
