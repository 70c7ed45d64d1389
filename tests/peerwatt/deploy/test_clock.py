import pytest
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.service.clock import (
    CONFIRMED,
    SYNCHRONISED,
    UNCONFIRMED,
    ClockWatch,
    Stamp,
    decode_stamp,
)
from peerwatt.service.setup import ClockSettings

WALL = 1_800_000_000.0


def watch_hearing(*others):
    """`others` are hosts, as the seconds that each is ahead and its standing."""
    watch = ClockWatch("me", ClockSettings(900, 0, tolerance_seconds=2), WALL, 0.0)
    for number, (ahead, standing) in enumerate(others):
        watch.hear(f"A{number}", Stamp(f"host{number}", "run", WALL + ahead, standing), 0.0)
    return watch


@pytest.mark.parametrize(
    ("synchronised", "others", "problem"),
    [
        (True, [], None),
        (False, [], "clock_unconfirmed"),
        (False, [(1, UNCONFIRMED)], None),
        (False, [(60, UNCONFIRMED)], "clock_wrong"),
        (True, [(60, CONFIRMED), (60, CONFIRMED)], None),
        (True, [(60, SYNCHRONISED), (60, SYNCHRONISED)], "clock_wrong"),
        (False, [(0, UNCONFIRMED), (60, UNCONFIRMED), (-900, UNCONFIRMED)], None),
        (False, [(0, UNCONFIRMED), (60, CONFIRMED)], "clock_wrong"),
    ],
)
def test_a_clock_is_good_only_in_the_best_group(synchronised, others, problem):
    assert watch_hearing(*others).judge(WALL, 0.0, synchronised).problem == problem


def test_a_confirmed_clock_stays_good_alone_until_it_jumps():
    watch = watch_hearing((0, UNCONFIRMED))
    assert watch.judge(WALL, 0.0, False).problem is None
    watch.forget("A0")
    assert watch.jump(WALL + 5000, 5000.0) == 0
    assert watch.judge(WALL + 5000, 5000.0, False).problem is None
    assert watch.jump(WALL + 5031, 5001.0) == 30
    assert watch.judge(WALL + 5031, 5001.0, False).problem == "clock_unconfirmed"


def test_a_late_message_does_not_make_a_clock_look_wrong():
    watch = watch_hearing((0, SYNCHRONISED))
    watch.hear("A0", Stamp("host0", "run", WALL + 10, SYNCHRONISED), 70.0)
    assert watch.judge(WALL + 70, 70.0, False).problem is None
    watch.hear("A0", Stamp("host0", "set back", WALL + 10, SYNCHRONISED), 70.0)
    assert watch.judge(WALL + 70, 70.0, False).problem == "clock_wrong"


def test_a_host_has_one_vote_however_many_agents_it_runs():
    watch = watch_hearing((0, UNCONFIRMED))
    for name in "XYZ":
        watch.hear(name, Stamp("crowded", "run", WALL + 60, UNCONFIRMED), 0.0)
    assert watch.judge(WALL, 0.0, False).problem is None


@given(st.floats(), st.binary(max_size=8), st.integers(0, 120))
def test_any_stamp_is_decoded_or_dropped(time, noise, at):
    payload = Stamp("host", "run", time, CONFIRMED).encode()
    stamp = decode_stamp(payload[:at] + noise + payload[at:])
    assert stamp is None or abs(stamp.time) < 1e11
