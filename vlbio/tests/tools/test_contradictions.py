"""An option that contradicts the file works, and gives one warning; any other is silent."""

import io
import re
from dataclasses import dataclass

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time

import vlbio
from vlbio import cli
from vlbio.compat import vdif as compat_vdif
from vlbio.core import StreamReader
from vlbio.data import SAMPLE_DRX, SAMPLE_LBA, SAMPLE_VDIF, SAMPLE_VEX

from ..formats.test_guppi_dialects import ARRAY, GBT, START, blocks, noise
from ..helpers import RECIPES, T0, join, lba_file, recording, vdif_stream, written
from ..schedules import datastreams, vex
from ..virtual import heard


def told_on_opening(raw, mode="rs", **options):
    with heard() as told, vlbio.open(io.BytesIO(raw), mode, **options) as fh:
        if mode == "rb":
            list(fh)
    return told


def assert_contradicts(told, option, *parts):
    assert len(told) == 1, told
    assert re.search(rf"\b{option}=.* contradicts ", told[0])
    for part in parts:
        assert part in told[0]


def dada_header(**keys):
    usual = {"HDR_SIZE": 4096, "UTC_START": "2020-01-01-00:00:10", "OBS_OFFSET": 0, "TSAMP": 0.0625}
    usual |= {"NBIT": 8, "NDIM": 2, "NPOL": 2, "NCHAN": 1}
    lines = [f"{key} {value}\n" for key, value in (usual | keys).items()]
    return "".join(lines).encode().ljust(4096, b"\0")


def dada(**keys):
    return dada_header(**keys) + bytes(range(256)) * 64


def guppi(keys, step=4, **shape):
    return b"".join(blocks(keys, noise(**shape), step))


def codif(encoding):
    data = np.random.default_rng(0).normal(0, 2, (1280, 2, 3))
    return written(data, format="codif", time=T0, encoding=encoding, **RECIPES["codif"][0])


VDIF = join(vdif_stream()[0])
LBA = lba_file(bytes(64))
FRAME_OPTIONS = {
    "vdif bps": (VDIF, "bps", 2, 1, "has 2, so the bytes are reinterpreted"),
    "vdif nchan": (VDIF, "nchan", 1, 4, "chan= selects"),
    "vdif complex": (VDIF, "complex_data", False, True, "has False"),
    "vdif codes": (VDIF, "encoding", "offset_binary", "mark5b", "has 'offset_binary'"),
    "drx codes": (recording("drx").raw, "encoding", "twos_complement", "offset_binary", "recoded"),
    "lba bps": (LBA, "bps", 2, 8, "output={'bps': 8}"),
    "lba nchan": (LBA, "nchan", 4, 2, "has 4"),
    "lba bandwidth": (LBA, "bandwidth", 16000 * u.kHz, 8 * u.MHz, "has 16 MHz"),
    "lba rate": (LBA, "sample_rate", 32 * u.MHz, 16 * u.MHz, "not resampled"),
    "lba encoding": (LBA, "encoding", "at", "VLBA", "has 'AT'"),
    "dada rate": (dada(), "sample_rate", 16 * u.MHz, 8 * u.MHz, "has 16 MHz"),
    "dada order": (dada(NCHAN=4, ORDER="TFP"), "order", "chan,pol", "pol,chan", "has 'chan,pol'"),
    "dada heaps": (dada(INSTRUMENT="CASPSR", NDIM=1), "order", None, "pol,chan", "heaps of 4"),
    "dada ignored": (dada(INSTRUMENT="MKBF"), "order", None, "pol,chan", "it is ignored"),
    "dada dspsr": (dada(NCHAN=4, ORDER="TPF"), "encoding", None, "dspsr", "another order"),
    "dada floats": (dada(NBIT=-32), "encoding", "float", "twos_complement", "has 'float'"),
    "dada codes": (
        dada(NBIT=16, VLBIO_ENCODING="offset_binary"),
        *("encoding", "offset binary", "twos_complement", "has 'offset_binary'"),
    ),
    "guppi npol": (guppi(ARRAY, 64), "npol", 2, 1, "pol= selects"),
    "guppi complex": (guppi(ARRAY, 64), "complex_data", True, False, "has True"),
    "guppi start": (guppi(GBT), "start_time", START, START + 1 * u.s, "2023-02-25T00:01:40"),
    "guppi packet": (guppi(ARRAY, 64), "samples_per_packet", 1, 2, "has 1.0"),
    "guppi rate": (guppi(GBT), "sample_rate", 1 * u.MHz, 2 * u.MHz, "has 1 MHz"),
    "guppi codes": (
        guppi(GBT | {"NBITS": 4, "VLBIOENC": "rawspec"}),
        *("encoding", "rawspec", "dspsr", "has 'rawspec'"),
    ),
    "codif codes": (
        codif("twos_complement"),
        *("encoding", "twos_complement", "offset_binary", "has 'twos_complement'"),
    ),
}
"""A file, an option, a value that agrees and one that does not, and a part of the warning."""


@pytest.mark.parametrize("mode", ["rs", "rb"])
@pytest.mark.parametrize("case", FRAME_OPTIONS)
def test_options_that_say_what_the_bytes_mean(case, mode):
    raw, option, right, wrong, part = FRAME_OPTIONS[case]
    assert told_on_opening(raw, mode, **{option: right}) == []
    assert_contradicts(told_on_opening(raw, mode, **{option: wrong}), option, part)


OPEN = {
    "old lba": (
        b"20200101:000010\n" + bytes(64),
        {"nchan": 4, "bps": 2, "bandwidth": 16 * u.MHz, "encoding": "VLBA"},
    ),
    "narrow lba": (lba_file(bytes(64), BANDWIDTH=0.1), {"bandwidth": 62.5 * u.kHz}),
    "10-bit lba": (lba_file(bytes(64), NUMBITS=16), {"bps": 10}),
    "64 MHz lba": (lba_file(bytes(64), BANDWIDTH=64, ENCODING="VLBA"), {"encoding": "AT"}),
    "vdif flags": (VDIF, {"leap_seconds": False, "ignore_invalid": True}),
    "vdif levels": (VDIF, {"levels": [-3, -1, 1, 3], "time_offset": 1 * u.s}),
    "impossible vdif": (join(vdif_stream(bps=3, nchan=4)[0]), {"bps": 2}),
    "dada order": (dada(NCHAN=4), {"order": "chan,pol"}),
    "dada order of one channel": (dada(ORDER="TFP"), {"order": "pol,chan"}),
    "dada codes": (dada(NBIT=16), {"encoding": "offset_binary"}),
    "dada rate": (dada(TSAMP="unset"), {"sample_rate": 1 * u.MHz}),
    "rounded dada rate": (dada(TSAMP=0.01041667), {"sample_rate": 96 * u.MHz}),
    "guppi npol": (guppi(GBT | {"NPOL": 2}), {"npol": 2}),
    "guppi packet": (guppi(GBT, step=8), {"samples_per_packet": 8}),
    "guppi start": (guppi(GBT | {"STT_IMJD": None}), {"start_time": Time("2020-01-01")}),
    "codif codes": (codif("offset_binary"), {"encoding": "twos_complement"}),
}
"""Files, with options for what they do not say or leave in doubt."""


@pytest.mark.parametrize("mode", ["rs", "rb"])
@pytest.mark.parametrize("case", OPEN)
def test_options_for_what_the_file_leaves_open(case, mode):
    raw, options = OPEN[case]
    if mode == "rb":
        options = {key: value for key, value in options.items() if key != "time_offset"}
    assert told_on_opening(raw, mode, **options) == []


def test_what_the_steps_between_guppi_blocks_show():
    raw = guppi(GBT)
    assert told_on_opening(raw, samples_per_packet=16) == []
    assert_contradicts(told_on_opening(raw, samples_per_packet=32), "samples_per_packet", "has 16")
    raw = guppi(GBT | {"NPOL": 2, "PKTSIZE": 8192}, step=64)
    assert told_on_opening(raw, npol=2) == []
    assert_contradicts(told_on_opening(raw, npol=1), "npol", "has 2")


@pytest.mark.parametrize("encoding", ["offset_binary", "twos_complement"])
def test_the_samples_tell_the_encoding_of_8_bit_vdif(encoding):
    data = np.random.default_rng(0).normal(0, 0.6, 4096)
    options = {"time": T0, "sample_rate": 1024 * u.kHz, "bps": 8, "edv": 1}
    raw = written(data, format="vdif", samples_per_frame=1024, encoding=encoding, **options)
    told = told_on_opening(raw, encoding="twos_complement")
    if encoding == "twos_complement":
        assert told == []
    else:
        assert_contradicts(told, "encoding", "has 'offset_binary'")


def test_mark5b_states_only_its_encoding():
    made = recording("mark5b")
    assert told_on_opening(made.raw, nchan=8, bps=1, kday=57000, encoding="mark5b") == []
    told = told_on_opening(made.raw, **made.options, encoding="offset_binary")
    assert_contradicts(told, "encoding", "has 'mark5b'")


@pytest.mark.parametrize("format", ["mark4", "vlba"])
@pytest.mark.parametrize("is_named", [False, True])
def test_a_wrong_number_of_tracks_is_refused_by_name(format, is_named):
    made = recording(format)
    message = f"ntrack=64 contradicts the file, which has {made.reader.header0.ntrack} tracks"
    with pytest.raises(vlbio.FormatError, match=message):
        vlbio.open(
            io.BytesIO(made.raw), "rs", format if is_named else None, ntrack=64, **made.options
        )


def test_so_is_a_number_of_channels_that_the_lists_of_lba_do_not_fit():
    with pytest.raises(
        vlbio.FormatError, match="nchan=2 contradicts .* 4 channels .* chan= selects"
    ):
        vlbio.open(SAMPLE_LBA, nchan=2)


def test_a_dada_header_beside_its_data(tmp_path):
    (tmp_path / "a.hdr").write_bytes(dada_header())
    (tmp_path / "a.dat").write_bytes(bytes(range(256)))
    with heard() as told, vlbio.open(tmp_path / "a.dat", sample_rate=8 * u.MHz) as fh:
        assert fh.sample_rate == 8 * u.MHz
    assert_contradicts(told, "sample_rate", "has 16 MHz")


@pytest.mark.parametrize("mode", ["rs", "rb"])
def test_the_rate_of_vdif_is_told_once(mode):
    with heard() as told, vlbio.open(SAMPLE_VDIF, mode, sample_rate=64 * u.MHz) as fh:
        if mode == "rb":
            fh.read_frameset()
    assert len(told) == 1
    assert re.search(r"(has|gives) 32(.0)? MHz", told[0])


def test_a_format_string_in_frame_mode():
    assert told_on_opening(VDIF, "rb", format="VDIF/96/2") == []
    [text] = told_on_opening(VDIF, "rb", format="VDIF/96/8")
    assert "has bps 8, but the headers give 2" in text


class TestSky:
    @pytest.mark.parametrize("format", RECIPES)
    @pytest.mark.parametrize("option", ["frequency", "sideband", "polarization"])
    def test_every_format(self, format, option):
        made = recording(format)
        stated = getattr(made.reader, option)
        options = {"format": format, "squeeze": False, **made.options}
        before = told_on_opening(made.raw, **options)

        def news(value):
            told = told_on_opening(made.raw, **options, **{option: value})
            return [text for text in told if text not in before and "converters" not in text]

        other = {"frequency": 1234 * u.MHz, "sideband": -1, "polarization": "H"}[option]
        # Tapes have the sidebands of their converters, which leave those on the sky open.
        if stated is None or format in ("mark4", "vlba"):
            assert news(other) == []
        else:
            assert news(stated) == []
            assert_contradicts(news(other), option, "relabelled")

    def test_a_polarization_is_relabelled_and_selecting_is_named(self):
        with heard() as told, vlbio.open(SAMPLE_LBA, polarization="R") as fh:
            assert set(np.ravel(fh.polarization)) == {"R"}
        assert_contradicts(told, "polarization", "has R, L, R, L", "pol='R'")

    def test_a_frequency_names_the_axis_to_select_on(self):
        with heard() as told:
            vlbio.open(SAMPLE_DRX, frequency=74 * u.MHz).close()
        assert_contradicts(told, "frequency", "tuning=")

    def test_frequencies_need_not_have_the_digits_of_a_tuning_word(self):
        assert told_on_opening(recording("drx").raw, frequency=[42, 74] * u.MHz) == []

    def test_frequencies_are_compared_after_their_steps(self):
        options = {"frequency": 1398.5 * u.MHz}
        assert told_on_opening(guppi(GBT), **options, frequency_step=1 * u.MHz) == []
        told = told_on_opening(guppi(GBT), **options, frequency_step=2 * u.MHz)
        assert_contradicts(told, "frequency", "1398.5, 1400.5")

    def test_check_compares_frequencies_after_their_steps(self):
        raw = guppi(GBT)
        options = {"frequency": 1398.5 * u.MHz}
        assert vlbio.check(io.BytesIO(raw), **options, frequency_step=1 * u.MHz).notes == []
        notes = vlbio.check(io.BytesIO(raw), **options, frequency_step=2 * u.MHz).notes
        assert_contradicts(notes, "frequency", "1398.5, 1399.5")


class TestSchedules:
    OPTIONS = {"vex": SAMPLE_VEX, "station": "Aa"}

    def told(self, **options):
        with heard() as told:
            vlbio.open(SAMPLE_VDIF, **self.OPTIONS, **options).close()
        return told

    def test_the_sky(self):
        assert self.told(polarization=["R", "L"] * 4) == []
        assert_contradicts(self.told(polarization="L"), "polarization", "schedule", "pol='L'")

    def test_the_mode(self):
        assert self.told(vex_mode="first") == []
        assert_contradicts(self.told(vex_mode="second"), "vex_mode", "has 'first'")

    def test_the_centre_of_complex_bands(self, tmp_path):
        path = tmp_path / "a.vex"
        lines = datastreams({1: (0, 0)}, kind="complexdsb", rate=0.00128)
        path.write_text(vex("DATASTREAMS", lines))
        raw = join(vdif_stream(threads=(0,), complex=1)[0])
        options = {"vex": path, "station": "Aa", "vex_conjugate": False}
        assert told_on_opening(raw, one_sided=False, **options) == []
        assert_contradicts(told_on_opening(raw, one_sided=True, **options), "one_sided", "centre")

    def test_modulation(self, tmp_path):
        path = tmp_path / "a.vex"
        lines = ["track_frame_format = VLBA", "data_modulation = on"]
        for channel, first in (1, 2), (2, 10):
            lines.append(f"fanout_def = : &CH0{channel} : sign : 1 : {first} : {first + 2}")
            lines.append(f"fanout_def = : &CH0{channel} : mag : 1 : {first + 4} : {first + 6}")
        path.write_text(vex("TRACKS", lines, rate=16, width=8))
        raw = recording("vlba").raw
        options = {"vex": path, "station": "Aa"}
        assert told_on_opening(raw, modulated=True, **options) == []
        assert_contradicts(told_on_opening(raw, modulated=False, **options), "modulated", "True")


FACTS = {"SOURCE": "B0329+54", "TELESCOPE": "PKS", "RA": "03:32:59.4", "DEC": "+54:34:44"}
FACT_CASES = [
    (FACTS, {"source": "PSR_B0329+54"}, None),
    (FACTS, {"source": "B0531+21"}, "has 'B0329+54'"),
    (FACTS, {"telescope": "Parkes"}, None),
    (FACTS, {"telescope": "Effelsberg"}, "has 'PKS'"),
    (FACTS, {"position": "03:32:59.37 +54:34:43.6"}, None),
    (FACTS, {"position": "03:32:59.4 +54:35:44"}, "has '03:32:59.4 +54:34:44.0'"),
    ({"TELESCOPE": "On"}, {"telescope": "Onsala"}, None),
    ({"TELESCOPE": "On"}, {"telescope": "Ef"}, "has 'On'"),
    ({"TELESCOPE": "65532"}, {"telescope": "Ef"}, None),
    ({"SOURCE": "unset"}, {"source": "B0531+21"}, None),
]


@pytest.mark.parametrize(("keys", "options", "part"), FACT_CASES)
def test_source_position_and_telescope(keys, options, part):
    notes = vlbio.check(io.BytesIO(dada(**keys)), **options).notes
    assert told_on_opening(dada(**keys), **options) == [f"<BytesIO>: {text}" for text in notes]
    if part is None:
        assert notes == []
    else:
        assert_contradicts(notes, *options, part)


class TestEveryWayIn:
    def test_it_is_no_damage(self):
        with heard() as told, vlbio.open(io.BytesIO(VDIF), verify=True, nchan=4) as fh:
            assert fh.read().shape == (25 * 64, 2, 4)
        assert_contradicts(told, "nchan")
        report = vlbio.check(io.BytesIO(VDIF), nchan=4)
        assert report.ok
        assert_contradicts(report.notes, "nchan")

    def test_file_info(self):
        assert_contradicts(vlbio.file_info(io.BytesIO(VDIF), nchan=4).warnings, "nchan")

    @pytest.mark.parametrize("function", [vlbio.segments, vlbio.stats])
    def test_tables(self, function):
        with heard() as told:
            function(io.BytesIO(VDIF), nchan=4)
        assert_contradicts(told, "nchan")

    @pytest.mark.filterwarnings("always::vlbio.DataWarning")
    def test_convert_names_the_flag_that_works(self, tmp_path, capsys):
        (tmp_path / "in.vdif").write_bytes(VDIF)
        command = ["convert", str(tmp_path / "in.vdif"), str(tmp_path / "out.vdif"), "--overwrite"]
        assert cli.main([*command, "--bps", "8"]) == 0
        said = capsys.readouterr().err
        assert "--bps 8 contradicts the file, which has 2" in said
        assert "--set bps=8" in said
        assert cli.main([*command, "--set", "bps=8"]) == 0
        assert "contradicts" not in capsys.readouterr().err
        assert vlbio.file_info(tmp_path / "out.vdif").shape == (25 * 256, 2)

    @pytest.mark.filterwarnings("always::vlbio.DataWarning")
    @pytest.mark.parametrize("command", ["info", "check", "headers", "stats"])
    def test_commands(self, command, capsys):
        assert cli.main([command, SAMPLE_LBA, "--encoding", "VLBA"]) == 0
        assert "".join(capsys.readouterr()).count("contradicts the file, which has 'AT'") == 1

    def test_baseband_scripts_hear_nothing_of_what_fits(self):
        with heard() as told:
            compat_vdif.open(SAMPLE_VDIF, "rs", sample_rate=32 * u.MHz, nchan=8).close()
        assert told == []

    def test_a_plug_in_needs_only_a_header_field_of_the_options_name(self):
        @dataclass(kw_only=True, eq=False)
        class Parser(vlbio.lwa.DRXStreamReader.parser_class):
            decimation: int | None = None

        class Reader(StreamReader):
            parser_class = Parser

        with heard() as told:
            Reader(SAMPLE_DRX, decimation=10).close()
            Reader(SAMPLE_DRX, decimation=20).close()
        assert_contradicts(told, "decimation", "has 10; the option is followed")
