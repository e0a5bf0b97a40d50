"""The layouts of the VDIF header: the four words that all have, and the extended versions."""

from ..core import Field

SYNC = 0xACABFEED
MARK5B_EDV = 0xAB


def _bits(word: int, bit: int, width: int, default: int = 0) -> Field:
    return Field(4 * word, "<u4", bit, width, default)


LEGACY = {
    "invalid_data": _bits(0, 31, 1),
    "legacy_mode": _bits(0, 30, 1),
    "seconds": _bits(0, 0, 30),
    "_1_30_2": _bits(1, 30, 2),
    "ref_epoch": _bits(1, 24, 6),
    "frame_nr": _bits(1, 0, 24),
    "vdif_version": _bits(2, 29, 3, default=1),
    "lg2_nchan": _bits(2, 24, 5),
    "frame_length": _bits(2, 0, 24),
    "complex_data": _bits(3, 31, 1),
    "bits_per_sample": _bits(3, 26, 5, default=1),
    "thread_id": _bits(3, 16, 10),
    "station_id": _bits(3, 0, 16),
}
PLAIN = {**LEGACY, "edv": _bits(4, 24, 8)}
_RATE = {
    **PLAIN,
    "sampling_unit": _bits(4, 23, 1),
    "sampling_rate": _bits(4, 0, 23),
    "sync_pattern": Field(20, "<u4", default=SYNC),
}
EXTENDED = {
    1: {**_RATE, "das_id": Field(24, "<u8")},
    2: {
        **PLAIN,
        "pol": _bits(4, 0, 1),
        "BL_quadrant": _bits(4, 1, 2),
        "BL_correlator": _bits(4, 3, 1),
        "sync_pattern": _bits(4, 4, 20, default=0xA5AE5),
        "PIC_status": Field(20, "<u4"),
        "PSN": Field(24, "<u8"),
    },
    3: {
        **_RATE,
        "loif_tuning": Field(24, "<u4"),
        "_7_28_4": _bits(7, 28, 4),
        "dbe_unit": _bits(7, 24, 4),
        "if_nr": _bits(7, 20, 4),
        "subband": _bits(7, 17, 3),
        "sideband": _bits(7, 16, 1),
        "major_rev": _bits(7, 12, 4),
        "minor_rev": _bits(7, 8, 4),
        "personality": _bits(7, 0, 8),
    },
    4: {
        **PLAIN,
        "mask_length": _bits(4, 16, 8),
        "sync_pattern": Field(20, "<u4", default=SYNC),
        "validity_mask": Field(24, "<u8", default=(1 << 64) - 1),
    },
    MARK5B_EDV: {
        **PLAIN,
        "sync_pattern": Field(16, "<u4", default=0xABADDEED),
        "user": _bits(5, 16, 16),
        "internal_tvg": _bits(5, 15, 1),
        "mark5b_frame_nr": _bits(5, 0, 15),
        "bcd_jday": _bits(6, 20, 12),
        "bcd_seconds": _bits(6, 0, 20),
        "bcd_fraction": _bits(7, 16, 16),
        "crc": _bits(7, 0, 16),
    },
}
R2DBE = {
    **PLAIN,
    "pol": _bits(4, 0, 1),
    "bdc_sideband": _bits(4, 1, 1),
    "rx_sideband": _bits(4, 2, 1),
    "sync_pattern": _bits(4, 4, 20),
    "pps_offset": Field(20, "<i4"),
    "PSN": Field(24, "<u8"),
}
"""The other layout that calls itself EDV 2."""
