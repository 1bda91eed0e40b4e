"""The count of calls that the cores hold, and a call's lateness, on made-up times."""

import pytest

from ivadapt.server.capacity import Capacity, Costs, Pace


def fill(capacity):
    while not capacity.why_full():
        capacity.calls.add(Pace(capacity.awake))
    return len(capacity.calls)


def test_a_burst_is_refused_before_it_has_spoken_and_calls_on_hold_make_room():
    capacity = Capacity(1, 0.75, Costs(speech=0.1, silence=0.01))
    assert fill(capacity) == 11
    for _ in range(1000):  # their opening silence is cheap, but says nothing of what will follow
        capacity.spent(0.002, 0.2, False, call_seconds=1)
    assert "hold 11 calls" in capacity.why_full()
    capacity.awake += 6
    assert capacity.why_full() is None


def test_the_estimate_follows_what_calls_cost_but_not_a_kernels_compiling():
    capacity = Capacity(1, 0.75, Costs(speech=0.1, silence=0.0))
    capacity.spent(30, 0.2, True, call_seconds=1)
    for n in range(20_000):
        capacity.spent(0.004 * (n % 2), 0.2, bool(n % 2), call_seconds=60)
    assert 60 <= capacity.most_calls <= 75


def test_late_calls_close_the_door_whatever_the_estimate():
    capacity = Capacity(1, 0.75, Costs(1e-4, 1e-4))
    capacity.calls = {Pace(0, backlog=2.0), *(Pace(0) for _ in range(7))}
    assert capacity.why_full() is None
    capacity.calls |= {Pace(0, backlog=1.0) for _ in range(3)}
    assert "2.0 s behind" in capacity.why_full() and capacity.why_late()


def test_lateness_adds_up_while_replies_take_longer_than_their_audio():
    pace = Pace(0)
    assert [pace.delay(0, 0.3, 0.2) for _ in range(100)][-1] == pytest.approx(0.3 + 99 * 0.1)
    assert pace.delay(20, 0.01, 0.2) == 0.01  # the client had nothing waiting after all
    assert Pace(0).delay(0, 2, 60) == 2 and pace.backlog == 0
