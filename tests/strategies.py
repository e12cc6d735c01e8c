"""Hypothesis strategies that favour ties, zeros and collinear points."""

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from oracle import SHAPES, full

amounts = st.sampled_from([0.0, 1.0, 2.0, 3.0, 4.0]) | st.floats(0.01, 10)
positive = st.sampled_from([1.0, 2.0, 8.0]) | st.floats(0.1, 10)
shapes = st.sampled_from(list(SHAPES)).map(SHAPES.get)


def table(shape, elements=amounts):
    return arrays(
        float, shape, elements=elements, fill=st.nothing() if np.prod(shape) < 30 else None
    )


@st.composite
def points(draw):
    m = draw(st.integers(1, 9))
    return draw(table(m)), draw(table(m))


@st.composite
def jobs(draw, most_jobs=9, most_resources=5):
    """Throughputs, each job able to run somewhere, and keywords for demands and weights."""
    n, m = draw(st.integers(1, most_jobs)), draw(st.integers(1, most_resources))
    A = draw(table((n, m)))
    A[~A.any(axis=1), 0] = 1
    demands = draw(st.none() | table(n, positive) | table((n, m), positive))
    return A, {"demands": demands, "weights": draw(st.none() | table(n, positive))}


@st.composite
def problems(draw, **sizes):
    A, extras = draw(jobs(**sizes))
    return A, draw(table(A.shape[1], st.sampled_from([1.0, 2.0]) | st.floats(0.05, 20))), extras


@st.composite
def priced_jobs(draw, **sizes):
    A, extras = draw(jobs(**sizes))
    return A, draw(table(A.shape[1])) * draw(st.sampled_from([1, 1, 0.1, 1e-6, 1e6])), extras


def equal_split(A, R, demands):
    share = np.minimum(R / full(demands, A.shape).sum(axis=0), 1)
    return A @ (share / max(1, share.sum()))


def draw_floors(data, A, R, extras):
    parts = data.draw(table(len(A), st.sampled_from([0, 0.5, 0.99])))
    return parts * equal_split(A, R, extras["demands"])
