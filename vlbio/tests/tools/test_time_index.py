"""Selecting, coarsening and joining along xarray's time axis."""

import datetime
import io
import pickle
import tracemalloc

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time

import vlbio
from vlbio.data import SAMPLE_VDIF

from ..engine.test_many_and_huge import vlba_frame
from ..engine.test_system import python
from ..helpers import T0, Synthetic, written

xr = pytest.importorskip("xarray")


def counting(first=0, count=1000):
    """Samples at 1 kHz that are their own numbers, counted from T0."""
    options = {
        "time": T0 + first * u.ms,
        "sample_rate": 1 * u.kHz,
        "bps": 32,
        "samples_per_frame": 100,
    }
    raw = written(np.arange(first, first + count), format="codif", **options)
    return vlbio.open(io.BytesIO(raw)).to_xarray()


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        (slice(0.1, 0.103), [100, 101, 102, 103]),
        (slice(0.0995, 0.1015), [100, 101]),
        (slice(None, 0.001), [0, 1]),
        (slice(0.998, 7), [998, 999]),
        (slice(-0.5, 0), [0]),
        (slice(-0.5, -0.1), []),
        (slice(2, None), []),
        (slice(0.1, 0.105, 2), [100, 102, 104]),
        (slice(7 * u.ms, np.timedelta64(8, "ms")), [7, 8]),
        (slice("2020-01-01T00:00:10.25", T0 + 251 * u.ms), [250, 251]),
        (0.3, 300),
        ([0.007, 0.001], [7, 1]),
        ("2020-01-01T00:00:10.029", 29),
        (np.datetime64("2020-01-01T00:00:10.029"), 29),
        (datetime.datetime(2020, 1, 1, 0, 0, 10, 29000), 29),
        (Time(["2020-01-01T00:00:47.5"], scale="tai"), [500]),
    ],
    ids=str,
)
def test_selecting(label, expected):
    assert counting().sel(time=label).values.tolist() == expected


def test_a_part_keeps_its_dates():
    part = pickle.loads(pickle.dumps(counting().isel(time=slice(100, None, 3)).rename(time="t")))
    assert part.sel(t="2020-01-01T00:00:10.106") == 106
    assert part.sel(t=slice(0.101, 0.109)).t.values == pytest.approx([0.103, 0.106, 0.109])
    assert part.sel(t=xr.DataArray([0.2, 0.3], dims="pulse"), method="ffill").values.tolist() == [
        199,
        298,
    ]
    assert counting().sel(time=slice(0.1, 0.102), method="nearest").values.tolist() == [100, 101]


@pytest.mark.parametrize("method", [None, "nearest", "ffill", "bfill"])
@pytest.mark.parametrize("label", [-0.002, 1.0, [0.5, 1.5], "2020-01-01", np.nan], ids=str)
def test_a_time_outside_does_not_wrap_round(label, method):
    with pytest.raises(KeyError, match="outside"):
        counting().sel(time=label, method=method)


def test_a_time_between_samples():
    assert counting().sel(time=0.0104, method="nearest") == 10
    for options in {}, {"method": "nearest", "tolerance": 1e-4}:
        with pytest.raises(KeyError, match="no sample at that time"):
            counting().sel(time=0.0104, **options)


def test_neighbouring_samples_are_not_taken_for_the_same():
    array = vlbio.open(Synthetic(10**6, vlba_frame)).to_xarray()
    first, second = (array.isel(time=slice(10**9 + i, 10**9 + i + 5)) for i in (0, 1))
    with pytest.raises(ValueError, match="align"):
        xr.align(first, second, join="exact")


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("boundary", ["trim", "pad"])
def test_coarsening_is_xarrays_own(boundary, side):
    array = counting()
    plain = xr.DataArray(array.values, {"time": np.arange(1000) / 1000})
    ours, theirs = (
        one.coarsen(time=7, boundary=boundary, side=side).mean() for one in (array, plain)
    )
    xr.testing.assert_allclose(ours.drop_vars(["group", "thread", "chan"]), theirs)
    with pytest.raises(ValueError, match="no multiple of 7"):
        array.time.variable.coarsen({"time": 7}, "mean")


@pytest.mark.parametrize("open", [xr.open_dataarray, xr.open_dataset])
def test_coarsening_a_billion_samples_stores_no_time_axis(open):
    pytest.importorskip("dask.array")
    array = open(Synthetic(8 * 50_000, vlba_frame), engine="vlbio", chunks={})
    assert array.sizes["time"] >= 10**9
    tracemalloc.start()
    power = (array**2).coarsen(time=100_000).mean()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert power.time[1] == pytest.approx(149_999.5 / array.attrs["sample_rate"])


def test_joining():
    whole = xr.concat([counting(), counting(1000, 500)], "time")
    assert whole.sel(time=["2020-01-01T00:00:10.5", "2020-01-01T00:00:11.2"]).values.tolist() == [
        500,
        1200,
    ]
    apart = xr.concat([counting()[:10], counting(5000)[3:6]], "time")
    np.testing.assert_allclose(apart.time * 1000, apart)
    assert xr.concat([counting(), counting()], "scan").shape == (2, 1000)
    pytest.importorskip("dask.array")
    huge = xr.open_dataarray(Synthetic(8 * 50_000, vlba_frame), engine="vlbio", chunks={})
    assert xr.concat([huge[:77], huge[77:]], "time").sizes == huge.sizes
    with pytest.raises(ValueError, match="do not follow each other"):
        xr.concat([huge[:77], huge[78:]], "time")


@pytest.mark.parametrize(
    ("chunks", "expected"),
    [("auto", (80000, 8)), ("1.3 MB", (40000, 8)), (-1, (80000, 8)), ((20000, 4), (20000, 4))],
)
def test_dasks_ways_to_give_chunks(chunks, expected):
    pytest.importorskip("dask.array")
    lazy = (fh := vlbio.open(SAMPLE_VDIF)).to_dask(chunks)
    assert lazy.chunksize == expected
    np.testing.assert_array_equal(lazy, fh.read())


def test_masks_and_lists_select():
    array = counting()
    assert array.where(array.time > 0.9975, drop=True).values.tolist() == [998, 999]
    assert array.sel(time=array.time > 0.9975).time.values == pytest.approx([0.998, 0.999])
    assert array[[3, -1]].time.values == pytest.approx([0.003, 0.999])


@pytest.mark.parametrize("end", ["2020-01-01T00:00:10.5", T0, 10 * u.ms], ids=str)
def test_stored_times_do_not_mistake_a_date_or_a_duration(end):
    array = counting()
    coarse = [array.coarsen(time=window).mean() for window in (10, 500)]
    for stored in *coarse, xr.concat([array[:5], array[700:]], "time"), array[[1, 700]]:
        assert pickle.loads(pickle.dumps(stored)).identical(stored)
        assert stored.sel(time=slice(0, 0.3)).time.max() <= 0.3
        with pytest.raises(TypeError, match="plain seconds"):
            (2 * stored).sel(time=slice(end, None))


def test_arrays_are_matched_by_date_or_with_a_warning():
    early, late, both = counting(), counting(500), slice(T0 + 0.6 * u.s, T0 + 0.7 * u.s)
    assert (late.sel(time=both) - early.sel(time=both)).values.tolist() == [0] * 101
    with pytest.warns(vlbio.DataWarning, match="not by date"):
        assert (late - early).values.tolist() == [500] * 1000
    with pytest.raises(ValueError, match="cover different times"):
        early[:200] * early[100:300]


@pytest.mark.parametrize("unit", ["ms", "ns"])
def test_a_date_is_not_taken_for_the_last_of_some_stored_times(unit):
    coarse = counting().coarsen(time=10).mean()
    assert coarse.sel(time=[0.5, 2], method="nearest").values.round(1).tolist() == [504.5, 994.5]
    with pytest.raises(KeyError):
        coarse.sel(time=np.datetime64("2020-01-01T00:00:10.5", unit), method="nearest")


@pytest.mark.parametrize("method", [None, "nearest"])
@pytest.mark.parametrize("label", [10 * u.ms, [0, 10] * u.ms, np.timedelta64(10, "ms")], ids=str)
@pytest.mark.parametrize("step", ["nothing", "pickle", "coarsen", "dataset", "join", "pick"])
def test_a_duration_is_not_taken_for_seconds_after_coarsening(label, method, step):
    coarse = counting().coarsen(time=10, coord_func="min").mean()
    later = {
        "nothing": lambda: coarse,
        "pickle": lambda: pickle.loads(pickle.dumps(coarse)),
        "coarsen": lambda: coarse.coarsen(time=1).mean(),
        "dataset": lambda: coarse.to_dataset().coarsen(time=1).mean()["samples"],
        "join": lambda: xr.concat([coarse[:5], coarse[7:]], "time"),
        "pick": lambda: (coarse + 0 * coarse[:50])[[0, 1, 5]],
    }[step]()
    assert later.sel(time=0.01 * u.s, method=method) == 14.5
    with pytest.raises(TypeError, match="plain seconds"):
        later.sel(time=label, method=method)


def test_nor_in_a_process_that_has_only_the_pickle(tmp_path):
    twice = counting().coarsen(time=10).mean().coarsen(time=2).mean()
    (tmp_path / "sent").write_bytes(pickle.dumps(twice))
    result = python(
        "import pickle, astropy.units as u\n"
        f"array = pickle.load(open({str(tmp_path / 'sent')!r}, 'rb'))\n"
        "array.coarsen(time=2).mean().sel(time=10 * u.ms, method='nearest')"
    )
    assert "TypeError: these times are plain seconds" in result.stderr


def test_nor_as_a_tolerance():
    with pytest.raises(TypeError, match="plain seconds"):
        counting().coarsen(time=10).mean().sel(time=5, method="nearest", tolerance=10 * u.ms)


def test_other_arrays_are_left_to_xarray():
    counting()
    lags = xr.DataArray([1, 2, 3, 4], {"time": np.arange(4).astype("m8[s]")})
    coarse = lags.coarsen(time=2, coord_func="min").sum()
    assert coarse.sel(time=np.timedelta64(2000, "ms")) == 7
    assert type(xr.DataArray([1], {"x": [0.5]}).coarsen(x=1).sum().x.to_index()).__name__ == "Index"
