"""Every flag."""

from __future__ import annotations

import argparse
import inspect
import math
from collections.abc import Callable
from typing import Any, NoReturn

from .. import __version__, solve
from .._files.traces.model import FIELDS, SECONDS_IN, flag_of
from .._input.settings import METHODS
from .utilities import CHOICES

_EXAMPLE = """\
example:
  numballoc solve jobs.csv --limits k80=8,p100=4,v100=4 --out allocation.csv --plot report.png

exit codes: 0 solved, 1 failed, 2 bad input, 3 infeasible, 4 not converged, 130 interrupted"""

_REPLAY = """\
examples:
  numballoc simulate --example --against fifo,least-served --plot replay.png
  numballoc simulate sacct.txt --speeds k80=1,v100=4 --limits k80=8,v100=4 --limits k80=8,v100=6"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


class _Once(argparse.Action):
    """Refuses a second use of its flag, which would otherwise replace the first in silence."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        if getattr(namespace, self.dest) is not None:
            parser.error(f"{flag} is given twice; join the two with a comma")
        setattr(namespace, self.dest, values)


def _number(kind: type, what: str, is_valid: Callable[[float], bool]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not is_valid(value):
            raise argparse.ArgumentTypeError(f"{text!r} is not {what}")
        return value

    return convert


_count = _number(int, "a whole number, 1 or more", lambda value: value >= 1)
_tolerance = _number(float, "a positive number, such as 1e-3", lambda value: 0 < value < math.inf)
_positive = _number(float, "a positive number", lambda value: 0 < value < math.inf)
_seconds = _number(float, "a number of seconds", lambda value: value >= 0)


def _method(text: str) -> str:
    return next((method for method in METHODS if method.lower() == text.lower()), text)


def make_parser() -> argparse.ArgumentParser:
    # Abbreviations would stop working whenever a flag is added.
    style: dict[str, Any] = {
        "allow_abbrev": False,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    about = "Allocate fungible resources to jobs."
    parser = _Parser(prog="numballoc", description=about, epilog=_EXAMPLE, **style)
    parser.add_argument("--version", action="version", version=f"numballoc {__version__}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="{solve,simulate,demo,compile}"
    )
    about = "allocate resources to the jobs in a table of throughputs"
    command = commands.add_parser("solve", help=about, description=about, epilog=_EXAMPLE, **style)
    for add_flags in (_problem_flags, _output_flags, _solver_flags, _table_flags):
        add_flags(command)
    about = "replay a trace of jobs, and compare policies or supplies"
    command = commands.add_parser(
        "simulate", help=about, description=about, epilog=_REPLAY, **style
    )
    _replay_flags(command)
    _trace_flags(command)
    about = "solve the paper's problem of a million jobs"
    commands.add_parser("demo", help=about, description=about, **style)
    about = "compile the kernels now, so that no solve has to"
    _compile_flags(commands.add_parser("compile", help=about, description=about, **style))
    return parser


def _compile_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--utility", nargs="+", help="as for solve, but not mixed (default: all)")
    add("--dtype", nargs="+", choices=("float32", "float64"), help="of A (default: both)")
    add("--resources", nargs="+", type=_count, metavar="M", help="their number (default: any)")


def _problem_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "table",
        nargs="+",
        help="a CSV, TSV, xlsx, Parquet, JSON, Markdown or .npy file, or - for standard input: a "
        "row per job, a column per resource, and optional job, team, demand, weight, floor and "
        "target columns; or a file for each resource, named after it; or a JSON file for each run",
    )
    add("--limits", required=True, help="each resource's supply: k80=8,v100=4, or a file")
    add("--utility", default="log", help=f"{CHOICES} (default: log)")
    add("--costs", help="the utility lost for a unit held of each resource: like --limits")
    _team_flags(add)
    add("--count-column", metavar="NAME", help="how many identical jobs each row stands for")
    add("--replicas-column", metavar="NAME", help="how many times each job may run at once, or inf")


def _team_flags(add: Callable[..., Any]) -> None:
    add("--caps", help="the most that each team may hold: vision:k80=4,speech:v100=2, or a file")
    add("--guarantees", action=_Once, help="what each team is promised: like --caps")
    about = "the team that each team belongs to: vision=research,speech=research, or a file"
    add("--parents", action=_Once, help=about)
    add(
        "--budgets",
        action=_Once,
        help="limits across resources, as name=amount, name@team=amount and name:resource=rate: "
        "power=5000,power:k80=300,power:v100=250,gpus@research=16, or a file",
    )


def _replay_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    about = "a table with a row per job, the output of sacct --parsable2, or Gavel's traces"
    add("trace", nargs="*", help=about)
    add("--example", action="store_true", help="replay a small synthetic trace instead")
    about = "each resource's supply: k80=8,v100=4, or a file; repeat it to compare supplies"
    add("--limits", action="append", default=[], help=about)
    add("--policy", default="log", help="any of the scheduler's (default: log)")
    about = "other policies to compare with, such as fifo,least-served"
    add("--against", action=_Once, metavar="POLICIES", help=about)
    in_seconds: dict[str, Any] = {"type": _positive, "metavar": "SECONDS"}
    add("--round-seconds", default=1800, help="a round's length (default: 1800)", **in_seconds)
    about = "what a job loses whenever it starts or moves (default: 0)"
    add("--restart-seconds", default=0, type=_seconds, metavar="SECONDS", help=about)
    add("--until", help="when to stop (default: when all jobs have finished)", **in_seconds)

    add = command.add_argument_group("the scheduler's settings").add_argument
    about = "the rounds for which a job keeps its place (default: 1)"
    add("--min-run", type=_count, metavar="ROUNDS", help=about)
    about = "let past usage lower a weight, and forget half of it in so many rounds"
    add("--half-life", type=_positive, metavar="ROUNDS", help=about)
    about = "give capacity that would be idle to any job that can use it"
    add("--backfill", action=argparse.BooleanOptionalAction, help=about)
    _team_flags(add)
    add("--team-weights", action=_Once, help="each team's entitlement: vision=2,speech=1")
    add("--costs", action=_Once, help="the cost of holding a unit of each resource: like --limits")

    add = command.add_argument_group("output").add_argument
    add("--out", metavar="FILE", help="write each job's times as .csv, .tsv, .xlsx or .parquet")
    add("--plot", metavar="FILE", help="draw the comparison as .png, .svg or .pdf")
    add("--json", action="store_true", help="print the summary as JSON")


def _trace_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading the trace").add_argument
    about = "for a trace without speeds: one for each type, k80=1,v100=4, or a table by kind of job"
    add("--speeds", action=_Once, help=about)
    add("--ran-on", metavar="TYPE", help="what a duration is for, where the trace does not say")
    for name, about in FIELDS.items():
        add(flag_of(name), metavar="HEADER", help=about)
    add(
        "--date-format",
        metavar="FORMAT",
        help="for dates that are not ISO 8601: %%d/%%m/%%Y %%H:%%M",
    )
    add("--time-unit", choices=SECONDS_IN, help="of times that are plain numbers (default: s)")
    about = "a column to leave out; repeat it for several"
    add("--ignore", action="append", default=[], metavar="HEADER", help=about)
    about = "read the table of --speeds as time per unit of work"
    add("--times", action=argparse.BooleanOptionalAction, help=about)
    _format_flags(add)


def _format_flags(add: Callable[..., Any]) -> None:
    add("--decimal", choices=("point", "comma"), help="the decimal mark: 1,234.5 or 1.234,5")
    add("--encoding", help="the code page of a text file, such as cp1251")
    add("--sheet", metavar="NAME", help="a workbook's sheet or a Markdown table, by name or number")


def _output_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("output").add_argument
    add("--out", metavar="FILE", help="write the allocation as .csv, .tsv, .xlsx, .parquet or .npy")
    add("--plot", metavar="FILE", help="draw a report as .png, .svg or .pdf")
    add("--json", action="store_true", help="print the summary as JSON")
    add("--rounds", type=_count, default=0, metavar="N", help="also say who runs where in N rounds")
    about = "say why a job got what it got; repeat it for several"
    add("--explain", action="append", default=[], metavar="JOB", help=about)
    add("--verbose", action="store_true", help="print a line for each iteration on stderr")


def _solver_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("solver").add_argument
    defaults = inspect.signature(solve).parameters

    def option(name: str, about: str, **rest: Any) -> None:
        default = defaults[name].default
        shown = "" if default is None else f" (default: {default})"
        add("--" + name.replace("_", "-"), default=default, help=about + shown, **rest)

    option("tol", "the relative gap at which to stop", type=_tolerance)
    about = "go on until every job and price is right (default: if the table is small)"
    option("exact", about, action=argparse.BooleanOptionalAction)
    option("max_iter", "the most price updates to make", type=_count, metavar="N")
    option("time_limit", "start no price update after this", type=_seconds, metavar="SECONDS")
    option("prices", "prices to start from: like --limits, or a file that --json printed")
    option("method", "how prices are updated", type=_method, choices=METHODS)
    option("device", "where to compute", choices=("cpu", "cuda"))


def _table_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("for tables that can be read in several ways").add_argument
    about = "read the cells as time per unit of work, not as throughput"
    add("--times", action=argparse.BooleanOptionalAction, help=about)
    repeated: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME"}
    add("--ignore", help="a column or job to leave out; repeat it for several", **repeated)
    add("--jobs", help="a job to take, leaving out the rest; repeat it for several", **repeated)
    add("--keep", help="a column that is a job, though it looks like a setting", **repeated)
    about = "a mark, such as -1 or FAIL, where a job cannot run; repeat it for several"
    add("--missing", help=about, action="append", default=[], metavar="VALUE")
    add("--skip-unrunnable", action="store_true", help="leave out jobs that can run nowhere")
    _format_flags(add)
    add("--duplicates", choices=("first", "last"), help="which repeated header or entry to use")
    add(
        "--name-column",
        action="append",
        default=[],
        metavar="HEADER",
        help="the column that names the jobs; repeat it to join several",
    )
    add("--throughput-column", metavar="HEADER", help="the throughputs, among several columns")
