"""VEX files and format strings."""

import io
import json
import pickle

import numpy as np
import pytest
from astropy import units as u
from hypothesis import given, settings
from hypothesis import strategies as st

import vlbio
from vlbio.core.schedules import FormatString

from ..helpers import T0, assert_same, join, lba_file, same_time, vdif_frame, vdif_stream, written
from ..schedules import CHANNELS, datastreams, tracks, vex
from ..virtual import heard

A_THREAD_EACH = datastreams({i + 1: (i, 0) for i in range(8)})


def sky(fh):
    """The edge, sideband and polarization of each value."""
    columns = (
        fh.frequency.to_value(u.MHz).round(6),
        np.where(fh.sideband > 0, "U", "L"),
        fh.polarization,
    )
    return list(
        zip(*(np.broadcast_to(c, fh.sample_shape).ravel().tolist() for c in columns), strict=True)
    )


def numbered(*numbers, shift=0):
    return [(CHANNELS[n - 1][0] + shift, *CHANNELS[n - 1][1:]) for n in numbers]


def vdif(threads=range(8), second=10, nbytes=1000, **more):
    """Two frames of each thread, with no rate in their headers and no tick between them."""
    more = {"station": int.from_bytes(b"Aa", "big"), **more}
    return io.BytesIO(join(vdif_stream(2, tuple(threads), nbytes=nbytes, second=second, **more)[0]))


@pytest.fixture
def save(tmp_path):
    def save(text):
        (path := tmp_path / f"{len(list(tmp_path.iterdir()))}.vex").write_bytes(
            text.encode("latin-1")
        )
        return path

    return save


@pytest.mark.parametrize(
    "name", ["n17c3.vex2", "dq2205.vex2", "dq2205.vex", "n20018.vex", "vgt319.vex", "v521c.vex"]
)
def test_real_schedules_as_vex2difx_reads_them(recordings, name):
    path = recordings / "vex" / name
    for mode, stations in json.loads(path.with_name(f"{name}.json").read_text())["modes"].items():
        for station, expected in stations.items():
            rows, options = expected["channels"], {"station": station.upper(), "vex_mode": mode}
            if expected["format"] == "VDIF":
                threads = sorted({row[0] or 0 for row in rows})
                file = vdif(threads, nchan=len(rows) // len(threads), station=0, nbytes=800)
            elif expected["format"] == "MARK5B":
                shape, rate = (40000 // len(rows), len(rows)), expected["sample_rate_hz"] * u.Hz
                raw = written(
                    np.ones(shape), format="mark5b", time=T0, nchan=len(rows), sample_rate=rate
                )
                file, options["kday"] = io.BytesIO(raw), 58000
            else:
                file = io.BytesIO(b"20200101:000010\n" + bytes(range(256)))
            with heard() as told:
                fh = vlbio.open(file, vex=path, **options)
            assert sky(fh) == [tuple(row[3:6]) for row in rows], (mode, station)
            assert fh.sample_rate.to_value(u.Hz) == expected["sample_rate_hz"]
            is_guess = expected["format"] == "VDIF" and rows[0][0] is None
            assert ["is a guess" in text for text in told] == [True] * is_guess


def test_the_mode_of_a_real_scan(recordings):
    time = "2022-02-04T08:16:20"
    raw = written(
        np.ones((20000, 8)),
        format="vdif",
        time=time,
        nthread=8,
        sample_rate=16 * u.MHz,
        edv=3,
        station="Sc",
    )
    fh = vlbio.open(io.BytesIO(raw), vex=recordings / "vex" / "dq2205.vex2")
    assert (fh.metadata["vex_mode"], fh.info.source) == ("band.50R", "J1150-0023")
    assert sky(fh)[0] == (574.75, "U", "R")


class TestVDIF:
    def test_the_schedule_gives_the_rate_and_follows_selection(self, save):
        fh = vlbio.open(vdif(), vex=save(vex("DATASTREAMS", A_THREAD_EACH)), thread=[5, 0])
        assert (sky(fh), fh.sample_rate) == (numbered(6, 1), 32 * u.MHz)
        assert (fh.info.station, fh.info.source, fh.metadata["scan"]) == ("Aa", "3C273", "No0001")
        assert sky(pickle.loads(pickle.dumps(fh))) == numbered(6, 1)

    @pytest.mark.parametrize("block", ["DATASTREAMS", "THREADS"])
    def test_threads_and_places_in_any_order(self, save, block):
        places = {1: (7, 1), 2: (3, 0), 5: (7, 0), 8: (3, 1), 3: (9, 0), 4: (9, 1)}
        lines = [f"channel = CH{n:02} : {thread} : {at}" for n, (thread, at) in places.items()]
        path = save(vex(block, lines if block == "THREADS" else datastreams(places)))
        assert sky(vlbio.open(vdif([7, 3], nchan=2), vex=path)) == numbered(2, 8, 5, 1)

    def test_the_scan_gives_the_mode(self, save):
        path = save(vex("DATASTREAMS", A_THREAD_EACH))
        assert sky(vlbio.open(vdif(second=130), vex=path, thread=0)) == numbered(1, shift=1000)
        late = vlbio.open(vdif(), vex=path, time_offset=2 * u.min)
        assert late.metadata["vex_mode"] == "second"
        with pytest.raises(vlbio.FormatError, match="vex_mode=.*no scan of Aa at.*first, second"):
            vlbio.open(vdif(second=90), vex=path)
        assert sky(vlbio.open(vdif(second=90), vex=path, vex_mode="first"))[0] == CHANNELS[0]

    def test_a_recording_that_begins_early_or_runs_on(self, save):
        path = save(vex("DATASTREAMS", datastreams({1: (0, 0)})))

        def between(*seconds):
            frames = [vdif_frame(bytes(1000), s, n) for s in seconds for n in range(5)]
            return vlbio.open(
                io.BytesIO(join(frames)), vex=path, station="Aa", sample_rate=32 * u.MHz
            )

        assert between(115, 125).metadata["vex_mode"] == "second"
        with pytest.warns(vlbio.DataWarning, match="runs into the scan No0002"):
            assert between(50, 125).metadata["vex_mode"] == "first"

    def test_stations(self, save):
        path = save(vex("DATASTREAMS", A_THREAD_EACH))
        assert "Aa, Bb" in vlbio.file_info(vdif(station=7), vex=path).missing["station"]
        with pytest.warns(vlbio.DataWarning, match="name the station Aa"):
            vlbio.open(vdif(), vex=path, station="Bb")
        with pytest.raises(ValueError, match="no station 'Cc'.*Aa, Bb"):
            vlbio.open(vdif(), vex=path, station="Cc")
        with pytest.raises(ValueError, match="station= is of use only with vex="):
            vlbio.open(vdif(), station="Aa")

    def test_streams_that_share_thread_ids(self, save, tmp_path):
        lines = datastreams({1: (0, 0)}, "DS1", "r") + datastreams({2: (0, 0)}, "DS2", "l")
        path = save(vex("DATASTREAMS", lines))
        with pytest.raises(vlbio.FormatError, match="station=.*DS1, DS2.*'Aa/DS1'"):
            vlbio.open(vdif([0]), vex=path)
        assert sky(vlbio.open(vdif([0]), vex=path, station="Aa/DS2")) == numbered(2)
        (named := tmp_path / "ex01_aa_no0001_dsl.vdif").write_bytes(vdif([0]).getvalue())
        with vlbio.open(named, vex=path) as fh:
            assert sky(fh) == numbered(2)

    def test_an_order_that_is_a_guess(self, save):
        channels = [(100, "L", "R"), (100, "U", "R"), (200, "L", "R"), (200, "U", "R")]
        path = save(vex("TRACKS", tracks("VDIF5032", {}), channels))
        with pytest.warns(vlbio.DataWarning, match="guess: by name.*is not the order of a DBBC"):
            assert sky(vlbio.open(vdif([0], nchan=4), vex=path)) == channels
        found = sky(vlbio.open(vdif([0], nchan=4), vex=path, vex_order="dbbc"))
        assert found == [channels[i] for i in (1, 3, 0, 2)]
        lacking = vlbio.open(vdif([0, 1, 3]), vex=path, vex_order="name")
        assert sky(lacking) == [channels[i] for i in (0, 1, 3)]

    def test_the_threads_of_an_interlaced_format(self, save):
        path = save(vex("TRACKS", tracks('"INTERLACEDVDIF/4:2/1032/2"', {}), CHANNELS[:2]))
        unquoted = save(path.read_text().replace('"', ""))
        with_commas = save(unquoted.read_text().replace("4:2", "4,2"))
        for one in path, unquoted, with_commas:
            assert sky(vlbio.open(vdif([2, 4]), vex=one, vex_order="name")) == numbered(2, 1)

    @pytest.mark.parametrize("block", ["DATASTREAMS", "TRACKS"])
    def test_a_set_up_that_does_not_fit(self, save, block):
        path = save(vex(block, A_THREAD_EACH if block != "TRACKS" else tracks("VDIF", {})))
        with pytest.raises(
            vlbio.FormatError, match="8 channels for Aa.*do not fit.*3 along thread"
        ):
            vlbio.open(vdif([0, 1, 11]), vex=path)

    def test_what_disagrees_is_told(self, save):
        path = save(vex("DATASTREAMS", datastreams({1: (0, 0)}, rate=64, bits=1)))
        with heard() as told:
            fh = vlbio.open(vdif([0]), vex=path, sample_rate=32 * u.MHz)
        assert fh.sample_rate == 32 * u.MHz
        assert len(told) == 2
        assert "the VEX file gives 64.0 MHz" in told[0]
        assert "1 bits" in told[1]

    @pytest.mark.parametrize(("kind", "frequency"), [("complex", 8392), ("complexDSB", 8400)])
    def test_complex_samples(self, save, kind, frequency):
        """A tone 12 MHz above the edge must come out there, wherever 0 Hz is."""
        tone = np.exp(2j * np.pi * (8404 - frequency) / 16 * np.arange(4000))
        raw = written(
            tone, format="vdif", time=T0, sample_rate=16 * u.MHz, complex_data=True, bps=8
        )
        path = save(vex("DATASTREAMS", datastreams({1: (0, 0)}, kind=kind, bits=8)))
        with heard() as told:
            fh = vlbio.open(io.BytesIO(raw), vex=path, station="Aa")
        assert (fh.frequency, len(told)) == (frequency * u.MHz, kind == "complex")
        found = vlbio.spectrum(fh, 16)
        assert found.frequency[found.power.argmax()] == 8404 * u.MHz

    @pytest.mark.parametrize(("kind", "zero"), [("complex", 8392), ("complexDSB", 8400)])
    def test_conjugated_samples(self, save, kind, zero):
        tone = np.exp(-2j * np.pi * (8404 - zero) / 16 * np.arange(4000))
        raw = written(
            tone, format="vdif", time=T0, sample_rate=16 * u.MHz, complex_data=True, bps=8
        )
        path = save(vex("DATASTREAMS", datastreams({1: (0, 0)}, kind=kind, bits=8)))
        found = vlbio.spectrum(io.BytesIO(raw), 16, vex=path, station="Aa", vex_conjugate=True)
        assert found.frequency[found.power.argmax()] == 8404 * u.MHz
        found = vlbio.spectrum(io.BytesIO(raw), 16, one_sided=True)
        assert found.frequency[0] == 0 * u.MHz

    def test_a_format_string_gives_the_order_of_the_threads(self, save):
        path = save(vex("TRACKS", tracks("VDIF", {1: 2, 2: 4, 3: 6, 4: 8})))
        options = {"vex": path, "vex_order": "name"}
        fh = vlbio.open(vdif(range(4)), format="INTERLACEDVDIF/3:1:0:2/1032/2", **options)
        assert (fh.coords["thread"].tolist(), sky(fh)) == ([3, 1, 0, 2], numbered(1, 2, 3, 4))

    def test_the_callers_own_values_win(self, save):
        path = save(vex("DATASTREAMS", A_THREAD_EACH))
        with pytest.warns(vlbio.DataWarning, match="sideband=-1 contradicts"):
            assert sky(vlbio.open(vdif(), vex=path, sideband="L"))[1] == (8392, "L", "L")


class TestOtherFormats:
    @pytest.mark.parametrize("bps", [1, 2])
    @pytest.mark.parametrize("block", ["BITSTREAMS", "TRACKS"])
    def test_mark5b_needs_nothing_else(self, save, block, bps):
        signs = {1: 22, 2: 2, 7: 10, 4: 4}
        lines = [
            f"stream_def = &CH{number:02} : {role} : 0 : {at + bit}"
            for number, at in signs.items()
            for bit, role in enumerate(["sign", "mag"][:bps])
        ]
        path = save(vex(block, tracks("MARK5B", signs, bps) if block == "TRACKS" else lines))
        data = np.random.default_rng(0).choice([-1, 1], (20000 // bps, 4))
        raw = written(data, format="mark5b", time=T0, nchan=4, bps=bps, sample_rate=32 * u.MHz)
        fh = vlbio.open(io.BytesIO(raw), vex=path, station="Aa")
        assert (sky(fh), fh.sample_rate) == (numbered(2, 4, 7, 1), 32 * u.MHz)
        assert same_time(fh.start_time, T0)
        assert_same(fh.read(), data)
        assert vlbio.check(io.BytesIO(raw), vex=path, station="Aa").ok

    def test_a_date_from_the_wrong_schedule_is_doubted(self, save):
        path = save(vex("TRACKS", tracks("MARK5B", {1: 2}), start="2024y001d00h00m00s"))
        raw = written(np.ones(40000), format="mark5b", time=T0, sample_rate=32 * u.MHz)
        with pytest.warns(vlbio.DataWarning, match="no such scan; ref_time="):
            vlbio.open(io.BytesIO(raw), vex=path, station="Aa", vex_mode="first")

    def test_mark4_by_headstack_and_parity(self, save):
        lines = tracks("Mark4", {1: 3, 2: 18, 3: 2, 4: 2}, headstack=lambda n: 1 + (n == 4))
        raw = written(
            np.ones((80000, 4)),
            format="mark4",
            time=T0,
            ntrack=32,
            fanout=4,
            sample_rate=32 * u.MHz,
            sideband=1,
        )
        fh = vlbio.open(io.BytesIO(raw), vex=save(vex("TRACKS", lines)), station="Aa")
        assert (sky(fh), fh.sample_rate) == (numbered(3, 2, 1, 4), 32 * u.MHz)
        assert same_time(fh.start_time, T0)

    def test_lba(self, save):
        path = save(vex("TRACKS", tracks("S2_data_source = VLBA", {1: 0, 2: 4, 3: 2, 4: 6})))
        payload = bytes(range(256))
        new = vlbio.open(io.BytesIO(lba_file(payload, ANTENNAID="Bb", ENCODING="VLBA")), vex=path)
        old = vlbio.open(io.BytesIO(b"20200101:000010\n" + payload), vex=path, station="Bb")
        assert sky(new) == sky(old) == numbered(1, 3, 2, 4)
        assert_same(old.read(), new.read())
        with pytest.warns(vlbio.DataWarning, match="other frequencies than the VEX file"):
            vlbio.open(
                io.BytesIO(lba_file(payload, FREQUENCY="1 2 3 4", SIDEBAND="U U U U")),
                vex=path,
                station="Aa",
            )


class TestPosition:
    PULSAR = "ra = 03h32m59.3700s; dec = 54d34'43.600\"; ref_coord_frame = J2000;"

    def position(self, save, *definitions):
        sources = "".join(f"def 3C273; {one}\nenddef;\n" for one in definitions)
        text = vex("DATASTREAMS", A_THREAD_EACH) + "$SOURCE;\n" + sources
        fh = vlbio.open(vdif(), vex=save(text))
        assert sky(fh) == CHANNELS
        return fh.metadata.get("position")

    @pytest.mark.parametrize(
        ("old", "new", "expected"),
        [
            ("", "", "03:32:59.37 +54:34:43.6"),
            ("54d34'43.600", "-0d4'00.0", "03:32:59.37 -00:04:00"),
            ("03h32m59.3700s", "3h 2m 10s", "03:02:10 +54:34:43.6"),
            ("J2000;", "J2000; * dec = 54d24'37\"; in B1950", "03:32:59.37 +54:34:43.6"),
            ("J2000", "B1950", None),
            ("ref_coord_frame = J2000;", "", None),
            ("54d", "90d", None),
            ("03h", "24h", None),
            ("03h32m59.3700s", "soon", None),
            ("J2000;", "J2000; source_type = tle;", None),
        ],
    )
    def test_only_what_the_schedule_gives_in_j2000(self, save, old, new, expected):
        assert self.position(save, self.PULSAR.replace(old, new)) == expected

    def test_a_source_that_is_defined_twice_or_never(self, save):
        assert self.position(save, self.PULSAR, self.PULSAR) == "03:32:59.37 +54:34:43.6"
        assert self.position(save, self.PULSAR, self.PULSAR.replace("03h", "04h")) is None
        assert self.position(save) is None


class TestSyntax:
    TEXT = vex("DATASTREAMS", A_THREAD_EACH)

    @pytest.mark.parametrize(
        "respell",
        [
            lambda text: text.replace("\n", "\r\n"),
            lambda text: text.replace("\n", "\r"),
            lambda text: "\xef\xbb\xbf" + text,
            lambda text: text.replace(" : ", ":").replace(" = ", "=").replace(";\n ", ";"),
            lambda text: text.replace(" : ", "\t* caf\xe9; \"it's\n : "),
            lambda text: text.replace("8392.00 MHz", "8.392 GHz").replace("32 Ms", "32000 ks"),
            lambda text: text.replace("def Aa;", 'def Aa; note = "a; $MODE; * b";'),
            lambda text: text.replace(
                "def Aa;", 'def Aa; start_literal(x);\n$FREQ; def low; "\nend_literal(x);'
            ),
            lambda text: text.replace("00h00m00s", ""),
            lambda text: "* a comment\n\n" + text,
            lambda text: text + "$EOP; def day; x = 1; enddef; def day; x = 2; enddef;",
            lambda text: text + "$FREQ; def other; x = 1; enddef; def other; x = 2; enddef;",
            lambda text: text + text[text.index("$STATION") :],
        ],
    )
    def test_spellings(self, save, respell):
        assert sky(vlbio.open(vdif(), vex=save(respell(self.TEXT)))) == CHANNELS

    @pytest.mark.parametrize(
        ("old", "new", "message"),
        [
            ("VEX_rev", "rev", "expected a VEX file"),
            ("8392.00 MHz", "8392.00 Mhz", r"line \d+: expected a number of .* of chan_def"),
            (" : U : 16", " : X : 16", "expected U or L"),
            ("ref $FREQ = low", "ref $FREQ = lo", r"a name that \$FREQ defines"),
            ("&t0 : &CH01", "&t0 : &CH99", r"a channel of \$FREQ"),
            ("def high", "def low", "defines low twice"),
            ("2020y001d00h00m00s", "2020-01-01", "a time such as"),
        ],
    )
    def test_faults_are_named(self, save, old, new, message):
        with pytest.raises(ValueError, match=rf"0\.vex: .*{message}"):
            vlbio.open(vdif(), vex=save(self.TEXT.replace(old, new)))

    def test_the_limit_of_size(self, save):
        padding = "*" * (16_000_000 - len(self.TEXT))
        assert sky(vlbio.open(vdif(), vex=save(self.TEXT + padding))) == CHANNELS
        with pytest.raises(ValueError, match="limit of 16 MB"):
            vlbio.open(vdif(), vex=save(self.TEXT + padding + "*"))
        with pytest.raises(ValueError, match="begins with VEX_rev"):
            vlbio.open(vdif(), vex=save("1 2 3\n" * 3_000_000))

    def test_a_long_statement_and_many_scans_of_one_name(self, save):
        """Either would take minutes if the work grew with the square of the length."""
        more = "scan same; endscan;" * 30_000 + "words = " + "a word *\n" * 100_000 + ";"
        assert sky(vlbio.open(vdif(), vex=save(self.TEXT + more))) == CHANNELS

    @settings(max_examples=300)
    @given(data=st.data())
    def test_fuzz(self, save, data):
        """Any mutant gives a sky of the right shape, or an error of ours."""
        block, lines = data.draw(
            st.sampled_from(
                [
                    ("DATASTREAMS", A_THREAD_EACH),
                    ("TRACKS", tracks("MARK5B", {n: 2 * n for n in range(1, 9)})),
                    ("TRACKS", tracks("VDIF/5032/2", {})),
                ]
            )
        )
        words = vex(block, lines).replace(";", " ;").split(" ")
        odd = ["", ";", ":", "*", '"', "0", "-1", "1e99", "9" * 5000, "\0\x1b", "start_literal(a);"]
        for _ in range(data.draw(st.integers(1, 4))):
            at = data.draw(st.integers(0, len(words) - 1))
            words[at] = data.draw(st.sampled_from(odd) | st.sampled_from(words))
        try:
            with heard():
                fh = vlbio.open(vdif(), vex=save(" ".join(words)))
        except ValueError as error:
            message = str(error)
        else:
            message = repr(fh).replace("\n", "")
            assert fh.frequency.shape == (8,)
        assert message.isprintable()
        assert any(word in message for word in (".vex", "VEX", "sample_rate"))


class TestFormatStrings:
    @pytest.mark.parametrize(
        ("text", "expected"),
        [
            ("VDIF_8000-2048-16-2", {"family": "vdif", "nbytes": 8000, "rate": 64e6, "nchan": 16}),
            ("vdifc_8192-1024-8-2", {"complex_data": True, "rate": 32e6}),
            ("VDIFCL_1000-64-1-8/1", {"is_legacy": True, "complex_data": True, "rate": 4e6}),
            ("VDIF_5000-6400m1-1-2", {"rate": 128e6}),
            ("VDIF_8000-2048/25-16-2", {"rate": 2.56e6}),
            ("CODIFC_8000-800000m27-1-8", {"family": "codif", "period": 27}),
            ("Mark5B-512-8-2", {"family": "mark5b", "rate": 32e6, "bps": 2}),
            ("MKIV1_4-512-8-2", {"family": "mark4", "fanout": 4, "rate": 32e6}),
            ("VLBN1_2-256-8-2", {"family": "vlba", "is_modulated": False}),
            ("VDIF5032", {"nbytes": 5032, "bps": None, "rate": None}),
            ("VDIF/8224/2", {"nbytes": 8224, "bps": 2}),
            ("VDIF/8224", {"nbytes": 8224, "bps": None}),
            ("VDIFD/8", {"nbytes": None, "bps": 8, "is_centred": True}),
            ("INTERLACEDVDIF/3:0/5032/2", {"threads": (3, 0), "nbytes": 5032}),
            ("INTERLACEDVDIF/3,0/5032/2", {"threads": (3, 0), "nbytes": 5032}),
            ("VDIF-5032", {"nbytes": 5032, "bps": None}),
            ("VDIF-2", {"nbytes": None, "bps": 2}),
            ("CODIFC/27/8064/8", {"period": 27, "nbytes": 8064, "bps": 8}),
        ],
    )
    def test_meaning(self, text, expected):
        assert {key: getattr(FormatString.of(text), key) for key in expected} == expected

    @pytest.mark.parametrize("text", ["VDIF_1000-64-1-2", "VDIF_1000-512-8-2", "VDIF_1032-512-8-2"])
    def test_one_for_a_thread_or_for_all(self, text):
        fh = vlbio.open(vdif(), format=text)
        assert (fh.sample_rate, fh.sample_shape) == (32 * u.MHz, (8,))
        assert vlbio.check(vdif(), text).ok

    @pytest.mark.parametrize(
        ("text", "options", "message"),
        [
            ("VDIF_8000-64-1-2", {}, "nbytes 8000, but the headers give 1000"),
            ("VDIF_1000-64-1-1", {}, "bps 1, but the headers give 2"),
            ("VDIFC_1000-64-1-2", {}, "complex_data"),
            ("VDIF_1000-64-1-2", {"sample_rate": 1 * u.MHz}, "contradicts"),
            ("VDIFL_1000-64-1-2", {}, "legacy"),
            ("VDIF_1000-0-1-2", {}, "rate of 0"),
            ("VDIF_1000-64-1", {}, "should be like"),
            ("VDIF_1000-64-1-2/2", {}, "decimation"),
            ("KVN5B-512-8-2", {}, "does not decode"),
            ("VDIX-1-1-1", {}, "no format"),
        ],
    )
    def test_refusals(self, text, options, message):
        with pytest.raises(ValueError, match=message):
            vlbio.open(vdif(), format=text, **options)

    def test_basebands_samples(self):
        data = pytest.importorskip("baseband.data")
        for name, text, date, options in [
            (data.SAMPLE_MARK5B, "Mark5B-512-8-2", {"kday": 56000}, {"nchan": 8}),
            (data.SAMPLE_MARK4, "MKIV1_4-512-8-2", {"decade": 2010}, {}),
        ]:
            with (
                vlbio.open(name, format=text, **date) as fh,
                vlbio.open(name, **date, **options) as plain,
            ):
                assert fh.sample_rate == 32 * u.MHz
                assert_same(fh.read(), plain.read())

    @pytest.mark.parametrize(
        ("text", "nbytes"),
        [
            ("VDIF_8000-256-4-2", 8032),
            ("VDIF_8032-256-4-2", 8032),
            ("VDIFL_8000-256-4-2", 8016),
            ("Mark5B-256-4-2", 10016),
            ("MKIV1_2-256-4-2", 40000),
        ],
    )
    def test_writing(self, text, nbytes):
        with vlbio.open(file := io.BytesIO(), "ws", text, time=T0) as fw:
            fw.write(np.ones((fw.samples_per_frame, 4)))
        assert (fw.sample_rate, len(file.getvalue())) == (32 * u.MHz, nbytes)

    @given(
        st.lists(
            st.sampled_from(
                [
                    *[
                        "VDIF",
                        "Mark5B",
                        "MKIV",
                        "C",
                        "L",
                        "D",
                        "_",
                        "-",
                        "/",
                        ":",
                        "m",
                        "0",
                        "1",
                        "2",
                        "8000",
                        "1_4",
                        ".",
                    ]
                ]
            ),
            max_size=12,
        )
    )
    @settings(max_examples=300)
    def test_fuzz(self, parts):
        try:
            found = FormatString.of("".join(parts))
        except ValueError as error:
            found = None
            assert "".join(parts) in str(error)  # noqa: PT017
        assert found is None or found.rate is None or found.rate > 0
