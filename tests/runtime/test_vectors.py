"""Arithmetic that threads share, against NumPy's."""

import numpy as np
import pytest

from scanfem.runtime import vectors
from scanfem.runtime.threads import Schedule, using_threads


@pytest.mark.parametrize("rows", [0, 5, 150_001])
def test_it_gives_what_numpy_does(rows):
    rng = np.random.default_rng(0)
    u, v = rng.standard_normal((2, rows, 3))
    some, total = rng.permutation(rows), u.copy()
    with using_threads(3):
        assert vectors.dot(u, v) == pytest.approx((u * v).sum(), rel=1e-10)
        np.testing.assert_allclose(vectors.column_sums(u), u.sum(axis=0), rtol=1e-10)
        np.testing.assert_array_equal(vectors.column_sums(u > 0), (u > 0).sum(axis=0))
        np.testing.assert_array_equal(vectors.combined(np.subtract, u, v), u - v)
        np.testing.assert_array_equal(vectors.copied(u, np.float32), u.astype(np.float32))
        np.testing.assert_array_equal(vectors.taken(u, some), u[some])
        np.testing.assert_array_equal(vectors.concatenated([u, v[:2]]), np.vstack([u, v[:2]]))
        assert not vectors.zeros_like(u).any()
        vectors.add_multiple(total, 0.5, v)
    np.testing.assert_array_equal(total, u + 0.5 * v)


def test_sums_do_not_depend_on_the_threads():
    u, found = np.random.default_rng(0).standard_normal((300_000, 3)), set()
    for threads in (1, 2, 5):
        with using_threads(threads):
            found.add((vectors.dot(u, u), *vectors.column_sums(u)))
    assert len(found) == 1


@pytest.mark.parametrize("shortest", [1, 17, 100, 400])
@pytest.mark.parametrize("reach", [1, 30, 333])
def test_spans_that_run_together_never_write_to_one_place(shortest, reach):
    rng = np.random.default_rng(0)
    writes = np.arange(5000)[:, None] + rng.integers(0, reach, (5000, 4))
    rounds = Schedule(writes, shortest).rounds
    assert sum(stop - start for spans in rounds for start, stop in spans) == len(writes)
    for spans in rounds:
        places = np.concatenate([np.unique(writes[slice(*span)]) for span in spans])
        assert len(spans) > 1 and len(places) == len(set(places))


def test_no_work_calls_no_kernel():
    calls = []
    Schedule(np.zeros((0, 8), np.uint32), 100).run(lambda *span: calls.append(span))
    assert calls == []
