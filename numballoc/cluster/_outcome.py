"""How a policy's search ended."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._results.result import Result

# The statuses are those of a `Result`, and the three that are made here.
SUCCESSES = "converged", "fixed"
# After any other, solving the same problem again may give a better plan.
FINISHED = *SUCCESSES, "shortfall"


class Outcome(NamedTuple):
    status: str
    message: str

    @classmethod
    def of(cls, answer: Any) -> Outcome:
        """Of a `Result` or a `Plan`."""
        return cls(answer.status, answer.message)

    @classmethod
    def without_cause(cls, success: bool) -> Outcome:
        """For a plan that records only whether it succeeded."""
        if success:
            return cls("converged", "converged")
        return cls("unknown", "did not succeed, for a reason that was not recorded")

    @classmethod
    def of_search(cls, success: bool, rel_gap: float, tol: float, last: Result) -> Outcome:
        """For a policy that solves until its own objective is within tol of its own bound."""
        figures = f"(relative gap {rel_gap:.3g}, tol {tol:g})"
        if success:
            return cls("converged", f"converged {figures}")
        if not last.success:
            return cls(last.status, f"one of the policy's solves {last.message}")
        return cls("stalled", f"stopped at the limit of rounding error {figures}")

    @property
    def success(self) -> bool:
        return self.status in SUCCESSES

    def with_shortfall(self, message: str) -> Outcome:
        """An early stop keeps its status, since it may be the cause."""
        if self.success:
            return Outcome("shortfall", message)
        return Outcome(self.status, f"{self.message}; {message}")


FIXED = Outcome("fixed", "a fixed split, in which nothing is optimised")
