"""Writing VDIF streams."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from .._families.telescopes import station_options
from ..codecs import encoding_name
from ..core import (
    COUNTED_SECOND,
    Columns,
    FormatError,
    FramedWriter,
    Layout,
    Note,
    Wishes,
    as_array,
    dividing_sizes,
    packet_size,
    times,
)
from ..core.writing.plan import small_frame_notes
from ..mark5b import Mark5BHeader
from .doubts import EXCHANGED_LEVELS
from .fields import EXTENDED, MARK5B_EDV
from .frame import VDIFFrame
from .header import ENCODINGS, MARK5B_FRAME_NBYTES, VDIFHeader

_SIZES = ("samples_per_frame", "frame_nbytes", "payload_nbytes", "frame_length")


def frame_sizes(header: VDIFHeader, whole: int) -> list[int]:
    """Return the samples per frame that a header's samples allow, for ``whole`` in a second."""
    per_word = header._samples_per_8_bytes
    sizes = dividing_sizes(per_word.numerator, whole)
    return [
        size
        for size in sizes
        if 8 * size / per_word < (1 << 27) - 32 and whole // size <= COUNTED_SECOND
    ]


class VDIFStreamWriter(FramedWriter):
    """Writes samples by (time, thread, channel) as VDIF.

    Parameters
    ----------
    name : path, file object, template or list of paths
    time : `~astropy.time.Time`
        Of the first sample; it must be the start of a frame.
    sample_rate : `~astropy.units.Quantity`
    nthread : int, or thread : sequence of int
        The number of threads, 1 by default, or their IDs; ``thread_ids`` is the same.
    frame_rate : `~astropy.units.Quantity`, optional
        With ``samples_per_frame``, instead of ``sample_rate``.
    nchan, bps, complex_data
        1, 2 and `False` by default.
    ref_epoch : int, or ref_time : `~astropy.time.Time`, optional
        The half-year from which the seconds count.
    edv : int or False
        By default 1, which stores the rate, or 0 if the rate does not fit it.  `False` is legacy.
    samples_per_frame, frame_nbytes or payload_nbytes : int, optional
        By default 5032 bytes for EDV 2 and 3, 10032 for 0xab, and otherwise the largest payload
        up to 8192 bytes that fills a second and begins at ``time``.
    encoding, levels, leap_seconds
        As for reading.
    **options
        Header fields and properties such as ``station`` and ``tuning``, with one value or one for
        each thread; and as for `~vlbio.core.StreamWriter`.
    """

    frame_class = VDIFFrame
    _shape_options = "nthread= and nchan=, or like=,"
    _needs_fill_pattern = True  # DiFX's multiplexer ignores the invalid bit
    _options_for = staticmethod(station_options)

    def describe(self, wishes: Wishes) -> tuple[Layout, Fraction]:
        like, options = wishes.like, wishes.options
        self._from_raw_fields(wishes)
        if "frame_rate" in options and "samples_per_frame" in options:
            frame_rate = times.to_hertz(wishes.pop("frame_rate"), "frame_rate")
            options.setdefault("sample_rate", frame_rate * options["samples_per_frame"])
        threads, nchan = self._lanes(wishes)
        rate = wishes.rate()
        start = wishes.time(lambda header: header._instant(rate))
        values = {
            "bps": wishes.take("bps", 2),
            "complex_data": bool(wishes.take("complex_data", False)),
        }
        if wishes.header is None:
            storable = rate / (1 if values["complex_data"] else 2) % 1000 == 0
            options.setdefault("edv", False if wishes.pop("legacy_mode", False) else int(storable))
        sizes, given = wishes.set_aside(*_SIZES), wishes.set_aside("levels", "encoding")
        each = {key: wishes.pop(key) for key in list(options) if as_array(options[key]).ndim}
        epoch = wishes.pop("ref_epoch")
        if epoch is None and wishes.header is not None and wishes.header._second == start // 1:
            epoch = wishes.header["ref_epoch"]
        shared = {**options, **values, "nchan": nchan, "sample_rate": rate}
        templated = wishes.header is not None
        header = wishes.new_header(**shared)
        notes = self._choose_size(header, sizes, rate, start, templated)
        header._set_instant(start, rate, epoch)
        header["invalid_data"] = False
        coding_options = wishes.coding_options(header, given)
        if header._wraps_mark5b and "encoding" in coding_options:  # the version tells readers
            is_mark5b = encoding_name(coding_options["encoding"], ENCODINGS) == "mark5b"
            header["vdif_version"] = int(is_mark5b)

        own = like.headers if wishes.same_format and not wishes.header_is_given else {}
        rows = []
        for i, thread in enumerate(threads.tolist()):
            one = header.copy()
            if thread in own and own[thread].fields is header.fields and header.nbytes == 32:
                one._raw[24:] = own[thread]._raw[24:]
                one._raw[16] = own[thread]._raw[16] if "pol" in one else one._raw[16]
                one.update(**{key: value for key, value in shared.items() if key != "edv"})
            one.update(
                thread_id=thread,
                **{key: _for_thread(key, value, i, len(threads)) for key, value in each.items()},
            )
            rows.append(one)
        self._lane_headers = np.array([one._raw for one in rows])
        self._per_second = int(rate / header.samples_per_frame)
        if header.edv == 4:
            self.flags_per_frame = math.gcd(header["mask_length"], nchan)
        is_exchanged = header._has_exchanged_levels and not coding_options and like is None
        if is_exchanged:
            notes.append(Note(EXCHANGED_LEVELS))
        coords = {"thread": threads, "chan": np.arange(nchan)}
        try:
            coding = header.coding(**coding_options)
        except FormatError:
            raise ValueError(
                f"VDIF cannot hold {nchan} channels of {header.bps} bits in such a frame; several "
                "channels need a power of two"
            ) from None
        layout = Layout(
            rows[0], coding, rate, coords, np.arange(len(threads)), header.nbytes, notes=notes
        )
        return layout, header._instant(rate)

    @staticmethod
    def _from_raw_fields(wishes: Wishes) -> None:
        """Take the rate, time and shape from raw fields, as in ``open(name, "ws", **header)``."""
        options = wishes.options
        wishes.alias("bits_per_sample", "bps", lambda bits: bits + 1)
        wishes.alias("lg2_nchan", "nchan", lambda power: 1 << power)
        if "ref_time" in options:
            options["ref_epoch"] = VDIFHeader.fromvalues(
                time=times.to_instant(wishes.pop("ref_time")) // 1 + Fraction(0)
            )["ref_epoch"]
        if options.get("nthread", 1) > 1:
            wishes.pop("thread_id")
        if "sampling_rate" in options:
            stated = VDIFHeader.fromvalues(
                edv=1,
                complex_data=options.get("complex_data", False),
                **wishes.set_aside("sampling_rate", "sampling_unit"),
            )
            options.setdefault("sample_rate", stated._rate)
        if "seconds" in options and "time" not in options:
            keys = "edv", "ref_epoch", "leap_seconds", "bps", "nchan", "complex_data", *_SIZES
            fields = {key: options[key] for key in keys if key in options}
            header = VDIFHeader.fromvalues(**fields, **wishes.set_aside("seconds", "frame_nr"))
            options["time"] = header._instant(
                times.to_hertz(options["sample_rate"]) if "sample_rate" in options else None
            )

    @staticmethod
    def _lanes(wishes: Wishes) -> tuple[np.ndarray, int]:
        """The thread IDs, and the channels in each."""
        options, like = wishes.options, wishes.like
        if "thread_ids" in options:
            options["thread"] = wishes.pop("thread_ids")
        if "thread_id" in options:
            options.setdefault("thread", wishes.pop("thread_id"))
        if like is not None and not wishes.same_format:
            # Each value of another format's sample gets a thread, unless they are to be channels.
            nvalue = math.prod(like.sample_shape)
            nthread = len(options["thread"]) if "thread" in options else options.get("nthread")
            nchan = wishes.pop("nchan", nvalue // nthread if nthread else 1)
            return wishes.labels("thread", np.arange(max(nvalue // nchan, 1))), nchan
        header = wishes.header
        single = header is not None and options.get("nthread", 1) == 1
        threads = wishes.labels("thread", [header["thread_id"] if single else 0])
        return threads, len(wishes.labels("chan", np.arange(1 if header is None else header.nchan)))

    @staticmethod
    def _choose_size(
        header: VDIFHeader, given: dict[str, Any], rate: Fraction, start: Fraction, templated: bool
    ) -> list[Note]:
        """Give the header its size of frames, and return any warning about that."""
        if rate % 1:
            raise ValueError(
                f"VDIF needs a whole number of samples in a second; got {float(rate)} Hz"
            )
        sizes = frame_sizes(header, int(rate))
        if not sizes:
            raise ValueError(
                f"no VDIF frame fills a second at {times.to_quantity(rate)}: with these bits and "
                f"channels the rate must be a multiple of {header._samples_per_8_bytes.numerator} "
                "Hz"
            )

        problem, found = "", set()
        for key, value in given.items():
            try:
                header.update(**{key: value})
            except ValueError as error:
                problem = f"{error}; "
            found.add(header.payload_nbytes)
        if len(found) > 1:
            raise ValueError(f"{given} contradict each other")
        whole = (
            header.payload_nbytes > 0
            and header.payload_nbytes // 8 * header._samples_per_8_bytes % 1 == 0
        )
        if (
            not given
            and header.edv not in (2, 3, MARK5B_EDV)
            and not (templated and whole and header.samples_per_frame in sizes)
        ):
            lead = round(start % 1 * rate)
            sample_nbytes = 8 / header._samples_per_8_bytes
            header.samples_per_frame = packet_size(sizes, sample_nbytes, lead)
            return small_frame_notes(header, sizes, sample_nbytes)
        if problem or not whole or header.samples_per_frame not in sizes:
            wanted = given.get("samples_per_frame", max(header.samples_per_frame, 1))
            near = sorted(sorted(sizes, key=lambda size: abs(math.log(size / max(wanted, 1))))[:4])
            nbytes = [int(8 * size / header._samples_per_8_bytes) + header.nbytes for size in near]
            problem = (
                problem
                or f"frames of {wanted} samples ({header.frame_nbytes} B) do not fill a second; "
            )
            raise ValueError(
                f"{problem}at {times.to_quantity(rate)} these work: samples_per_frame {near}, "
                f"that is frame_nbytes {nbytes}"
            )
        return []

    def headers(self, slots: np.ndarray) -> np.ndarray:
        header, columns = self.header0, self._copies(slots)
        later, number = np.divmod(slots[:, None] + header["frame_nr"], self._per_second)
        columns["seconds"], columns["frame_nr"] = header["seconds"] + later, number
        if "PSN" in header:
            columns["PSN"] = columns["PSN"] + slots[:, None] & (1 << 63) - 1
        if header.edv == 4:
            columns["validity_mask"] = (1 << header["mask_length"]) - 1
        if header.edv == MARK5B_EDV and header.frame_nbytes == MARK5B_FRAME_NBYTES:
            Mark5BHeader.stamp(
                columns.headers[..., 16:], header._second + later, number, self._per_second
            )
        return columns.headers

    def flag(self, frames: np.ndarray, invalid: np.ndarray) -> None:
        super().flag(frames, invalid)
        if self.header0.edv == 4:
            good = np.repeat(~invalid, self.header0["mask_length"] // invalid.shape[-1], axis=-1)
            bits = good.astype(np.uint64) << np.arange(good.shape[-1], dtype=np.uint64)
            Columns(EXTENDED[4], frames)["validity_mask"] = np.bitwise_or.reduce(bits, axis=-1)


def _for_thread(key: str, values: Any, index: int, nthread: int) -> Any:
    if len(values) != nthread:
        raise ValueError(f"{key}= has {len(values)} values for {nthread} threads")
    return values[index]
