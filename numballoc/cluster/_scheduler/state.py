"""All that a scheduler knows, as one value."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._input.prices import Prices
from .jobs import Change, JobList, record_type
from .leads import NO_LEADS
from .planning import Planned, plan_for
from .settings import Settings
from .values import Name

Array = np.ndarray


class TeamLags(NamedTuple):
    names: list[Name]
    values: Array  # (teams, m)


class State(NamedTuple):
    """Only `changes` is ever changed in place. So adding or removing a job copies no other."""

    settings: Settings
    jobs: JobList
    changes: dict[Name, Change]  # that have yet to be made to `jobs`
    round: int
    team_lags: TeamLags
    leads: Array  # that jobs have left behind
    # Of the plan that the last step followed, so that a look at a plan changes no later answer.
    warm: Prices | None
    planned: Planned | None  # for `jobs` and `settings`; a step's progress does not outdate it

    @classmethod
    def without_jobs(cls, settings: Settings) -> State:
        m = len(settings.resources)
        jobs = JobList([], [], np.zeros(0, record_type(m)))
        return cls(settings, jobs, {}, 0, TeamLags([], np.zeros((0, m))), NO_LEADS, None, None)

    def latest(self, job: Name) -> Change:
        """The job as it is now. It has no record if it is not there."""
        if job in self.changes:
            return self.changes[job]
        if (row := self.jobs.rows.get(job)) is None:
            return Change(None, None, None, NO_LEADS)
        return Change(self.jobs.teams[row], self.jobs.records[row, ...], None, NO_LEADS)

    def with_changes_made(self) -> State:
        if not self.changes:
            return self
        jobs = self.jobs.after(self.changes)
        new_leads = [change.lead for change in self.changes.values() if len(change.lead)]
        leads = np.concatenate([self.leads, *new_leads])
        return self._replace(jobs=jobs, changes={}, leads=leads, planned=None)

    def with_plan(self) -> tuple[State, Planned]:
        """With its changes made, and solved if need be; and that plan."""
        state = self.with_changes_made()
        planned = state.planned or plan_for(state.settings, state.jobs, state.warm)
        return state._replace(planned=planned), planned
