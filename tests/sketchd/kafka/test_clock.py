import numpy as np

from sketchd.kafka.clock import Clock, Ends
from sketchd.kafka.survey import Extent, Survey

A, B = ("t", 0), ("t", 1)


def survey(at, highs):
    return Survey(at, {p: high and Extent(0, high) for p, high in highs.items()}, {}, {}, [])


def test_the_clock_is_the_slowest_partition_and_unknown_until_all_have_spoken():
    clock = Clock(delay=5)
    clock.read("t", np.array([0, 0]), np.array([300, 200]), now=1000)
    assert clock.time([A, B]) == 0
    clock.read("t", np.array([1]), np.array([100]), now=1000)
    assert clock.time([A, B]) == 100
    clock.at_end(B, 1000)
    assert clock.time([A, B]) == 300
    clock.at_end(A, 1000)
    assert clock.time([A, B]) == 995


def test_a_record_neither_turns_the_clock_back_nor_takes_it_past_the_delay():
    clock = Clock(delay=5)
    for time in (1030, 10):
        clock.read("t", np.array([0]), np.array([time]), now=1000)
        assert clock.time([A]) == 995


def test_only_the_brokers_word_puts_a_partition_at_its_end():
    ends = Ends()
    ends.note(survey(1000, {A: 10, B: None}))
    ends.note(survey(2000, {A: 20, B: None}))
    assert ends.reached({A: 9, B: 0}) == {}
    assert ends.reached({A: 15, B: 0}) == {A: 1000}
    assert ends.reached({A: 20, B: 0}) == {A: 2000}
    assert ends.reached({A: 20, B: 0}) == {}
