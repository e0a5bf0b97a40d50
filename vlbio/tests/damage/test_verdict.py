"""Opening, reading, ``verify=True`` and ``check`` agree on what is damage."""

import io

import pytest

import vlbio

from ..faults import FILL
from ..helpers import join, vdif_frame, vdif_stream
from ..virtual import heard


def verdicts(file):
    """Whether the default read warns, the strict one raises, and the report is not ok."""
    with heard() as told:
        vlbio.open(file).read()
    try:
        vlbio.open(file, verify=True).read()
        is_refused = False
    except vlbio.FormatError:
        is_refused = True
    return bool(told), is_refused, not vlbio.check(file).ok


def swapped(frames):
    frames[10], frames[14] = frames[14], frames[10]
    return frames


def changed(number, change):
    return lambda frames: [*frames[:number], change(frames[number]), *frames[number:][1:]]


NO_DAMAGE = {
    "late frames": swapped,
    "a first step without its first frame": lambda frames: frames[1:],
    "a last step without its last frame": lambda frames: frames[:-1],
    "cut frames at both ends": lambda frames: [frames[0][40:], *frames[1:-1], frames[-1][:50]],
}
DAMAGE = {
    "a lost frame": changed(20, lambda frame: b""),
    "a thread that starts two steps late": lambda frames: [frames[1], *frames[3:]],
    "a repeat": changed(20, lambda frame: frame * 2),
    "junk": changed(20, lambda frame: frame + b"\x77" * 9),
    "junk at the start": lambda frames: [b"\x77" * 150, *frames],
    "junk at the end": lambda frames: [*frames, b"\x77" * 50],
    "a frame that ends in filler": changed(20, lambda frame: frame[:64] + FILL * 8),
    "a first frame that does": changed(0, lambda frame: frame[:64] + FILL * 8),
    "a last frame that does": changed(-1, lambda frame: frame[:64] + FILL * 8),
    "an extra frame with a junk header": changed(
        20, lambda frame: frame + vdif_frame(bytes(64), 10**8, 77, 500, invalid=1)
    ),
}
FLAGS = {
    "the invalid bit": changed(20, lambda frame: frame[:3] + b"\x80" + frame[4:]),
    "filler for all samples": changed(20, lambda frame: frame[:32] + FILL * 16),
}


def file_with(fault):
    frames = [frame for row in vdif_stream(45)[0] for frame in row]
    return io.BytesIO(join(fault(frames)))


@pytest.mark.usefixtures("each_strategy")
class TestMadeUpFiles:
    @pytest.mark.parametrize("fault", NO_DAMAGE)
    def test_no_damage(self, fault):
        assert verdicts(file_with(NO_DAMAGE[fault])) == (False, False, False)

    @pytest.mark.parametrize("fault", DAMAGE)
    def test_damage(self, fault):
        assert verdicts(file_with(DAMAGE[fault])) == (True, True, True)

    @pytest.mark.parametrize("fault", FLAGS)
    def test_a_flag_is_no_damage_but_is_told(self, fault):
        file = file_with(FLAGS[fault])
        assert verdicts(file) == (True, False, False)
        assert "the recording flags 1 frame as invalid" in vlbio.check(file).notes


@pytest.mark.parametrize(
    "name", ["lwa/drx-test.dat", "lwa/tbn-test.dat", "lwa/tbw-test.dat", "wild/drx-test-2011a.dat"]
)
def test_the_ragged_ends_of_real_files_are_no_damage(recordings, name):
    assert verdicts(recordings / name) == (False, False, False)
    assert vlbio.open(recordings / name, verify=True).read(masked=True).mask.any()
