"""The signs by which a GUPPI header shows which program wrote it, and so what its cards mean."""

from ..core import FormatError, TextHeader, header_text

_BASEBANDS_KEYS = ["BACKEND", "BLOCSIZE", "STT_OFFS", "PKTIDX"]  # with which its headers begin


class DialectSigns(TextHeader):
    """The base of the GUPPI header."""

    @property
    def _is_setigens(self) -> bool:
        """Whether the packets of the scan are as many as its samples."""
        if "PKTSTOP" not in self._text:
            return False
        try:
            stop = self._value("PKTSTOP", read=header_text.parse_int)
            seconds = self._value("SCANLEN", read=header_text.parse_float)
            nsample = seconds / self._value("TBIN")
            return bool(nsample > 1 and abs(stop - self._value("PKTSTART") - nsample) < 1 / 2)
        except (FormatError, ZeroDivisionError):
            return False

    @property
    def _is_uwls(self) -> bool:
        """Whether it is from the Parkes UWL, whose PKTFMT names the packets that it came in."""
        return (
            self.get("PKTFMT") == "VDIF"
            and self.get("NBITS") == 16
            and self._count("OBSNCHAN") == 1
        )

    @property
    def _may_be_version_1(self) -> bool:
        """Whether vlbio 0.1 can have written it, with the keys of some other header."""
        interval = self.get("TBIN")
        has_its_tbin = self._text.get("TBIN") == repr(interval).upper()
        return has_its_tbin and not {"PIPERBLK", "NPKT", "SYNCTIME"} & set(self._text)

    @property
    def _is_from_hpguppi(self) -> bool:
        """Whether it is from an array's recorder, or from setigen, which imitates those."""
        is_array = any(key in self._text for key in ("NANTS", "PIPERBLK", "PKTNPOL"))
        is_array |= self.get("PKTFMT") == "ATASNAPV"
        return (is_array or self._is_setigens) and not self._may_be_version_1

    @property
    def _is_basebands(self) -> bool:
        return list(self._text)[: len(_BASEBANDS_KEYS)] == _BASEBANDS_KEYS

    @property
    def _is_unaware(self) -> bool:
        """Whether baseband or vlbio 0.1 made it, to which other dialects' keys mean nothing."""
        return self._is_basebands and "FRONTEND" not in self

    @property
    def _complex_by_bandwidth(self) -> bool | None:
        """Whether a single channel is complex, if its width and its rate tell."""
        width, interval = self.get("OBSBW", self.get("CHAN_BW")), self.get("TBIN")
        if not (isinstance(width, float) and isinstance(interval, float)):
            return None
        return {1.0: True, 0.5: False}.get(round(abs(width) * 1e6 * interval, 3))

    @property
    def _implies_complex(self) -> bool | None:
        if self._count("OBSNCHAN") > 1 or self._is_uwls or self._is_from_hpguppi:
            return True
        return False if self._is_basebands else self._complex_by_bandwidth

    @property
    def _is_floating(self) -> bool:
        return str(self.get("DATATYPE")).upper() == "FLOAT" or self.get("SMPLTYPE") in (
            "CF16",
            "CF32",
        )

    @property
    def _is_time_major(self) -> bool:
        return self.get("PKTFMT") == "SIMPLE" or (self.get("CHANMAJ") == 1 and not self._is_unaware)
