"""What DSPSR and baseband would get wrong in a GUPPI file that we write."""

from .._families import programs
from .header import GUPPIHeader

ONE_BLOCK = "it needs two blocks or more in each file"


def dspsr_faults(header: GUPPIHeader) -> list[str]:
    """List what DSPSR would misread or refuse, as far as the header tells."""
    faults = programs.band_faults(header.get("OBSFREQ"), header.get("OBSBW"), header)
    faults += _kind_faults(header, "it, like baseband,")
    if header.get("NPOL") == 2 and header.npol == 1:
        faults.append("it takes NPOL 2 for two polarizations")
    if header.nbytes != 80 * (len(header) + 1):
        faults.append("it does not skip the padding of DIRECTIO")
    if header.nchan > 1 and header._is_time_major and header.get("PKTFMT") != "SIMPLE":
        faults.append("it ignores CHANMAJ")
    return faults + _depth_faults(header)


def _depth_faults(header: GUPPIHeader) -> list[str]:
    if header.bps == 8:
        return []
    if header.bps > 8:
        return [f"it takes no {header.bps}-bit GUPPI, but bps=8 works, and DADA can hold floats"]
    if header._encoding() != "dspsr" or not is_dspsrs_backend(header):
        return [f"it packs {header.bps}-bit samples in another way"]
    if header.complex_data and (header.bps, header.npol) != (2, 2):
        return [f"it cannot unpack complex {header.bps}-bit samples of this shape, but bps=8 works"]
    if header.bps == 2 and header["PKTFMT"] == "1SFA" and header["PKTSIZE"] % 4:
        return ["with 2 bits it needs a pktsize= that is a multiple of 4"]
    return []


def baseband_faults(header: GUPPIHeader) -> list[str]:
    """List what baseband would misread or refuse."""
    faults = _kind_faults(header, "it")
    if header.bps != 8:
        faults.append("it takes only bps=8")
    return faults


def _kind_faults(header: GUPPIHeader, subject: str) -> list[str]:
    if header.complex_data == (header.nchan > 1):
        return []
    return [
        f"{subject} takes GUPPI with one channel as real and with several as complex, so these "
        "samples must be written as DADA"
    ]


def is_dspsrs_backend(header: GUPPIHeader) -> bool:
    """Return whether DSPSR unpacks a header's samples as GUPPI, and not as it does DADA."""
    return header.get("BACKEND") in ("GUPPI", "PUPPI", "NUPPI", "YUPPI")
