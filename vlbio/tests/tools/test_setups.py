"""Which channel of a VEX file each value of a recording is, and how it was sampled."""

import io
import re

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio._families.schedules.schedule import load

from ..helpers import T0, assert_same, join, lba_file, vdif_stream, written
from ..schedules import CHANNELS, datastreams, tracks, vex
from ..virtual import heard
from .test_vex import numbered, save, sky, vdif  # noqa: F401

# ruff: noqa: F811 (the fixture "save" is imported)

R2DBE = 2 << 24
ALMA = 2 << 24 | 0xA5AE5 << 4


def inverted(text):
    """A schedule with its local oscillators above the bands."""
    return text.replace("7600 MHz : U", "9100 MHz : L")


def mark5b(nchan, **options):
    samples = np.ones((40000 // nchan, nchan))
    options = {"time": T0, "sample_rate": 32 * u.MHz, **options}
    return io.BytesIO(written(samples, format="mark5b", nchan=nchan, **options))


class TestOrderOfADBBC:
    def outputs(self, save, outputs, change=str, format="VDIF5032"):
        """The converter and sideband of each channel of the data, given those of the schedule."""
        text = vex(
            "TRACKS",
            tracks(format, {i: 2 * i for i in range(1, len(outputs) + 1)}),
            [(1000 + converter, side, "R") for converter, side in outputs],
        )
        for i, (converter, _) in enumerate(outputs, 1):
            text = text.replace(f"&BBC{i:02} : {i} :", f"&BBC{i:02} : {converter} :")
        file = vdif([0], nchan=len(outputs), nbytes=800)
        fh = vlbio.open(file, vex=save(change(text)), vex_order="dbbc")
        return [(edge - 1000, side) for edge, side, _ in sky(fh)]

    @pytest.mark.parametrize("format", ["VDIF5032", "MARK5B"])
    def test_all_upper_sidebands_come_first(self, save, format):
        expected = [(converter, side) for side in "UL" for converter in (1, 3, 9, 11)]
        assert self.outputs(save, sorted(expected), format=format) == expected

    def test_they_are_lower_on_the_sky_if_the_if_is_inverted(self, save):
        expected = [(1, "L"), (2, "L"), (1, "U"), (2, "U")]
        assert self.outputs(save, sorted(expected), inverted) == expected

    def test_the_geodetic_mode(self, save):
        x_band = [(converter, "U") for converter in range(1, 9)] + [(1, "L"), (8, "L")]
        s_band = [(converter, "U") for converter in range(9, 15)]
        assert self.outputs(save, sorted(x_band + s_band)) == x_band + s_band

    def test_32_channels(self, save):
        groups = range(1, 9), range(9, 17)
        expected = [(converter, side) for group in groups for side in "UL" for converter in group]
        assert self.outputs(save, sorted(expected)) == expected

    def test_it_never_overrides_bit_streams(self, save):
        lines = [f"stream_def = &CH0{n} : sign : 0 : {at}" for n, at in ((2, 0), (1, 1))]
        path = save(vex("BITSTREAMS", lines))
        with pytest.warns(vlbio.DataWarning, match="guess that the order of the channels was kept"):
            fh = vlbio.open(vdif([0], nchan=2, bps=1), vex=path, vex_order="dbbc")
        assert sky(fh) == numbered(2, 1)

    def real_sky(self, path, station, mode, like, **options):
        """The sky of a recording that is laid out as some set-up says."""
        nchan = len(like.channels)
        if like.family == "mark5b":
            file = mark5b(nchan, sample_rate=float(like.rate) * u.Hz)
            options["kday"] = 58000
        else:
            threads = sorted({one.thread.id for one in like.channels})
            file = vdif(threads, nchan=nchan // len(threads), station=0, nbytes=800)
        return sky(vlbio.open(file, vex=path, station=station, vex_mode=mode, **options))

    @pytest.mark.parametrize(
        ("bare", "stated", "count"),
        [
            ("n17c3.vex", "n17c3.vex2", 35),
            ("ey037.vex", "ey037.vex2", 19),
            ("gv023.vix", "gv023.vix", 24),
        ],
    )
    def test_every_real_station_against_its_stated_order(
        self, recordings, save, bare, stated, count
    ):
        text = (recordings / "vex" / bare).read_text("latin-1")
        bare = save(re.sub(r"ref \$THREADS[^;]*;", "", text))
        stated = recordings / "vex" / stated
        twin = load(str(stated))
        bare_modes = dict(zip(twin.modes, load(str(bare)).modes, strict=True))
        pairs = [(station, mode) for station in twin.stations for mode in twin._modes_of(station)]
        assert len(pairs) == count
        for station, mode in pairs:
            setup = twin.setup(station, mode)
            expected = self.real_sky(stated, station, mode, setup)
            if setup.family == "mark5b" and stated.name == "n17c3.vex2":
                # These bit streams have half of their twin's channels, in no DBBC's order.
                found = self.real_sky(stated, station, mode, setup, vex_order="dbbc")
            else:
                found = self.real_sky(bare, station, bare_modes[mode], setup, vex_order="dbbc")
            assert found == expected, (station, mode)


class TestEachThreadHasItsOwnSamples:
    @pytest.mark.parametrize("second_stream", ["DS1", "DS2"])
    def test_rate_and_bits(self, save, second_stream):
        lines = datastreams({1: (0, 0)}) + datastreams({2: (1, 0)}, second_stream, rate=4, bits=1)
        path = save(vex("DATASTREAMS", lines))
        assert vlbio.open(vdif([0]), vex=path).sample_rate == 32 * u.MHz
        fh = vlbio.open(vdif([1], bps=1, first=5), vex=path)
        assert (fh.sample_rate, sky(fh)) == (4 * u.MHz, numbered(2))
        assert fh.start_time.isot == "2020-01-01T00:00:10.010000000"

    def test_kind(self, save):
        lines = datastreams({1: (0, 0)}) + datastreams({2: (1, 0)}, "DS2", kind="complexDSB")
        path = save(vex("DATASTREAMS", lines))
        assert vlbio.open(vdif([1], complex=1), vex=path).frequency == 8400 * u.MHz
        with pytest.warns(vlbio.DataWarning, match="has complex samples, but .* read as real"):
            vlbio.open(vdif([1]), vex=path)
        with pytest.warns(vlbio.DataWarning, match="has real samples, but .* read as complex"):
            vlbio.open(vdif([0], complex=1), vex=path, vex_conjugate=False)

    def test_a_narrow_complex_thread_beside_a_wide_one(self, save):
        lines = datastreams({1: (0, 0)}) + datastreams({2: (1, 0)}, kind="complexDSB", rate=4)
        text = vex("DATASTREAMS", lines).replace("16 MHz : &CH02", "2 MHz : &CH02")
        fh = vlbio.open(vdif([1], complex=1), vex=save(text))
        assert (fh.sample_rate, fh.frequency) == (2 * u.MHz, 8393 * u.MHz)

    def test_bits_in_jives_threads(self, save):
        lines = [f"channel = &CH0{i + 1} : {i} : 0" for i in range(2)]
        lines += [f"thread = {i} : 1 : 1 : {32 * (2 - i)} : 1 : {2 - i}" for i in range(2)]
        assert sky(vlbio.open(vdif([1], bps=1), vex=save(vex("THREADS", lines)))) == numbered(2)

    def test_unlike_threads_in_one_recording_are_told(self, save):
        lines = datastreams({1: (0, 0)}) + datastreams({2: (1, 0)}, "DS2", rate=4)
        with pytest.warns(vlbio.DataWarning, match="32.0 MHz and thread 1 has 2-bit real .* 4.0"):
            vlbio.open(vdif([0, 1]), vex=save(vex("DATASTREAMS", lines)))


class TestPolarizationsThatAreRecordedApart:
    BARE = vex("TRACKS", tracks("VDIF/8224/2", {}), CHANNELS[:2])

    def recording(self, word4, threads=(0,), **more):
        return vdif(threads, extended=(word4, 0, 0, 0), **more)

    @pytest.mark.parametrize("layout", [R2DBE, ALMA])
    @pytest.mark.parametrize("thread", [0, 1])
    @pytest.mark.parametrize(("bit", "number"), [(1, 1), (0, 2)])
    def test_the_header_tells_which(self, save, layout, thread, bit, number):
        fh = vlbio.open(self.recording(layout | bit, [thread]), vex=save(self.BARE))
        assert sky(fh) == numbered(number)

    def test_also_among_streams(self, save):
        lines = datastreams({1: (0, 0)}) + datastreams({2: (0, 0)}, "DS2")
        path = save(vex("DATASTREAMS", lines))
        assert sky(vlbio.open(self.recording(R2DBE | 1), vex=path)) == numbered(1)
        assert sky(vlbio.open(self.recording(R2DBE), vex=path)) == numbered(2)
        with pytest.warns(vlbio.DataWarning, match="headers have other polarizations"):
            vlbio.open(self.recording(R2DBE), vex=path, station="Aa/DS1")

    def test_also_among_the_threads_of_one_recording(self, save):
        threads = [
            vdif_stream(2, [i], nbytes=1000, second=10, extended=(R2DBE | i, 0, 0, 0))[0]
            for i in range(2)
        ]
        file = io.BytesIO(join(zip(*threads, strict=True)))
        assert sky(vlbio.open(file, vex=save(self.BARE), station="Aa")) == numbered(2, 1)

    def test_also_among_files_that_are_opened_together(self, save, tmp_path):
        for bit in 0, 1:
            frames, _ = vdif_stream(50, [0], 50, 1000, second=10, extended=(R2DBE | bit, 0, 0, 0))
            (tmp_path / f"{bit}.vdif").write_bytes(join(frames))
        path = save(self.BARE)
        found = set()
        for segment in 0, 1:
            with vlbio.open(
                str(tmp_path / "*.vdif"), vex=path, station="Aa", segment=segment
            ) as fh:
                found.add((fh.header0["pol"], str(fh.polarization)))
        assert found == {(0, "L"), (1, "R")}

    def test_else_the_caller_does(self, save):
        path = save(self.BARE)
        with pytest.warns(vlbio.DataWarning, match="polarization R; station='Aa/L' or"):
            vlbio.open(vdif([0]), vex=path, vex_order="name")
        assert sky(vlbio.open(vdif([0]), vex=path, station="Aa/L")) == numbered(2)
        by_polarization = sorted(CHANNELS, key=lambda channel: channel[2])
        wide = save(vex("TRACKS", tracks("VDIF", {}), by_polarization))
        with pytest.warns(vlbio.DataWarning, match="those of polarization L"):
            vlbio.open(vdif(range(4)), vex=wide, vex_order="name")
        with pytest.raises(ValueError, match="no stream or polarization 'X'.* has L, R"):
            vlbio.open(vdif([0]), vex=path, station="Aa/X")

    @pytest.mark.parametrize(
        ("station", "word4", "nchan", "first"),
        [
            ("Pv", R2DBE, 1, (212052, "U", "L")),
            ("Pv", R2DBE | 1, 1, (212052, "U", "R")),
            ("Aa", ALMA, 32, (214039.453125, "L", "X")),
            ("Aa", ALMA | 1, 32, (214039.453125, "L", "Y")),
        ],
    )
    def test_a_real_schedule_of_the_eht(self, recordings, station, word4, nchan, first):
        path = recordings / "vex" / "e21a17-b1.vex"
        file = self.recording(word4, nchan=nchan, station=0)
        (mode,) = load(str(path)).modes
        fh = vlbio.open(file, vex=path, station=station, vex_mode=mode, vex_order="name")
        assert sky(fh)[0] == first
        assert set(np.ravel(fh.polarization)) == {first[2]}


def tape(format="MKIV1_4-512-8-2", **options):
    with vlbio.open(file := io.BytesIO(), "ws", format, time=T0, **options) as fw:
        fw.write(np.ones((2 * fw.samples_per_frame, *fw.sample_shape)))
    return file


def fanouts(format, signs, fanout=4, sub_pass=""):
    """Two-bit tracks, given the headstack and the first sign track of channels by their numbers."""
    lines = [f"track_frame_format = {format}", "data_modulation = off"]
    for number, (headstack, first) in signs.items():
        for bit, role in enumerate(["sign", "mag"]):
            own = " : ".join(str(first + 2 * (bit * fanout + i)) for i in range(fanout))
            lines.append(f"fanout_def = {sub_pass} : &CH{number:02} : {role} : {headstack} : {own}")
    return lines


ALL_TRACKS = {i + 1: (1 + i // 4, (2, 18, 3, 19)[i % 4]) for i in range(8)}


class TestSidebandsOfMark4:
    TEXT = vex("TRACKS", fanouts("Mark4", ALL_TRACKS))

    def test_the_headers_have_those_of_the_converters(self, save):
        path = save(inverted(self.TEXT))
        assert sky(vlbio.open(tape(sideband=-1), vex=path, station="Aa")) == CHANNELS
        with pytest.warns(vlbio.DataWarning, match="other sidebands than the VEX file"):
            assert sky(vlbio.open(tape(sideband=1), vex=path, station="Aa")) == CHANNELS

    def test_a_copy_keeps_them(self, save, tmp_path):
        options = {"vex": save(inverted(self.TEXT)), "station": "Aa"}
        with pytest.warns(vlbio.DataWarning, match="carried over as gaps"):  # under the headers
            vlbio.convert(tape(sideband=-1), tmp_path / "copy.m4", **options)
        with vlbio.open(tmp_path / "copy.m4", **options) as fh:
            assert (sky(fh), fh.header0.sideband.tolist()) == (CHANNELS, [-1] * 8)

    def test_they_do_not_place_a_band_on_the_sky_in_silence(self):
        options = {"decade": 2020, "frequency": 327 * u.MHz}
        with pytest.warns(vlbio.DataWarning, match="sidebands of the converters.*sideband="):
            assert (vlbio.open(tape(sideband=-1), **options).sideband == -1).all()
        assert vlbio.open(tape(sideband=-1), sideband="U", **options).sideband == 1

    def test_basebands_sample_with_its_own_schedule(self, recordings):
        sample = pytest.importorskip("baseband.data").SAMPLE_MARK4
        with vlbio.open(sample, vex=recordings / "vex" / "gp052d.vix", station="Ar") as fh:
            assert sky(fh) == [(311.25 + 16 * (i // 2), "U", "RL"[i % 2]) for i in range(8)]
            assert (fh.header0.sideband == -1).all()


class TestTracks:
    @pytest.mark.parametrize("unused", [1, 4, 7, 8])
    @pytest.mark.parametrize(("name", "format"), [("Mark4", "MKIV"), ("VLBA", "VLBN")])
    def test_unused_tracks(self, save, name, format, unused):
        signs = {number: track for number, track in ALL_TRACKS.items() if number != unused}
        path = save(vex("TRACKS", fanouts(name, signs)))
        with pytest.warns(vlbio.DataWarning, match=f"no band for channel {unused - 1} of the 8"):
            found = sky(vlbio.open(tape(f"{format}1_4-512-8-2"), vex=path, station="Aa"))
        edge, _, polarization = found.pop(unused - 1)
        assert (np.isnan(edge), polarization) == (True, "")
        assert found == numbered(*signs)

    def test_unused_bit_streams_of_mark5b(self, save):
        path = save(vex("TRACKS", tracks("MARK5B", {1: 2, 2: 8, 3: 4})))
        with pytest.warns(vlbio.DataWarning, match="no band for channel 2 of the 4"):
            found = sky(vlbio.open(mark5b(4), vex=path, station="Aa"))
        assert [found[i] for i in (0, 1, 3)] == numbered(1, 3, 2)

    def test_channels_that_were_struck_from_the_frequencies(self, save):
        path = save(vex("TRACKS", tracks("MARK5B", {1: 2, 2: 8, 3: 4, 4: 6}), CHANNELS[:2]))
        with pytest.warns(vlbio.DataWarning, match="no band for channel 1, 2 of the 4"):
            found = sky(vlbio.open(mark5b(4), vex=path, station="Aa"))
        assert found[::3] == numbered(1, 2)

    def test_tracks_that_the_recording_lacks(self, save):
        path = save(vex("TRACKS", fanouts("Mark4", {1: (1, 2), 2: (2, 2)})))
        with pytest.raises(vlbio.FormatError, match="2 channels for Aa .* do not fit"):
            vlbio.open(tape("MKIV1_4-256-4-2"), vex=path, station="Aa")

    @pytest.mark.parametrize(
        ("scheduled", "second", "expected", "is_guess"),
        [
            ("", (3, 19), (1, 2), False),
            ("", (19, 3), (1, 2), True),
            ("1A", (19, 3), (1, 2), False),
            ("12B", (19, 3), (2, 1), False),
        ],
    )
    def test_sub_passes(self, save, scheduled, second, expected, is_guess):
        lines = fanouts("Mark4", {1: (1, 2), 2: (1, 18)}, sub_pass="A")
        lines += fanouts("Mark4", {1: (1, second[0]), 2: (1, second[1])}, sub_pass="B")
        path = save(vex("TRACKS", lines).replace("0 GB : :", f"0 ft : {scheduled} :"))
        with heard() as told:
            fh = vlbio.open(tape("MKIV1_4-128-2-2"), vex=path, station="Aa")
        assert sky(fh) == numbered(*expected)
        assert ["guess that A was recorded" in text for text in told] == [True] * is_guess

    @pytest.mark.parametrize(
        ("format", "encoding"),
        [("LBA_AT", "AT"), ("S2_data_source = AT", "AT"), ("S2_data_source = LBAVSOP", "VLBA")],
    )
    def test_names_of_the_lbas_recorder(self, save, format, encoding):
        path = save(vex("TRACKS", tracks(format, {1: 0, 2: 4, 3: 2, 4: 6})))
        payload = bytes(range(256))
        new = vlbio.open(io.BytesIO(lba_file(payload, ENCODING=encoding)), vex=path, station="Aa")
        old = vlbio.open(io.BytesIO(b"20200101:000010\n" + payload), vex=path, station="Aa")
        assert sky(new) == sky(old) == numbered(1, 3, 2, 4)
        assert_same(old.read(), new.read())

    def test_a_real_schedule_of_the_lba(self, recordings):
        file = io.BytesIO(lba_file(bytes(256), TIME="20091210:150002", NCHAN=8, ANTENNAID="Pa"))
        fh = vlbio.open(file, vex=recordings / "vex" / "lba.vex2")
        edges = 8409, 8425, 8409, 8425, 8441, 8457, 8441, 8457
        assert sky(fh) == list(zip(edges, "U" * 8, "RRLLRRLL", strict=True))

    def test_a_magnitude_that_does_not_follow_its_sign(self, save):
        bits = [(1, "sign"), (2, "sign"), (1, "mag"), (2, "mag")]
        lines = [f"stream_def = &CH0{n} : {bit} : 0 : {at}" for at, (n, bit) in enumerate(bits)]
        with pytest.warns(vlbio.DataWarning, match="do not follow their sign bits"):
            vlbio.open(mark5b(2), vex=save(vex("BITSTREAMS", lines)), station="Aa")
