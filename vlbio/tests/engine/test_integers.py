"""Samples as the integers that are stored."""

import io
import pickle

import numpy as np
import pytest
from astropy import units as u
from hypothesis import given
from hypothesis import strategies as st

import vlbio

from ..helpers import RECIPES, T0, assert_same, join, recording, vdif_frame, written

INTEGER_FORMATS = [format for format in RECIPES if format not in ("drspec", "cor")]


def unscaled(data):
    """What floats of one or two bits, or of whole numbers, are as integers."""
    parts = np.ma.stack([data.real, data.imag], -1) if data.dtype.kind == "c" else data
    return np.ma.array(np.trunc(np.ma.getdata(parts)), mask=np.ma.getmask(parts))


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.int32])
@pytest.mark.parametrize("format", INTEGER_FORMATS)
def test_every_format_both_ways(format, dtype):
    whole = recording(format)
    options = {"squeeze": False, "dtype": dtype, **whole.options}
    if format == "tbw" and dtype is np.int8:
        with pytest.raises(ValueError, match="do not fit int8; dtype=int16"):
            vlbio.open(io.BytesIO(whole.raw), **options)
        return
    with vlbio.open(io.BytesIO(whole.raw), **options) as fh:
        found = fh.read(masked=True)
        assert (found.dtype, found.shape, fh.dtype) == (dtype, fh.shape, dtype)
        assert_same(found, unscaled(whole.data))
        assert (fh.dims[-1] == "part") == fh.complex_data
        assert written(found, format=format, like=fh) == written(
            whole.data, format=format, like=whole.reader
        )


@pytest.mark.usefixtures("each_kernel")
@given(
    bps=st.sampled_from([1, 2, 4, 8, 16, 32]),
    nthread=st.sampled_from([1, 2, 3, 8, 16, 37]),
    nchan=st.sampled_from([1, 2, 16]),
    is_signed=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_any_vdif_against_its_bytes(bps, nthread, nchan, is_signed, seed):
    rng = np.random.default_rng(seed)
    payloads = rng.integers(0, 256, (3, nthread, 640), np.uint8)
    raw = join(
        vdif_frame(payload, 10, slot, thread, bps=bps, nchan=nchan)
        for slot, row in enumerate(payloads)
        for thread, payload in enumerate(row)
    )
    bits = np.unpackbits(payloads, axis=-1, bitorder="little").reshape(3, nthread, -1, nchan, bps)
    codes = (bits.astype(np.int64) << np.arange(bps)).sum(axis=-1).swapaxes(1, 2)
    half, is_signed = 1 << bps - 1, is_signed and bps > 2
    values = 2 * codes + 1 - 2 * half if bps <= 2 else (codes ^ half * is_signed) - half
    values = values.reshape(-1, nthread, nchan)

    threads = rng.permutation(nthread)[: rng.integers(1, nthread + 1)]
    dtype = np.dtype(f"i{max(bps // 8, 1)}")
    options = {"encoding": "twos_complement" if is_signed else "offset_binary", "dtype": dtype}
    rate = 10 * codes.shape[1] * u.Hz
    fh = vlbio.open(io.BytesIO(raw), squeeze=False, sample_rate=rate, **options)
    np.testing.assert_array_equal(fh.read(), values)
    assert written(values, format="vdif", like=fh) == raw
    start, stop = sorted(rng.integers(0, len(values), 2))
    some = vlbio.open(io.BytesIO(raw), squeeze=False, sample_rate=rate, thread=threads, **options)
    np.testing.assert_array_equal(some[start:stop], values[start:stop, threads])


class TestComplex:
    @pytest.fixture
    def fh(self):
        raw = recording("drx").raw
        lossy = io.BytesIO(raw[: 5 * 4128] + raw[6 * 4128 :])
        return vlbio.open(lossy, dtype=np.int8, fill_value=-99, verify=False)

    @pytest.fixture
    def expected(self):
        expected = unscaled(recording("drx").data)[:, 0].copy()
        expected[4096:8192, 0, 1] = np.ma.masked
        return expected

    def test_gaps(self, fh, expected):
        assert_same(fh.read(masked=True), expected)
        np.testing.assert_array_equal(fh[:], expected.filled(-99))

    def test_labels(self, fh):
        assert (fh.dims, fh.sample_shape.npart) == (("time", "tuning", "pol", "part"), 2)
        assert fh.coords["part"].tolist() == ["real", "imag"]
        assert np.broadcast_to(fh.frequency.value, fh.sample_shape)[1, 0, 0] > 7e1
        assert pickle.loads(pickle.dumps(fh)).dtype == np.int8
        assert "part" in repr(fh)

    @pytest.mark.parametrize(
        "item", [np.s_[5000], np.s_[4000:9000:7, 1], np.s_[:, 0, 1, 1], np.s_[..., 0]]
    )
    def test_indexing(self, fh, expected, item):
        np.testing.assert_array_equal(fh[item], expected.filled(-99)[item])

    @pytest.mark.parametrize("dtype", ["i1", "f4"])
    def test_out(self, fh, expected, dtype):
        out = np.ma.zeros((9000, 2, 2, 2), dtype)
        fh.read(out=out)
        assert_same(out, expected[:9000])

    def test_small_reads(self, fh, expected):
        np.testing.assert_array_equal(np.concatenate(list(fh.chunks(99))), expected.filled(-99))

    def test_dask_and_xarray(self, fh, expected):
        pytest.importorskip("dask"), pytest.importorskip("xarray")
        assert_same(fh.to_dask(8192, masked=True).compute(), expected)
        imaginary = fh.to_xarray().sel(part="imag", tuning=1)
        assert imaginary.dtype == np.int8
        np.testing.assert_array_equal(imaginary, expected.filled(-99)[:, 0, :, 1])


@pytest.mark.parametrize(
    ("format", "options", "message"),
    [
        ("drspec", {"dtype": "i4"}, "these are not"),
        ("vdif", {"dtype": "u1"}, "int8, int16 or int32"),
        ("vdif", {"dtype": "i1", "fill_value": np.nan}, "not one int8"),
        ("vdif", {"dtype": "i1", "fill_value": 200}, "not one int8"),
    ],
)
def test_refusals(format, options, message):
    with pytest.raises(ValueError, match=message):
        vlbio.open(io.BytesIO(recording(format).raw), **options)


def test_a_writer_takes_integers_as_values_unless_it_is_told():
    data, options = np.full(1000, 3, np.int8), {"format": "vdif", "bps": 8, "time": T0}
    options["sample_rate"] = 1 * u.kHz
    assert written(data, **options)[-1] == 128 + 106
    assert written(data, dtype=np.int8, **options)[-1] == 128 + 3
    with pytest.raises(ValueError, match="must be integers"):
        written(data / 2, dtype=np.int8, **options)
