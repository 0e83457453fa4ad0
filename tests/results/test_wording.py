import pytest

from scanfem.results.wording import plus_minus


@pytest.mark.parametrize(
    ("error", "words"),
    [(0.0171, "+/- 1.7 %"), (0.6, "+/- 60 %"), (150.0, "(not resolved)"), (None, "(not resolved)")],
)
def test_an_error_is_given_only_if_it_is_smaller_than_its_value(error, words):
    assert plus_minus(error) == words
