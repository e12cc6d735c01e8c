"""What is measured, and what each measurement must reach."""

from __future__ import annotations

import importlib.util
import math
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import combinations, product
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np

import numballoc

from . import direct, problems, replay, scheduler, startup
from .baseline import measure_beside
from .peers import cvxpy_seconds, median_seconds, resalloc_seconds
from .problems import Case, flat, medium, wide
from .processes import in_new_process

OTHERS = {
    "linear": "linear",
    "Power(0.5)": numballoc.Power(0.5),
    "AlphaFair(3)": numballoc.AlphaFair(3),
    "Exponential(1)": numballoc.Exponential(1),
}
SIZES = 10, 30, 100, 130, 300, 1000, 3000, 8000, 9000, 25_000, 26_000, 10**5, 10**6, 10**7
MOST_FOR_PEERS = 26_000
UTILITIES = "log", "min", "linear"


def _named(name: str, seconds: float | None) -> tuple[float, str] | None:
    return None if seconds is None else (seconds, name)


DIRECT = "ECOS, Clarabel or OR-Tools"  # called with no modelling layer
# Each gives its seconds and its name, or None if it is not installed or fails.
PEERS: dict[str, Callable[[Case], tuple[float, str] | None]] = {
    "resalloc": lambda case: _named("resalloc", resalloc_seconds(case)),
    "CVXPY": lambda case: _named("CVXPY", cvxpy_seconds(case)),
    DIRECT: lambda case: direct.fastest(case, case.solve(exact=True).X),
}
RESALLOC = ("resalloc",)  # it takes no weights, teams or max-min
GENERAL = DIRECT, "CVXPY"  # these would take minutes for a million jobs


class Row(NamedTuple):
    work: str
    ours: str
    figure: str
    target: str
    met: bool | None  # None: something that it needs is absent
    ratio: float = math.inf  # to a peer, if it has one


class Timing(NamedTuple):
    seconds: float
    passes: int
    floor: float

    def __str__(self) -> str:
        over = self.seconds / self.floor
        return f"{duration(self.seconds)}, {self.passes} passes, {over:.1f}x floor"


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def at_most(work: str, ours: object, ratio: float, of: str, limit: float) -> Row:
    return Row(work, str(ours), f"{ratio:.3g}{of}", f"<= {limit:g}", ratio <= limit)


def absent(work: str, what: str) -> Row:
    return Row(work, "", f"{what} absent", "", None)


@dataclass
class Suite:
    device: str
    gavel: Path
    timm: Path
    checkout: Path | None
    by_size: dict[str, list[tuple[int, float]]] = field(default_factory=dict)

    def time(self, case: Case, **options: Any) -> Timing:
        options["device"] = self.device
        result = case.solve(**options)
        problems.check(case, result)
        if options.get("exact") and not result.exact:
            raise AssertionError(f"not exact:\n{result}")
        seconds = median_seconds(lambda: case.solve(**options), budget=4)
        # The floor is a copy of A: it reads A once and writes a new array like X once.
        return Timing(seconds, result.nfev, median_seconds(case.A.copy))

    def against(
        self, work: str, case: Case, peers: tuple[str, ...], times: float | None, **options: Any
    ) -> Row:
        """Beside the fastest of these `PEERS`. `times` is the target, if the row has one."""
        ours = self.time(case, **options)
        found = [timing for peer in peers if (timing := PEERS[peer](case))]
        if not found:
            return absent(work, " and ".join(peers))._replace(ours=str(ours))
        seconds, name = min(found)
        ratio = seconds / ours.seconds
        digits = f"{ratio:.3g}" if ratio < 100 else f"{ratio:.0f}"
        figure = f"{digits}x {name} ({duration(seconds)})"
        if times is None:
            return Row(work, str(ours), figure, "", True)
        return Row(work, str(ours), figure, f">= {times:g}", ratio >= times, ratio)

    @cached_property
    def million(self) -> Case:
        return medium(10**6)

    def beside_log(self, work: str, case: Case, limit: float, **options: Any) -> Row:
        """Log is timed again for each row, since a machine's speed drifts."""
        ours = self.time(case, **options)
        log = median_seconds(lambda: self.million.solve(device=self.device))
        return at_most(work, ours, ours.seconds / log, "x medium log", limit)

    def headline(self) -> Iterator[Row]:
        yield self.against("medium 1e6, log", self.million, RESALLOC, 250)
        targets = problems.with_targets(self.million)
        yield self.against("medium 1e6, target-priority", targets, RESALLOC, 250)
        yield self.against("wide 1e5, m = 16", wide(10**5, 16), RESALLOC, 100)

    def beside_direct(self, work: str, case: Case, times: float | None) -> Row:
        return self.against(work, case, (DIRECT,), times, exact=True)

    def worst_seed(self, n: int, teams: int, targets: tuple[float, ...]) -> Iterator[Row]:
        """A row for each utility: the cluster, of three, on which we are least far ahead."""
        for utility, times in zip(UTILITIES, targets, strict=True):
            work = f"{n:,} in {teams} teams" if teams else f"cluster {n:,}"
            cases = (problems.cluster(n, utility, seed, teams) for seed in range(3))
            rows = [self.beside_direct(f"{work}, {utility}, exact", case, times) for case in cases]
            yield min(rows, key=lambda row: row.ratio)

    def direct(self) -> Iterator[Row]:
        yield from self.worst_seed(100, 0, (6, 3, 0.2))
        yield from self.worst_seed(2000, 0, (40, 20, 1.5))
        yield from self.worst_seed(20_000, 0, (200, 80, 6))
        if self.timm.exists():
            yield self.beside_direct("timm, exact", problems.timm(self.timm), 1)
        for utility in ("log", "min", "linear") if self.gavel.exists() else ():
            case = problems.gavel(self.gavel, 2048, utility)
            yield self.beside_direct(f"Gavel 2,048, {utility}, exact", case, 1)

    def teams(self) -> Iterator[Row]:
        yield from self.worst_seed(2000, 20, (35, 12, 10))
        yield from self.worst_seed(20_000, 20, (150, 50, 40))
        yield from self.worst_seed(2000, 500, (15, 4, 4))
        for utility in UTILITIES:
            case = problems.cluster(10**5, utility, teams=1000)
            ours = self.time(case, exact=True)
            ratio = (
                ours.seconds / self.time(replace(case, teams=None, caps=None), exact=True).seconds
            )
            yield at_most(f"1e5 in 1,000 teams, {utility}, exact", ours, ratio, "x no caps", 20)

    def nested(self) -> Iterator[Row]:
        for utility in UTILITIES:
            flat_case = problems.cluster(20_000, utility, teams=1000)
            case, work = problems.in_departments(flat_case), f"20,000 in 3 levels, {utility}, exact"
            yield self.beside_direct(work, case, 20)
            ours, flat_time = (self.time(one, exact=True) for one in (case, flat_case))
            yield at_most(work, ours, ours.seconds / flat_time.seconds, "x flat caps", 2)

    def hierarchy(self) -> Iterator[Row]:
        def seconds(policy: Callable[..., Any], case: Case, **more: Any) -> float:
            plan = partial(
                policy, case.A, case.R, demands=case.demands, **case.organisation, **more
            )
            if not plan().exact:
                raise AssertionError("a plan is not exact")
            return median_seconds(plan, runs=3)

        policies = numballoc.cluster
        for within, has_equal_caps in product(("fair", "fifo"), (False, True)):
            work = f"hierarchy, {within}, {'equal' if has_equal_caps else 'sized'} caps"
            ours = partial(seconds, policies.hierarchical_fairness, within=within)
            cases = [problems.in_unequal_teams(5000, seed, has_equal_caps) for seed in range(3)]
            pairs = [(ours(case), seconds(policies.water_filling, case)) for case in cases]
            own, other = max(pairs, key=lambda pair: pair[0] / pair[1])
            yield at_most(f"{work}, 5,000", duration(own), own / other, "x water filling", 8)
            more = ours(problems.in_unequal_teams(50_000, 0, has_equal_caps))
            yield at_most(f"{work}, 50,000", duration(more), more / pairs[0][0], "x 5,000", 10)

    def leximin(self) -> Iterator[Row]:
        def beside(work: str, ours: Callable[[], Any], max_min: Callable[[], Any]) -> Row:
            if not (ours().exact and max_min().exact):
                raise AssertionError(f"{work} is not exact")
            seconds, first = median_seconds(ours), median_seconds(max_min)
            return at_most(work, duration(seconds), seconds / first, "x max-min", 30)

        case = problems.cluster(1000, "leximin", teams=20)
        yield beside("leximin, 1,000 in 20 teams", case.solve, replace(case, utility="min").solve)
        case, policies = problems.cluster(10**5, "min"), numballoc.cluster
        given = {"A": case.A, "R": case.R, "demands": case.demands}
        max_min = partial(policies.max_min_fairness, **given, exact=True)
        yield beside("water filling, 1e5", partial(policies.water_filling, **given), max_min)
        case = problems.cluster(2000, "min", teams=20)
        given = {"A": case.A, "R": case.R, "demands": case.demands}
        given |= {"teams": case.teams, "caps": case.caps}
        max_min = partial(policies.max_min_fairness, **given, exact=True)
        for within in "fair", "fifo":
            ours = partial(policies.hierarchical_fairness, **given, within=within)
            yield beside(f"hierarchy, 2,000 in 20 teams, {within}", ours, max_min)

    def scheduler(self) -> Iterator[Row]:
        def over(runs: list[Any], work: str, name: str, low: float = 0, high: float = 2) -> Row:
            values = [getattr(run, name) for run in runs]
            figure = f"{min(values):.1%} to {max(values):.1%}"
            target = f">= {low:.0%}" if low else f"<= {high:.0%}"
            return Row(work, "", figure, target, low <= min(values) and max(values) <= high)

        for kind, has_burst in ("scheduler", False), ("burst", True):
            runs = [scheduler.simulate(seed, has_burst=has_burst) for seed in range(5)]
            yield over(runs, f"{kind}, interrupted per round", "interrupted", high=0.1)
            yield over(
                runs, f"{kind}, interrupted in the worst round", "most_interrupted", high=0.1
            )
            worst_job = over(runs, f"{kind}, worst job's part of its plan", "least_served")
            yield worst_job._replace(target="", met=True)  # it may be waiting for a turn
            yield over(runs, f"{kind}, the same, after a turn", "least_served_with_turn", low=0.85)
            yield over(
                runs, f"{kind}, the same, demand of 8", "least_served_wide_with_turn", low=0.85
            )
            yield over(
                runs, f"{kind}, worst team's part of its plan", "least_served_team", low=0.93
            )
            yield over(runs, f"{kind}, busy part of what is planned", "busy", low=0.97)
        longest = max(run.longest_short for run in runs)
        yield at_most(
            "burst, longest wait for a guarantee", "", longest, " rounds", scheduler.MIN_RUN
        )
        for n, kind in product((2000, 20_000), ("", "guarantees", "classes")):
            step, solve = scheduler.step_seconds(n, **{f"has_{kind}": True} if kind else {})
            work = f"scheduler, a step of {n:,} jobs, {kind or 'plain'}"
            yield at_most(work, duration(step), step / solve, "x its solves", 2)

    def replays(self) -> Iterator[Row]:
        if not (self.gavel.parent / "traces").exists():
            yield absent("replays", "Gavel's traces")
            return
        jobs = replay.read_jobs(self.gavel)
        for gpus in replay.BUSY, replay.LIGHT:
            found = {name: replay.replay(jobs, name, gpus) for name in replay.SCHEDULERS}
            found["shortest_first, misjudged"] = replay.replay(
                replay.misjudged(jobs), "shortest_first", gpus
            )
            for days in replay.DAYS:
                figures = {name: replay.figures(one, days) for name, one in found.items()}
                best = min(figures[name] for name in replay.BASELINES)
                for name, own in figures.items():
                    ratios = own.mean / best.mean, own.median / best.median
                    is_met = ratios[0] <= 0.9 and ratios[1] <= 1 and own.starts <= 5
                    has_target = gpus == replay.BUSY and name == "shortest_first"
                    yield Row(
                        f"3 x {gpus}, days {days[0]} to {days[1]}, {name}",
                        str(own),
                        "{:.3f}x, {:.3f}x baseline".format(*ratios),
                        "<= 0.9, 1" * has_target,
                        bool(is_met or not has_target),
                    )
        for name in "log", "shortest_first":
            whole, solves = replay.seconds(jobs, name, replay.BUSY)
            yield at_most(f"30 days, {name}", duration(whole), whole / solves, "x its solves", 2)
            more, _ = replay.seconds(replay.multiplied(jobs, 10), name, 10 * replay.BUSY)
            yield at_most(f"ten times that, {name}", duration(more), more / whole, "x", 15)

    def sizes(self) -> Iterator[Row]:
        """No exact solve should take much longer than one of the same family with more jobs."""
        whole = problems.cluster(SIZES[-1], "log")
        cases = [problems.part_of(whole, n) for n in SIZES]
        for name, options in (("default", {}), ("exact", {"exact": True})):
            # By turns, since a machine's speed drifts.
            solves = [partial(case.solve, **options) for case in cases]
            turns = [[median_seconds(solve, 5, budget=0.1) for solve in solves] for _ in range(5)]
            self.by_size[name] = list(zip(SIZES, np.median(turns, axis=0), strict=True))
        answers = [case.solve(exact=True) for case in cases]
        if not all(answer.exact for answer in answers):
            raise AssertionError("an answer is not exact")
        for n, case, answer in zip(SIZES, cases, answers, strict=True):
            if n <= MOST_FOR_PEERS and (peer := direct.fastest(case, answer.X, budget=0.5)):
                self.by_size.setdefault("fastest of ECOS and Clarabel", []).append((n, peer[0]))
        pairs = combinations(self.by_size["exact"], 2)
        ratio, fewer, more = max((a / b, fewer, more) for (fewer, a), (more, b) in pairs)
        yield at_most("fewer jobs over more, exact", f"{fewer:,} over {more:,}", ratio, "x", 1.5)
        whole = problems.cluster(10**5, "min")
        cases = [problems.part_of(whole, n) for n in (25_000, 10**5)]
        fewer, more = (self.time(case, exact=True) for case in cases)
        yield at_most("max-min, 1e5 over 25,000", more, more.seconds / fewer.seconds, "x", 6)

    def uncompiled(self) -> Iterator[Row]:
        """A new process's first solves, in which Numba is not even imported."""
        for n, teams, utility, times in (
            (100, 0, "log", 0.4),
            (100, 0, "min", 0.15),
            (2000, 20, "log", 2),
        ):
            work, rows = f"uncompiled, {n:,} in {max(teams, 1)} teams, {utility}", []
            for seed in range(3):
                ours = startup.first_solves(n, utility, seed, teams)
                case = problems.cluster(n, utility, seed, teams)
                if (peer := PEERS[DIRECT](case)) is None:
                    rows.append(absent(work, DIRECT))
                    continue
                ratio = peer[0] / ours
                figure = f"{ratio:.2g}x {peer[1]} ({duration(peer[0])})"
                rows.append(
                    Row(work, duration(ours), figure, f">= {times:g}", ratio >= times, ratio)
                )
            yield min(rows, key=lambda row: row.ratio)

    def utilities(self) -> Iterator[Row]:
        self.million.solve(device=self.device)
        for name, utility in {
            **OTHERS,
            "Custom log": numballoc.Custom(math.log, lambda t: 1 / t, lambda s: 1 / s),
            "Custom log, no inverse": numballoc.Custom(math.log, lambda t: 1 / t),
        }.items():
            yield self.beside_log(f"medium 1e6, {name}", replace(self.million, utility=utility), 3)
        yield self.beside_log("medium 1e6, float64", medium(10**6, dtype=float), 3)

    def hundred_thousand(self) -> Iterator[Row]:
        case = medium(10**5, dtype=float)
        yield self.against("medium 1e5", case, RESALLOC + GENERAL, 60)

    def ties(self) -> Iterator[Row]:
        if not self.gavel.exists():
            yield absent("Gavel's jobs", "table")
            return
        self.million.solve(device=self.device)
        yield self.beside_log(
            "Gavel 1e6, log, exact", problems.gavel(self.gavel, 10**6), 4, exact=True
        )
        case = problems.gavel(self.gavel, 10**5, "min")
        yield self.against("Gavel 100,000, min, exact", case, GENERAL, 100, exact=True)

    def exact(self) -> Iterator[Row]:
        for n, m in ((1000, 400), (2000, 256)):
            yield self.against(f"flat {n:,} x {m}, exact", flat(n, m), GENERAL, 20, exact=True)
        large, small = (self.time(flat(*size), exact=True) for size in ((4000, 1024), (1000, 400)))
        ratio = large.seconds / small.seconds
        yield at_most("flat 4,000 x 1,024, exact", large, ratio, "x 1,000 x 400", 25)
        yield self.beside_log("medium 1e6, exact", self.million, 4, exact=True)
        ours, default = (self.peak_bytes(self.million, exact=exact) for exact in (True, None))
        yield at_most(
            "medium 1e6, exact, memory", f"{ours / 1e6:.1f} MB", ours / default, "x default", 1.5
        )

    def clusters(self) -> Iterator[Row]:
        if self.gavel.exists():
            case = problems.in_teams(problems.gavel(self.gavel, 10**5), 100)
            yield self.against("Gavel 1e5, 100 teams, exact", case, GENERAL, 100, exact=True)
        else:
            yield absent("Gavel's jobs in teams", "table")
        case = problems.for_water_filling(1024)
        given = {"A": case.A, "R": case.R, "demands": case.demands, "weights": case.weights}
        policies = numballoc.cluster.water_filling, numballoc.cluster.max_min_fairness
        if not all(policy(**given).exact for policy in policies):
            raise AssertionError("a plan is not exact")
        ours, first = (median_seconds(partial(policy, **given)) for policy in policies)
        yield at_most(
            "water filling, 1,024 jobs, exact", duration(ours), ours / first, "x max-min", 10
        )

    def peak_bytes(self, case: Case, **options: Any) -> int:
        """The most that a solve allocates at once, X included."""
        tracemalloc.start()
        case.solve(device=self.device, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    def warm(self) -> Iterator[Row]:
        prices, timings = self.million.solve(device=self.device).prices, []
        for seed in range(1, 6):
            A = self.million.A.copy()
            A[np.random.default_rng(seed).choice(len(A), 10**4)] = problems.medium_rows(10**4, seed)
            timings.append(self.time(replace(self.million, A=A), prices=prices))
        worst = max(timings, key=lambda timing: timing.passes)
        yield at_most("warm start, 1% changed (worst of 5)", worst, worst.passes, " passes", 2)
        for utility in ("log", "min", "linear"):
            case = problems.cluster(20_000, utility)
            prices, pairs = case.solve(), []
            for seed in range(5):
                solve = problems.changed(case, seed).solve
                pairs.append([median_seconds(partial(solve, prices=p), 7) for p in (prices, None)])
            warm, cold = np.sum(pairs, axis=0) / len(pairs)
            work = f"warm start, 1% of 20,000, {utility}"
            yield at_most(work, duration(warm), warm / cold, "x cold", 0.7)

    def width(self) -> Iterator[Row]:
        def evaluation(case: Case) -> float:
            prices = case.solve(device=self.device).prices
            return median_seconds(
                lambda: numballoc.respond(case.A, case.R, "log", prices, device=self.device)
            )

        ours, floor = evaluation(self.million), median_seconds(self.million.A.copy)
        yield at_most("one respond, medium 1e6", duration(ours), ours / floor, "x floor", 3.5)
        by_m = [(m, evaluation(wide(10**5, m))) for m in (4, 8, 16, 32, 64, 100)]
        exponent = np.polyfit(*np.log(by_m).T, 1)[0]
        ours = f"{duration(by_m[0][1])} to {duration(by_m[-1][1])}"
        yield at_most("one evaluation, m = 4 to 100", ours, exponent, " = exponent in m", 1.3)
        # `time` raises unless the answer checks out.
        for seed in range(3):
            timing = str(self.time(wide(10**5, 100, seed)))
            yield Row(f"wide 1e5, m = 100, seed {seed}", timing, "converged", "converges", True)

    def size(self) -> Iterator[Row]:
        n = 5 * 10**7
        large, small = in_new_process("large", n), self.time(self.million)
        ours = f"{duration(large['seconds'])}, {large['passes']} passes"
        ratio = large["seconds"] / n / (small.seconds / 10**6)
        yield at_most("large 5e7, time", ours, ratio, "x per job at 1e6", 1.5)
        allowed = (1.1 * 2 * 16 * n + 400e6) / 1e9
        yield at_most("large 5e7, peak memory", "", large["peak"] / 1e9, " GB", allowed)

    def threads(self) -> Iterator[Row]:
        before, case = numba.get_num_threads(), medium(10**7)
        if before < 2:
            yield absent("two threads over one", "second core")
            return
        problems.check(case, case.solve())
        seconds: dict[int, list[float]] = {1: [], 2: []}
        for count in (1, 2) * 9:
            numba.set_num_threads(count)
            seconds[count].append(median_seconds(case.solve, runs=1))
        numba.set_num_threads(before)
        one, two = map(np.median, seconds.values())
        ours, ratio = f"{duration(one)} to {duration(two)}", one / two
        yield Row("two threads over one, 1e7", ours, f"{ratio:.2f}x", ">= 1.7", bool(ratio >= 1.7))

    def startup(self) -> Iterator[Row]:
        small, large = (startup.OURS.format(n=n) for n in (300, 10**6))
        rows = [
            ("import numballoc", "import numballoc", "import numpy", 15, "import numpy", 2),
            ("numballoc --help", startup.HELP, "import numpy", 15, "import numpy", 2.5),
            ("new process, 1e6 jobs, empty cache", large, startup.IMPORTS, 5, "imports", 7),
        ]
        if importlib.util.find_spec("cvxpy") is None:
            yield absent("new process, 300 jobs", "CVXPY")
        else:
            peer = startup.CVXPY.format(n=300)
            rows.append(("new process, 300 jobs, empty cache", small, peer, 7, "CVXPY", 1))
        for work, code, other, runs, name, limit in rows:
            ours, theirs = startup.by_turns(code, other, runs)
            yield at_most(work, duration(ours), ours / theirs, f"x {name}", limit)
        ours, theirs = startup.by_turns(large, startup.IMPORTS, 7, is_cached=True)
        work = "new process, 1e6 jobs, full cache"
        yield at_most(work, duration(ours), ours / theirs, "x imports", 2.5)

    def baseline(self) -> Iterator[Row]:
        if self.checkout is None:
            yield absent("beside another checkout", "--baseline")
            return
        same, exact = 0.9, {"exact": True}  # a ratio that is within the noise
        cases = [
            ("medium 1e6, log", self.million, 1.3, {}),
            ("medium 1e6, exact", self.million, same, exact),
            ("medium 1e6, target-priority", problems.with_targets(self.million), same, {}),
            *(
                (f"medium 1e6, {name}", replace(self.million, utility=utility), same, {})
                for name, utility in OTHERS.items()
            ),
            ("medium 1e6, float64", medium(10**6, dtype=float), same, {}),
            ("medium 1e5", medium(10**5, dtype=float), same, {}),
            *(
                (
                    f"wide 1e5 x {m}, {u}, seed {seed}",
                    replace(wide(10**5, m, seed), utility=u),
                    same,
                    {},
                )
                for m, u in ((16, "log"), (100, "log"), (100, "linear"))
                for seed in range(3)
            ),
            ("rank one 1e6, exact", problems.rank_one(10**6), same, exact),
            ("rank one 1e6, distinct weights, exact", problems.rank_one(10**6, True), same, exact),
            ("flat 1,000 x 400, exact", flat(1000, 400), same, exact),
            ("flat 4,000 x 1,024, exact", flat(4000, 1024), same, exact),
            *(
                (f"{n:,} in {teams} teams, {u}", problems.cluster(n, u, 0, teams), same, exact)
                for n, teams in (
                    (100, 0),
                    (2000, 0),
                    (20_000, 0),
                    (2000, 20),
                    (20_000, 20),
                    (2000, 500),
                    (10**5, 1000),
                )
                for u in UTILITIES
            ),
        ]
        if self.gavel.exists():
            cases.append(("Gavel 1e6, log", problems.gavel(self.gavel, 10**6), same, {}))
            cases.append(("Gavel 100,000, min", problems.gavel(self.gavel, 10**5, "min"), same, {}))
        for work, case, times, options in cases:
            ours, theirs = measure_beside(self.checkout, case, **options)
            ratio = theirs.seconds / ours.seconds
            figure = f"{ratio:.2f}x baseline ({duration(theirs.seconds)}, {theirs.passes} passes)"
            own = f"{duration(ours.seconds)}, {ours.passes} passes"
            yield Row(work, own, figure, f">= {times:g}", ratio >= times)
            if work.startswith("rank one"):
                own, ratio = f"{ours.peak_bytes / 1e6:.0f} MB", ours.peak_bytes / theirs.peak_bytes
                yield at_most(f"{work}, memory", own, ratio, "x baseline", 1 / same)

    def dask(self) -> Iterator[Row]:
        if importlib.util.find_spec("distributed") is None:
            yield absent("Dask", "distributed")
            return
        found = in_new_process("cluster", 5 * 10**7)
        for work, seconds in (("X lazy", found["seconds"]), ("X computed", found["with_x"])):
            ours, ratio = (
                f"{duration(seconds)}, {found['rounds']} rounds",
                seconds / found["in_process"],
            )
            yield at_most(f"Dask 5e7, 2 workers, {work}", ours, ratio, "x in-process", 2.5)
        found = in_new_process("streamed", 10**9)
        ours = f"{duration(found['seconds'])}, {found['rounds']} rounds, gap {found['gap']:.1e}"
        yield at_most("Dask 1e9, all processes", ours, found["peak"] / 1e9, " GB", 4)

    def extras(self) -> Iterator[Row]:
        from . import rounds

        ours, theirs = rounds.measure()
        yield at_most("a round of 1e5 jobs", duration(ours), ours / theirs, "x argsort of X", 3)
        if importlib.util.find_spec("pandas") is None:
            yield absent("CSV", "pandas")
            return
        from . import tables

        ours, theirs = tables.measure()
        yield at_most("command, 1e6-row CSV", duration(ours), ours / theirs, "x pandas", 3)


GROUPS = (
    "headline", "utilities", "hundred_thousand", "ties", "exact", "warm", "width", "size",
    "threads", "clusters", "direct", "teams", "nested", "leximin", "hierarchy", "scheduler",
    "replays", "sizes", "uncompiled", "startup", "baseline", "dask", "extras",
)  # fmt: skip
ON_GPU = GROUPS[:7]
