"""GUPPI as other telescopes and programs write it, in bytes worked out from their descriptions."""

import io
import re

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time

import vlbio

from ..helpers import assert_same, same_time, written
from ..virtual import heard

GBT = {
    **{"TELESCOP": "GBT", "NBITS": 8, "NPOL": 4, "OBSNCHAN": 4, "OBSBW": 4.0, "OBSFREQ": 1400.0},
    **{"TBIN": 1e-6, "PKTSIZE": 256, "PKTIDX": 0, "STT_IMJD": 60000, "STT_SMJD": 100},
}
START = Time("2023-02-25T00:01:40")
ARRAY = GBT | {"NPOL": 2, "NANTS": 2, "OBSBW": 2.0, "PIPERBLK": 64, "PKTSIZE": 8208}
UNIX = 1677283300
SETIGEN = GBT | {"NPOL": 2, "PKTSIZE": 8192, "PKTSTART": 0, "PKTSTOP": 192, "SCANLEN": 192e-6}


def noise(nsample=192, npol=2, nchan=4, top=100):
    parts = np.random.default_rng(5).integers(-top, top, (2, nsample, npol, nchan))
    return parts[0] + 1j * parts[1]


def cards(keys):
    values = {k: f"'{v}'" if isinstance(v, str) else v for k, v in keys.items() if v is not None}
    lines = [f"{key:8}= {value}" for key, value in values.items()]
    raw = "".join(line.ljust(80) for line in [*lines, "END"]).encode()
    return raw + bytes(-len(raw) % 512 * bool(keys.get("DIRECTIO")))


def blocks(keys, data, step=4, nsample=64, axes=(2, 0, 1), dtype="i1"):
    """Blocks of samples by (time, pol, chan); by default stored by channel, time and pol."""
    found = []
    for i, part in enumerate(data.reshape(-1, nsample, *data.shape[1:])):
        payload = np.stack([part.real, part.imag], -1).transpose(*axes, 3).astype(dtype).tobytes()
        own = {"BLOCSIZE": len(payload), "PKTIDX": keys["PKTIDX"] + i * step}
        found.append(cards(keys | own) + payload)
    return found


def read(pieces, **options):
    """The samples and their start; any warning is an error."""
    with vlbio.open(io.BytesIO(b"".join(pieces)), squeeze=False, **options) as fh:
        return fh.read(masked=True), fh.start_time


def assert_reads(pieces, data, start=START, **options):
    found, time = read(pieces, **options)
    assert_same(found, data)
    assert same_time(time, start)


@pytest.mark.parametrize(
    "keys",
    [
        {"SYNCTIME": UNIX - 50, "PKTIDX": 50_000_000, "STT_SMJD": 7},
        {"SYNCTIME": 0, "PKTIDX": UNIX * 10**6, "PKTSTART": UNIX * 10**6 + 999, "STT_SMJD": 7},
        {"PKTIDX": 9_000_000, "PKTSTART": 8_000_000, "STT_SMJD": 99},
        {"SYNCTIME": 0, "~ANPKT00": 5, "A.B+C": "x"},
    ],
    ids=["ATA", "COSMIC", "STT dates PKTSTART", "odd keys"],
)
def test_arrays(keys):
    assert_reads(blocks(ARRAY | keys, noise(), 64), noise())


@pytest.mark.parametrize("keys", [{}, {"CHANMAJ": 1}])
def test_one_antenna(keys):
    raw = b"".join(blocks(ARRAY | keys, noise(), 64, axes=(0, 2, 1) if keys else (2, 0, 1)))
    with vlbio.open(io.BytesIO(raw), antenna=1) as fh:
        assert fh.dims == ("time", "pol", "chan")
        assert fh.frequency.to_value(u.MHz).tolist() == [1399.5, 1400.5]
        np.testing.assert_array_equal(fh.read(), noise()[..., 2:])
    assert_same(vlbio.open(io.BytesIO(raw), antenna=1, chan=1).read(), noise()[..., 3])
    with pytest.raises(ValueError, match="no antenna 2; the file has 2"):
        vlbio.open(io.BytesIO(raw), antenna=2)


@pytest.mark.parametrize("nblock", [1, 3])
def test_setigen(nblock):
    data = noise(64 * nblock)
    assert_reads(blocks(SETIGEN, data, 64), data)


def test_setigens_padding_of_an_aligned_header():
    keys = SETIGEN | {"DIRECTIO": 1} | {f"KEY{i}": i for i in range(15)}
    pieces = blocks(keys, noise(), 64)
    assert pieces[0][2480:2483] == b"END"
    assert_reads([piece[:2560] + bytes(512) + piece[2560:] for piece in pieces], noise())
    silent = noise() * (np.arange(4) > 1)  # so that 512 bytes of zeros follow each header
    assert_reads(blocks(keys, silent, 64), silent)


def test_a_header_without_a_date():
    pieces = blocks(SETIGEN | {"STT_IMJD": None, "STT_SMJD": None}, noise(), 64)
    with pytest.raises(vlbio.FormatError, match="give start_time="):
        read(pieces)
    assert_reads(pieces, noise(), start_time=START)


class TestPackets:
    @pytest.mark.parametrize(("keys", "step"), [({"PKTSIZE": 0}, 5), ({}, 7), ({}, 64)])
    def test_the_step_tells_the_unit(self, keys, step):
        pieces = blocks(GBT | keys | {"PKTIDX": 10 * step}, noise(), step)
        assert_reads(pieces, noise(), START + 640 * u.us)

    def test_the_step_tells_two_polarizations(self):
        assert_reads(blocks(GBT | {"NPOL": 2}, noise(), 64), noise())

    def test_a_lost_block_stays_a_gap(self):
        pieces = blocks(GBT | {"PKTSIZE": 0}, noise(320), 5)
        found, _ = read(pieces[:1] + pieces[2:], verify=False)
        assert np.flatnonzero(found.mask[::64, 0, 0]).tolist() == [1]

    def test_two_blocks_cannot_tell_a_gap_from_another_unit(self):
        pieces = blocks(GBT, noise(128), 8)
        with heard() as told:
            assert len(read(pieces)[0]) == 192
        assert "samples_per_packet=8 joins them" in told[0]
        assert_reads(pieces, noise(128), samples_per_packet=8)

    def test_one_block_cannot_tell_the_unit(self):
        with pytest.raises(vlbio.FormatError, match="give samples_per_packet="):
            read(blocks(GBT | {"PKTSIZE": 0, "PKTIDX": 3}, noise(64)))


def test_npol_2_is_doubted_where_nothing_decides():
    pieces = blocks(GBT | {"NPOL": 2}, noise())
    with pytest.warns(vlbio.DataWarning, match="npol=1 or npol=2"):
        assert read(pieces)[0].shape == (384, 1, 4)
    assert_reads(pieces, noise(), npol=2)
    assert read(pieces, npol=1)[0].shape == (384, 1, 4)


def test_one_channel():
    data, keys = noise(nchan=1), GBT | {"OBSNCHAN": 1}
    assert_reads(blocks(keys | {"OBSBW": -1.0}, data, 1), data)
    assert read(blocks(keys | {"OBSBW": 0.5}, data, 1))[0].dtype.kind == "f"
    with pytest.warns(vlbio.DataWarning, match="complex_data="):
        read(blocks(keys | {"OBSBW": None}, data, 1))
    assert_reads(blocks(keys | {"OBSBW": None}, data, 1), data, complex_data=True)


def test_chanmaj():
    assert_reads(blocks(GBT | {"CHANMAJ": 1, "PKTFMT": "S6"}, noise(), axes=(0, 2, 1)), noise())


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize("nbits", [16, 32])
def test_floats(nbits):
    keys, data = ARRAY | {"NBITS": nbits, "DATATYPE": "FLOAT"}, noise() / 8
    pieces = blocks(keys, data, 64, dtype=f"<f{nbits // 8}")
    assert_reads(pieces, data)
    assert_reads([written(data, format="guppi", like=vlbio.open(io.BytesIO(pieces[0])))], data)


def test_parkes_uwl():
    keys = GBT | {"PKTFMT": "VDIF", "NBITS": 16, "OBSNCHAN": 1, "OBSBW": 128.0, "TBIN": 1 / 128e6}
    keys |= {"PKTIDX": UNIX * 62500, "PKTSTART": UNIX * 62500 - 4, "PKTSIZE": 8224}
    data = noise(8192, nchan=1, top=3000)
    pieces = blocks(keys, data, 2, 4096, dtype="<i2")
    assert_reads(pieces, data)
    with pytest.warns(vlbio.DataWarning, match="one channel as real"):
        copy = written(data, format="guppi", like=vlbio.open(io.BytesIO(pieces[0])))
    assert_reads([copy], data)


@pytest.mark.parametrize("kept", [1020, 700, 256, 40])
@pytest.mark.parametrize("axes", [(2, 0, 1), (0, 2, 1)], ids=["by channel", "by time"])
def test_what_exists_of_a_cut_last_block(kept, axes):
    by_time = axes[0] == 0
    raw = b"".join(blocks(GBT | {"CHANMAJ": int(by_time)}, noise(), axes=axes))[: kept - 1024]
    with pytest.warns(vlbio.DataWarning, match=f"ends {kept} bytes into a block"):
        found, _ = read([raw])
    counts = np.full(4, kept // 16) if by_time else np.clip(kept // 4 - 64 * np.arange(4), 0, 64)
    time = np.arange(128 + counts.max())[:, None, None]
    mask = np.broadcast_to(time >= 128 + counts, (len(time), 2, 4))
    assert_same(found, np.ma.array(noise()[: len(time)], mask=mask))
    assert vlbio.check(io.BytesIO(raw)).ok


@pytest.mark.parametrize("ncard", [1, 3])
def test_a_block_that_lacks_the_bytes_of_a_few_cards_is_cut(ncard):
    raw = blocks(GBT, noise())
    raw[1] = raw[1][: -80 * ncard]
    expected = np.ma.array(noise(), mask=False)
    expected[64:128] = np.ma.masked
    assert_same(read(raw, verify=False)[0], expected)


@pytest.mark.parametrize("nblock", [1, 3])
def test_a_first_header_that_an_editor_made_longer(nblock):
    raw = b"".join(blocks(GBT, noise(64 * nblock))).replace(b"'GBT'", b"'Green Bank'", 1)
    with pytest.raises(vlbio.FormatError, match="card 2.*Green Bank"):
        read([raw], verify=True)


def test_edited_values():
    assert_reads(blocks(GBT | {"TBIN": "1,0 us"}, noise()), noise())
    twice = [p.replace(b"TELESCOP= 'GBT'", b"STT_SMJD= 99   ") for p in blocks(GBT, noise())]
    with pytest.warns(vlbio.DataWarning, match="STT_SMJD twice"):
        assert_reads(twice, noise())


@pytest.mark.parametrize(("npol", "card"), [(1, "1"), (2, "4")])
def test_what_we_write(npol, card):
    options = {"npol": npol, "nchan": 4, "samples_per_frame": 64, "sample_rate": 1 * u.MHz}
    raw = written(noise(npol=npol), format="guppi", time=START, **options)
    text = raw[: raw.index(b"END     ")].decode()
    values = {
        text[i : i + 8].strip(): text[i + 9 : i + 80].strip() for i in range(0, len(text), 80)
    }
    assert values["NPOL"] == card
    assert {"FD_POLN", "RA_STR", "DEC_STR", "FRONTEND"} <= set(values)
    assert all(re.search(r"['.]|^-?\d+$", value) for value in values.values())
    assert vlbio.open(io.BytesIO(raw)).polarization is None
    assert_reads([raw], noise(npol=npol))


def test_setigens_own_files(recordings):
    for name, first in ("8bit", [9 + 6j, 4 - 38j]), ("4bit_2ant", [-1 + 1j, -1 - 1j]):
        with vlbio.open(recordings / "wild" / f"setigen_{name}.0000.raw") as fh:
            assert (fh.shape[:2], fh.read()[0, :, 0].tolist()) == ((1024, 2), first)


def test_chanmaj_counts_however_tbin_is_spelled():
    pieces = blocks(GBT | {"CHANMAJ": 1}, noise(), axes=(0, 2, 1))
    assert_reads([piece.replace(b"1e-06", b"1E-06") for piece in pieces], noise())


def test_small_reads_take_an_overlap_from_the_earlier_block():
    raw = b"".join(blocks(GBT | {"OVERLAP": 16}, noise(640), 3))  # whose two copies differ
    fh = vlbio.open(io.BytesIO(raw))
    expected = fh[:]
    for at in range(0, len(expected) - 4, 4):
        fh.seek(at), fh.read(4)
        if at > 200:
            fh.seek(at - 8)
            np.testing.assert_array_equal(fh.read(8), expected[at - 8 : at])


@pytest.mark.parametrize("keys", [{"CHANMAJ": 1}, {"DATATYPE": "FLOAT", "bps": 16}])
def test_cards_that_we_are_given_are_obeyed(keys):
    options = {"sample_shape": (2, 4), "samples_per_frame": 64, "sample_rate": 1 * u.MHz}
    raw = written(noise(), format="guppi", time=START, **options, **keys)
    assert_reads([raw], noise())
    theirs = {"axes": (0, 2, 1)} if "CHANMAJ" in keys else {"dtype": "<f2"}
    assert raw[-1024:] == blocks(GBT, noise(), **theirs)[-1][-1024:]


@pytest.mark.parametrize(("step", "nlost"), [(4, 64), (64, 0)], ids=["needed", "not needed"])
def test_a_garbled_packet_size_in_the_first_header_costs_at_most_its_block(step, nlost):
    data = noise(6 * 64)
    first, *rest = blocks(GBT, data, step)
    first = first.replace(b"PKTSIZE = 256", b"PKTSIZE = 2$6")
    with heard() as told, vlbio.open(io.BytesIO(b"".join([first, *rest]))) as fh:
        assert same_time(fh.start_time, START + nlost * u.us)
        np.testing.assert_array_equal(fh.read(), data[nlost:])
    assert any("skipped 1 block" in text for text in told) == bool(nlost)
