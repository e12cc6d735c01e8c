"""Measures numballoc beside its peers, in one run, and prints a row for each target."""

from __future__ import annotations

import argparse
import os
import platform
from pathlib import Path

import numba

import numballoc
from numballoc._kernels.simd.lanes import REGISTER_BYTES
from numballoc._runtime import compiling

from .problems import DATA, GAVEL
from .rows import GROUPS, ON_GPU, Suite


def draw_sizes(by_size: dict[str, list[tuple[int, float]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for name, points in by_size.items():
        sizes, seconds = zip(*points, strict=True)
        axes.loglog(sizes, [1e3 * s for s in seconds], "o-", label=name, markersize=4)
    axes.set(xlabel="jobs, on 4 resources under log utility", ylabel="one solve (ms)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=GROUPS, help="groups of rows to measure")
    parser.add_argument("--device", choices=("cpu", "cuda"), default="cpu")
    parser.add_argument("--gavel", type=Path, default=GAVEL, help="Gavel's table of throughputs")
    parser.add_argument("--timm", type=Path, default=DATA / "timm", help="timm's results folder")
    parser.add_argument("--plot", type=Path, help="where to draw time against jobs")
    parser.add_argument("--baseline", type=Path, help="another checkout, to time beside this one")
    args = parser.parse_args()
    possible = GROUPS if args.device == "cpu" else ON_GPU
    groups = args.only or possible
    if not set(groups) <= set(possible):
        parser.error(f"with --device cuda, choose from {', '.join(ON_GPU)}")
    if args.plot and "sizes" not in groups:
        parser.error("--plot needs the group sizes")

    if args.baseline and not (args.baseline / "numballoc").is_dir():
        parser.error(f"--baseline: {args.baseline} is not a checkout of numballoc")

    print(
        f"{os.cpu_count()} cores, {compiling.target()[1]} with {8 * REGISTER_BYTES}-bit vectors, "
        f"{args.device}, Python {platform.python_version()}, "
        f"Numba {numba.__version__}"
    )
    numballoc.precompile("log", "float64", 4)  # which includes the loops of small problems
    suite = Suite(args.device, args.gavel, args.timm, args.baseline)
    for group in groups:
        for work, ours, figure, target, met, _ in getattr(suite, group)():
            verdict = {True: "met", False: "SHORT", None: "not measured"}[met]
            print(f"{work:45} | {ours:35} | {figure:26} | {target:9} | {verdict}", flush=True)
    if args.plot:
        draw_sizes(suite.by_size, args.plot)


if __name__ == "__main__":
    main()
