"""The scheduler's promises, in random sequences of calls and in the rounds of random plans."""

import pytest

import live_trials
import round_trials


@pytest.mark.parametrize("policy", live_trials.READS)
def test_any_sequence_of_calls(policy):
    live_trials.check(policy, examples=6)


@pytest.mark.slow
@pytest.mark.parametrize("policy", live_trials.READS)
def test_many_sequences_of_calls(policy):
    live_trials.check(policy, examples=30)


HARD_ROUNDS = {
    "a displaced job gets its guarantee elsewhere": 63,
    "a move is taken back if the job that forced it is displaced": 1,
    "no room stays idle for a guarantee that is not claimed": 222,
    "nor does a lower class keep such room": 258,
    "a higher class gets the room of a move that was taken back": 50,
    "even if that move was to fill a guarantee": 10898,
    "a higher job that runs on does not keep a team from its guarantee": 20842,
    "a job that minimum runs keep from one resource fills its guarantee on another": 40111,
    "a move that is taken back leaves no guarantee unused": 30560,
    "a move is taken back though its new place fills the budget": 319,
}


@pytest.mark.parametrize("case", HARD_ROUNDS)
def test_rounds_of_random_plans(case):
    round_trials.check(HARD_ROUNDS[case])
