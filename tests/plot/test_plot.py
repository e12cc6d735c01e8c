"""The plots show the result's own numbers."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest

from numballoc import cluster, plot, respond, solve

A = pd.DataFrame([[1.0, 2], [2, 3], [1, 6]], ["a", "b", r"$\c$"], ["_k80", "v100"])


@pytest.fixture(scope="module")
def result():
    return solve(A, [1, 0.5], tol=1e-6, callback=lambda step: None)


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def texts(labels):
    return [label.get_text().strip() for label in labels]


def test_convergence(result):
    prices, usage, bounds, gap = plot.convergence(result).axes
    history = result.history
    assert lines(prices)["v100"][:, 1].tolist() == [step.prices[1] for step in history]
    assert lines(usage)["_k80"][:, 1].tolist() == [step.usage[0] for step in history]
    assert texts(usage.get_legend().get_texts()) == ["_k80", "v100"]
    upper, lower = (line.get_ydata() for line in bounds.lines)
    assert upper.tolist() == [step.bound / 3 for step in history]
    assert lower[-1] == result.utility / 3
    assert gap.lines[0].get_ydata().tolist() == [step.rel_gap for step in history]


def test_allocation_has_a_column_for_waiting(result):
    axes = plot.allocation(result).axes[0]
    expected = np.c_[result.X, 1 - result.X.sum(1)]
    np.testing.assert_allclose(axes.images[0].get_array(), expected, atol=1e-12)
    assert texts(axes.get_xticklabels()) == ["_k80", "v100", "waiting"]


def test_throughputs_by_group_are_matched_by_label(result):
    groups = pd.Series([2, 1, 1], A.index)[::-1]
    curves, t = lines(plot.throughputs(result, groups=groups).axes[0]), result.throughputs
    assert curves["2"].tolist() == [[t[0], 0], [t[0], 1]]
    assert curves["1"][1:].tolist() == [[min(t[1:]), 0.5], [max(t[1:]), 1]]
    assert list(lines(plot.throughputs({"x": result, "y": result}).axes[0])) == ["x", "y"]


def test_hull_of_a_job():
    rng = np.random.default_rng(0)
    table, demands, R = rng.uniform(0.1, 1, (40, 5)), rng.integers(1, 4, 40), [9, 7, 5, 3, 0]
    result = solve(table, R, demands=demands, tol=1e-8)
    drawn = lines(plot.hull(result, 7).axes[0])
    assert drawn["resources"].tolist() == np.c_[table[7], demands[7] * result.prices][:4].tolist()
    ((t, cost),) = drawn["optimum"]
    best = respond(table, R, "log", result.prices, demands=demands).X[7] @ table[7]
    assert (t, cost) == pytest.approx((result.throughputs[7], result.charges[7]))
    assert np.interp(t, *drawn["lower hull"].T) == pytest.approx(cost, rel=1e-3)
    x, y = drawn["equal net utility"][20:].T
    np.testing.assert_allclose(np.log(x) - y, np.log(t) - cost)
    assert np.log(best) - np.interp(best, *drawn["lower hull"].T) == pytest.approx(
        np.log(t) - cost, abs=1e-4
    )


def test_timeline():
    axes = plot.timeline([[0, -1], [1, 0], [-1, 1]], resources=["k80", "v100"], jobs="ab").axes[0]
    image, legend = axes.images[0].get_array(), axes.get_legend()
    k80, v100 = (list(patch.get_facecolor()) for patch in legend.get_patches())
    assert image.tolist() == [[k80, v100, [1] * 4], [[1] * 4, k80, v100]] and k80 != v100
    assert texts(legend.get_texts()) == ["k80", "v100"]
    assert texts(axes.get_yticklabels()) == ["a", "b"]


def test_many_jobs_are_drawn_with_few_points():
    big = solve(np.random.default_rng(0).uniform(0.1, 1, (8000, 2)), [900, 100])
    shown = plot.allocation(big).axes[0].images[0].get_array()
    assert shown.shape == (50, 3)
    assert all((row[:2] == big.X).all(1).any() for row in np.asarray(shown))
    x, y = plot.throughputs(big).axes[0].lines[0].get_xydata()[1:].T
    assert len(x) == 2000
    np.testing.assert_allclose(np.searchsorted(np.sort(big.throughputs), x, "right") / 8000, y)
    assert plot.timeline(np.zeros((500, 8000), int)).axes[0].images[0].get_size() == (100, 400)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("table", "R", "utility"),
    [(A, [np.inf, 0], "log"), (A, [1, 1], "min"), (np.empty((0, 2)), [1, 1], "log")],
    ids=["open and closed", "max-min", "no jobs"],
)
def test_edge_cases_render(table, R, utility):
    result = solve(table, R, utility)
    page = plot.report(result, rounds=np.zeros((2, len(table)), int))
    for figure in [page, *([plot.hull(result, r"$\c$")] if len(table) else [])]:
        figure.savefig(file := io.BytesIO(), format="png", dpi=30)
        assert file.getvalue().startswith(b"\x89PNG")
        assert figure.canvas.manager is None  # pyplot does not hold it


def test_the_report_shows_what_is_scarce_and_its_worth():
    result = solve([[1, 6, 0], [2, 3, 1]], [4, 1, np.inf])
    _, scarcity, worth, _ = plot.report(result).axes
    assert [bar.get_width() for bar in scarcity.patches] == pytest.approx([0.25, 1, 0])
    assert [text.get_text() for text in scarcity.texts] == ["1 of 4", "1 of 1", "0, no limit"]
    assert [bar.get_width() for bar in worth.patches] == result.prices.tolist()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda result: plot.allocation(result.X), "pass what numballoc.solve returned"),
        (lambda result: plot.allocation(result, rows=0), "at least 1"),
        (lambda result: plot.hull(result, 0), "no jobs are labelled 0"),
        (lambda result: plot.throughputs(result, groups=[1, 2]), "a label for each job"),
        (lambda _: plot.timeline(itertools.repeat([0])), "may never end"),
        (lambda _: plot.timeline([[0.5]]), "an integer for every job"),
        (lambda _: plot.timeline([[1]], resources=["k80"]), "resources has 1 names"),
    ],
)
def test_bad_arguments_are_named(result, draw, message):
    with pytest.raises((TypeError, ValueError), match=message):
        draw(result)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "make",
    [
        lambda: cluster.water_filling(A, [1, 1], teams=[0, 0, 1]),
        lambda: cluster.isolated(A, [1, 1]),
        lambda: cluster.min_cost(A, [9, 2], [1, 2], [3, 5, 7]),
    ],
)
def test_every_plot_takes_a_plan(make):
    plan = make()
    figures = [draw(plan) for draw in (plot.report, plot.convergence, plot.allocation)]
    for figure in [*figures, plot.throughputs(plan), hull := plot.hull(plan, "b")]:
        figure.savefig(io.BytesIO(), format="png", dpi=20)
    assert lines(hull.axes[0])["optimum"][0, 0] == pytest.approx(plan.throughputs[1])


def test_the_report_shows_all_of_many_jobs_and_each_team_s_quotas():
    table, R = np.random.default_rng(0).uniform(0.1, 1, (200, 2)), [60, 30]
    quotas = {"caps": [[20, np.inf], [50, 10]], "guarantees": [[5, 0], [10, 4]]}
    result = solve(table, R, teams=np.arange(200) % 2, **quotas)
    everyone, *_, first, second = plot.report(result).axes
    widths = [
        (band.get_data().values - band.get_data().baseline).sum() for band in everyone.patches
    ]
    assert widths == pytest.approx([60, 30, 110])
    assert texts(everyone.get_legend().get_texts()) == ["resource 0", "resource 1", "waiting"]
    assert [bar.get_width() for bar in first.patches] == result.team_usage[:, 0].tolist()
    marks = {name: points.tolist() for name, points in lines(second).items()}
    assert marks == {"cap": [[10, 1]], "guarantee": [[4, 1]]}


def test_the_timeline_takes_a_scheduler_s_steps():
    named = plot.timeline([{"a": "k80"}, {"a": "v100", "b": "k80"}]).axes[0]
    numbered = plot.timeline([[0, -1], [1, 0]]).axes[0]
    assert named.images[0].get_array().tolist() == numbered.images[0].get_array().tolist()
    assert texts(named.get_yticklabels()) == ["a", "b"]


def test_the_report_does_not_depend_on_each_job_s_units():
    rng = np.random.default_rng(0)
    table, units = rng.uniform(0.1, 1, (60, 2)), rng.lognormal(0, 3, (60, 1))
    plain, scaled = solve(table, [20, 10]), solve(table * units, [20, 10])
    expected = np.sort(plain.throughputs / table.max(axis=1))
    for axes in plot.report(scaled).axes[3], plot.throughputs(scaled, relative=True).axes[0]:
        np.testing.assert_allclose(axes.lines[0].get_xdata()[1:], expected)
    shown = [plot.allocation(one, rows=9).axes[0].images[0].get_array() for one in (plain, scaled)]
    np.testing.assert_allclose(*shown, atol=1e-8)
    curves = lines(plot.throughputs(scaled, groups=np.arange(60) == 7, relative=True).axes[0])
    assert curves["True"][0, 0] == pytest.approx(plain.throughputs[7] / table[7].max())
