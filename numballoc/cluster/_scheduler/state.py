"""All that a scheduler knows, as one value."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._input.prices import Prices
from .fair_share import Usage, decay
from .jobs import Change, JobList, as_columns, on_more_resources, record_type
from .leads import NO_LEADS, Inherited, hand_over
from .ledger import Ledger
from .planning import Planned, plan_for
from .settings import Settings
from .values import Name, with_more_resources

Array = np.ndarray


class TeamLags(NamedTuple):
    names: list[Name]
    priorities: list[int]
    values: Array  # (teams, classes, m)


class State(NamedTuple):
    """Only `changes` is ever changed in place. So adding or removing a job copies no other."""

    settings: Settings
    jobs: JobList
    changes: dict[Name, Change]  # that have yet to be made to `jobs`
    round: int
    team_lags: TeamLags
    team_usage: dict[Name, float]  # see `fair_share`
    ledger: Ledger
    leads: Array  # that jobs have left behind
    # By priority. They are of the plan that the last step followed, so that a look at a plan
    # changes no later answer.
    warm: dict[int, Prices]
    planned: Planned | None  # for `jobs` and `settings`; the work that is done does not outdate it

    @classmethod
    def without_jobs(cls, settings: Settings) -> State:
        m = len(settings.resources)
        jobs = JobList([], [], as_columns(np.zeros(0, record_type(m))))
        lags = TeamLags([], [0], np.zeros((0, 1, m)))
        return cls(settings, jobs, {}, 0, lags, {}, Ledger.empty(m), NO_LEADS, {}, None)

    def latest(self, job: Name) -> Change:
        """The job as it is now. It has no record if it is not there."""
        if job in self.changes:
            return self.changes[job]
        if (row := self.jobs.rows.get(job)) is None:
            return Change(None, None, None, NO_LEADS)
        return Change(self.jobs.teams[row], self.jobs.record(row), None, NO_LEADS)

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
        planned = state.planned
        if planned is None:
            inherited = 0 if state.settings.half_life is None else state.inherited().used
            usage = Usage(state.jobs.records["used"] + inherited, state.team_usage)
            planned = plan_for(state.settings, state.jobs, usage, state.warm)
        return state._replace(planned=planned), planned

    def inherited(self) -> Inherited:
        """What the jobs that are new take over from those that have left."""
        return hand_over(self.leads, self.jobs, self.round, decay(self.settings))

    def with_settings(self, settings: Settings) -> State:
        """They may have more resources, after those that there were."""
        m = len(settings.resources)
        if m == len(self.settings.resources):
            return self._replace(settings=settings, planned=None)
        state = self.with_changes_made()
        lags = state.team_lags
        return state._replace(
            settings=settings,
            jobs=state.jobs.with_records(on_more_resources(state.jobs.records, m)),
            team_lags=lags._replace(values=with_more_resources(lags.values, m)),
            ledger=state.ledger.on_more_resources(m),
            warm={},
            planned=None,
        )
