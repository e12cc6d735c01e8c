"""Counts of work, from `Result.stages`."""


def named(result, name, purpose=None):
    return [s for s in result.stages if s.name == name and purpose in (None, s.purpose)]


def working_sets(result, purpose=None):
    """The number of jobs in each run of the interior point."""
    return [stage.jobs for stage in named(result, "interior point", purpose)]


def work(result):
    """In jobs read by a pass. A job's step in the interior point takes about as long as 20."""
    return sum(
        s.jobs * (20 * s.steps if s.name == "interior point" else s.passes) for s in result.stages
    )
