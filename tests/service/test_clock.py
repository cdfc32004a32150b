"""The time of day is shown truly, whatever the machine's clock has said before."""

import pytest

from densecast.service.clock import MOST_ERAS, Clock

YEAR = 365 * 86400


def test_one_start_a_year_ahead_leaves_later_times_true(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.send(source)
    times = []
    for error in (YEAR, 0, 0):
        rig.crash()
        rig.clock_error = error
        rig.start()
        rig.wait(3)
        (rig.join if len(times) % 2 == 0 else rig.leave)(viewer)
        times.append(rig.now + error)
        rig.wait(3)
    logged = [decision.time for _, decision in rig.service.decisions(0, None, 10)]
    assert logged == pytest.approx(times, abs=0.01)
    assert rig.ledger.totals(rig.engine.now).revenue == pytest.approx(2)


def test_a_clock_that_is_set_while_running_moves_the_times_shown_and_no_timer():
    steady, wrong_by = [100.0], [YEAR]
    clock = Clock(lambda: steady[0] + YEAR, lambda: steady[0] + wrong_by[0])
    before = clock.now()
    steady[0], wrong_by[0] = 110.0, 0
    assert (clock.compare(), clock.compare(), clock.now() - before) == (True, False, 10)
    assert [clock.time_of_day(each) for each in (before, clock.now())] == [YEAR + 100, 110]


def test_a_clock_that_is_set_again_and_again_fills_no_record():
    now = [0.0]
    clock = Clock(lambda: now[0], lambda: 10 * now[0])
    for now[0] in range(3 * MOST_ERAS):
        clock.compare()
    assert len(clock.eras) == MOST_ERAS
