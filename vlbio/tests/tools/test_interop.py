import io
import pickle
import re
import tracemalloc

import numpy as np
import pytest
from astropy import units as u

import vlbio
from vlbio.data import (
    SAMPLE_DAMAGED_VDIF,
    SAMPLE_DRX,
    SAMPLE_LBA,
    SAMPLE_SRT,
    SAMPLE_TBN,
    SAMPLE_VDIF,
)

from ..engine.test_many_and_huge import TERABYTE, vlba_frame, vlba_samples
from ..helpers import (
    RECIPES,
    T0,
    TAG0,
    Synthetic,
    assert_same,
    lba_file,
    read_all,
    recording,
    same_time,
    tbn_frame,
    written,
)


def test_html_escapes_file_text(tmp_path):
    (path := tmp_path / "<i>$x$.lba").write_bytes(
        lba_file(bytes(9), NCHAN=8, OBSERVER="<script>", **{"<B>": 1})
    )
    with vlbio.open(path) as fh:
        for thing in fh, fh.header0, fh.info, vlbio.check(path):
            assert set(re.findall(r"</?(\w+)", thing._repr_html_())) <= {
                "div",
                "b",
                "p",
                "table",
                "tr",
                "td",
                "th",
                "span",
            }
            assert "&lt;" in thing._repr_html_()
        assert fh.plot()._repr_png_().startswith(b"\x89PNG")


class TestPlot:
    @pytest.mark.parametrize("format", RECIPES)
    def test_every_format(self, format):
        clean = recording(format)
        with vlbio.open(io.BytesIO(clean.raw), **clean.options) as fh:
            assert {"Bandpass", "Levels"} < {
                axes.get_title() for axes in fh.plot(ntime=8).get_axes()
            }

    def test_a_tone_is_at_its_sky_frequency(self):
        tone = np.cos(2 * np.pi * 0.125 * np.arange(40000)) + np.random.default_rng(0).normal(
            size=40000
        )
        raw = written(
            tone, format="lba", time=T0, bandwidth=16 * u.MHz, frequency=1000 * u.MHz, sideband=-1
        )
        x, y = vlbio.open(io.BytesIO(raw)).plot().get_axes()[0].lines[0].get_data()
        assert x[y.argmax()] == pytest.approx(996)

    def test_gaps_are_gaps_and_a_long_file_is_sampled(self):
        from vlbio.interop.spectra import measure

        spectra = measure(vlbio.open(SAMPLE_DAMAGED_VDIF, verify=False), 500, 4, None)
        assert np.argwhere(np.isnan(spectra.power[..., 0])).tolist() == [[1, 3]]
        vlbio.open(file := Synthetic(TERABYTE, vlba_frame)).plot()
        assert file.count < 40e6


class TestBaseband:
    def test_tasks_take_our_readers(self):
        channelize = pytest.importorskip("baseband_tasks.channelize")
        with vlbio.open(SAMPLE_DRX) as fh:
            task = channelize.Channelize(fh, 64)
            np.testing.assert_allclose(
                task.read(2), np.fft.fft(fh[:128].reshape(2, 64, 2, 2), axis=1), atol=1e-3
            )
            assert u.allclose(task.frequency[1, :, 0], [42.30625, 74.30625] * u.MHz)
            assert task.polarization.tolist() == ["X", "Y"]

    def test_tasks_that_read_into_their_own_objects(self):
        pytest.importorskip("baseband_tasks")
        from baseband_tasks import base, functions, integration

        with vlbio.open(SAMPLE_VDIF) as fh:
            data = fh[:200].reshape(2, 100, 8)
            np.testing.assert_allclose(
                integration.Integrate(fh, 100).read(2), data.mean(1), atol=1e-5
            )
            np.testing.assert_allclose(
                functions.Square(base.SetAttribute(fh)).read(100), data[0] ** 2
            )

    @pytest.mark.parametrize(
        "format", ["tbw", "tbn", "drx", "drx8", "drspec", "tbf", "tbx", "cor", "lba", "srt"]
    )
    def test_baseband_opens_our_formats(self, format, tmp_path):
        baseband = pytest.importorskip("baseband")
        (tmp_path / "file").write_bytes(recording(format).raw)
        assert baseband.file_info(str(tmp_path / "file")).format == format
        with baseband.open(str(tmp_path / "file"), squeeze=False) as fh:
            np.testing.assert_array_equal(fh.read(), recording(format).data)

    def test_baseband_keeps_its_own(self):
        baseband = pytest.importorskip("baseband")
        assert type(baseband.open(SAMPLE_VDIF)).__module__.startswith("baseband.")
        assert not baseband.file_info(__file__)

    def test_pulsarbat(self):
        reader = pytest.importorskip("pulsarbat").readers.BasebandReader(SAMPLE_TBN, stand=12)
        with vlbio.open(SAMPLE_TBN, stand=12) as fh:
            np.testing.assert_array_equal(reader.read(100, 600).data, fh[100:700])
            assert same_time(reader.start_time, fh.start_time)


class TestDask:
    def test_on_a_cluster(self):
        distributed = pytest.importorskip("distributed")
        with vlbio.open(SAMPLE_DAMAGED_VDIF, verify=False, thread=[3, 4]) as fh:
            lazy, expected = fh.to_dask(1.5 * u.ms, masked=True), fh.read(masked=True)
        assert lazy.chunks == ((40000, 40000), (2,))
        assert len(pickle.dumps(lazy)) < 20_000
        options = {
            "n_workers": 2,
            "threads_per_worker": 1,
            "host": "127.0.0.1",
            "dashboard_address": None,
        }
        with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster):
            assert_same(lazy.compute(), expected)
            assert_same(lazy[19990:20030:7, 0].compute(), expected[19990:20030:7, 0])

    def test_lazy(self):
        pytest.importorskip("dask.array")
        lazy = vlbio.open(file := Synthetic(TERABYTE // 100, vlba_frame)).to_dask()
        assert lazy.chunksize[0] % 20000 == 0
        np.testing.assert_array_equal(lazy[20000 * 12345 :][:20000].compute(), vlba_samples(12345))
        assert file.count < 20e6


class TestXarray:
    def test_labels(self):
        xr = pytest.importorskip("xarray")
        data = vlbio.open(SAMPLE_TBN).read()
        with xr.open_dataarray(SAMPLE_TBN, engine="vlbio") as array:
            np.testing.assert_array_equal(array.sel(stand=12, pol="Y"), data[:, 2, 1])
            np.testing.assert_array_equal(
                array.isel(time=[900, 3, 4], stand=[3, 0], pol=0), data[[900, 3, 4]][:, [3, 0], 0]
            )
            np.testing.assert_array_equal(array.sel(time=0.01, method="nearest"), data[1000])
            assert (round(float(array.frequency)), array.attrs["start_time"][:4]) == (
                38_000_000,
                "2024",
            )
        with xr.open_dataset(SAMPLE_LBA, engine="vlbio", chan=[3, 1], chunks={}) as dataset:
            assert dataset["samples"].sideband.values.tolist() == [-1, 1]
            np.testing.assert_array_equal(
                dataset["samples"].compute(), vlbio.open(SAMPLE_LBA)[:, [3, 1]]
            )
        cor = (
            read_all(recording("cor").raw)[0],
            vlbio.open(io.BytesIO(recording("cor").raw)).to_xarray(),
        )
        np.testing.assert_array_equal(cor[1].sel(baseline="1-2"), cor[0][:, 1])
        assert vlbio.open(SAMPLE_SRT).to_xarray().dims == ("time",)

    def test_a_billion_samples_stay_on_disk(self):
        xr = pytest.importorskip("xarray")
        file = Synthetic(
            40 * 2_000_000,
            lambda i: tbn_frame(bytes([i % 40]) * 1024, TAG0 + 1003520 * (i // 40), i % 40 + 1),
        )
        tracemalloc.start()
        array = xr.open_dataarray(file, engine="vlbio")
        assert array.sizes["time"] > 10**9
        assert "stand" in repr(array)
        assert (
            array.sel(stand=7).isel(time=slice(10**9, 10**9 + 400_000)).values
            == [12 + 12j, 13 + 13j]
        ).all()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 64e6
