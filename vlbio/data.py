"""Small simulated recordings that come with the package: noise with a tone in each band."""

import os
from pathlib import Path

__all__ = [
    "SAMPLE_DAMAGED_VDIF",
    "SAMPLE_DRX",
    "SAMPLE_LBA",
    "SAMPLE_SRT",
    "SAMPLE_SSMIF",
    "SAMPLE_TBN",
    "SAMPLE_VDIF",
    "SAMPLE_VEX",
    "copy_samples",
]

_FOLDER = Path(__file__).parent / "tests" / "data"

SAMPLE_VDIF = str(_FOLDER / "sample.vdif")
"""8 threads of 2 bits at 32 MHz with EDV 3 headers, 80000 samples."""
SAMPLE_DAMAGED_VDIF = str(_FOLDER / "sample_damaged.vdif")
"""`SAMPLE_VDIF` with a frame lost, one repeated, two exchanged, and some junk."""
SAMPLE_DRX = str(_FOLDER / "sample.drx")
"""Beam 2 at 19.6 MHz, tuned to 42 and 74 MHz, 16384 samples."""
SAMPLE_TBN = str(_FOLDER / "sample.tbn")
"""Stands 3, 10, 12 and 200 at 100 kHz, 2048 samples."""
SAMPLE_LBA = str(_FOLDER / "sample.lba")
"""4 channels of 16 MHz and 2 bits, 32000 samples."""
SAMPLE_SRT = str(_FOLDER / "sample.srt")
"""The last 8 blocks of one second and the first 8 of the next."""
SAMPLE_VEX = str(_FOLDER / "sample.vex")
"""A schedule for `SAMPLE_VDIF`: four bands from 8392 MHz up, each in R and L."""
SAMPLE_SSMIF = str(_FOLDER / "sample.ssmif")
"""A made-up LWA station for `SAMPLE_TBN`, in which digitiser pair k is stand 257 - k."""


def copy_samples(folder: str | os.PathLike[str] = ".") -> None:
    """Copy all the samples into a folder, to try things on.

    Parameters
    ----------
    folder : path, optional
        By default the current one.  It is made if it does not exist.

    Raises
    ------
    FileExistsError
        If the folder has a different file of the same name.  Nothing is copied then.
    """
    target = Path(folder).expanduser()
    copies = {target / path.name: path.read_bytes() for path in sorted(_FOLDER.glob("sample*"))}
    for path, content in copies.items():
        if path.exists() and path.read_bytes() != content:
            raise FileExistsError(f"{path} exists, and is not the sample; use an empty folder")
    target.mkdir(parents=True, exist_ok=True)
    for path, content in copies.items():
        if not path.exists():
            path.write_bytes(content)
