from classcharge.csms.chargers.clock_offset import ClockOffset

NOW = 1_800_000_000


def offset_after(*observations):
    skew = ClockOffset()
    for at, received_at in observations:
        skew.observe(NOW + at, NOW + received_at)
    return skew.offset_s


def test_a_fast_clock_shows_at_once_and_a_slow_one_by_its_steady_lag():
    assert offset_after((100, 0)) == 100
    assert offset_after((-100, 0)) == 0
    assert offset_after((-100, 0), (-40, 60)) == -100


def test_a_replayed_queue_is_not_a_slow_clock():
    assert offset_after(*((-3600 + 60 * index, 2 * index) for index in range(50))) == 0


def test_a_corrected_clock_is_believed_again():
    assert offset_after((-100, 0), (-40, 60), (120, 120)) == 0
    assert offset_after((100, 0), (60, 60)) == 0


def test_old_times_of_a_wrong_clock_are_shifted_by_its_offset():
    skew = ClockOffset()
    for uptime_s in (1000, 1060):
        skew.observe(uptime_s, NOW + uptime_s)
    assert skew.believed(400, NOW + 1100) == NOW + 400
