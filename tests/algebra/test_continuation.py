from sep.algebra.continuation import raise_share


def within(reach, end=2.0):
    """A solver whose solution is the share, if that is near the last one and before `end`."""
    return lambda share, last: share if share - last <= reach and share < end else None


def test_strides_shrink_until_the_solver_can_follow():
    assert raise_share(within(0.02), 0.0) == (1.0, 1.0)


def test_it_stalls_just_before_the_solution_ends():
    share, last = raise_share(within(1, end=0.6), 0.0, shortest=1e-6)
    assert 0.6 - 1e-6 < share == last < 0.6


def test_it_makes_no_more_attempts_than_allowed():
    assert raise_share(within(1), 0.0, stride=0.125, growth=1, most=3) == (0.375, 0.375)


def test_it_goes_on_beyond_a_gap_after_a_leap():
    def attempt(share, last):
        return None if last < 0.4 <= share else share

    assert raise_share(attempt, 0.0)[0] < 0.4
    assert raise_share(attempt, 0.0, leap=lambda: (0.5, 0.5)) == (1.0, 1.0)
