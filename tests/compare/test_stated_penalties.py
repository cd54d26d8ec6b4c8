"""The grader of stated penalties must pass right answers, and fail wrong ones."""

from dataclasses import replace

import pytest

from sqda.compare.expressions import GRADED, proven_gap, time_solve
from sqda.compare.robustness import draw_case
from sqda.solvers import Problem, solve


@pytest.mark.parametrize("kind", GRADED)
def test_the_grader_tells_the_optimum_from_that_of_another_lambda(kind):
    case = draw_case(1, 66)  # three classes whose variances span nine decades
    result = solve(Problem(case.S, case.n, norm=kind()), case.lam)
    assert -1e-9 <= proven_gap(case, kind(), result) <= 1e-6
    assert proven_gap(replace(case, lam=case.lam / 100), kind(), result) > 1e-4


def test_the_timed_solve_is_certified():
    assert time_solve(GRADED[0], "auto")["gap"] <= 1e-6
