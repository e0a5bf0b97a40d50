"""Phase-calibration tones, and the delay that they show."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.table import QTable

from ..core.errors import warn
from ..core.progress import reporting
from ..core.times import to_hertz, to_quantity
from .delays import fit_delay
from .pieces import Piece, Report, opened, piece_length, pieces, sky_of, table_of

_MOST_NVALUE = 1 << 24  # in one period of the comb, for all channels
_GRAIN = 10_000  # parts of a hertz to which frequencies count; a float in MHz has a few more


class _Tones(QTable):
    def plot(self, figure: Any = None) -> Any:
        """Draw the table, in a new matplotlib figure or in an empty one; return that."""
        from ..interop.panels import draw_tones

        return draw_tones(self, figure)


def tones(
    fh: Any,
    spacing: u.Quantity,
    offset: u.Quantity = 0 * u.Hz,
    *,
    start: Any = None,
    duration: Any = None,
    progress: Report | bool | None = None,
    **options: Any,
) -> QTable:
    """Measure the phase-cal tones in each channel, and the delay that their phases give.

    Parameters
    ----------
    fh : stream reader, or a name as for `open`
        A reader keeps its position.
    spacing, offset : `~astropy.units.Quantity`
        The tones are at ``offset + n * spacing``: on the sky if the reader has a ``frequency``,
        and else within the band.
    start : int, `~astropy.units.Quantity` or `~astropy.time.Time`, optional
        Where to begin, counted from the start of the stream.
    duration : int or `~astropy.units.Quantity`, optional
        By default all that follows.
    progress : callable or bool, optional
        Called with the samples done and their total.  By default long work shows its progress on
        a terminal or in a notebook; `False` prevents that.
    **options
        For `open`, if ``fh`` is a name.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each value of a sample, in C order, with its labels and:

        - ``frequency``, ``amplitude``, ``phase`` and ``snr`` of each tone, ascending within the
          band.  A row with fewer tones than others ends with NaN.  The amplitude is in the units
          of the samples.  The phase is that at the whole second in which the stream starts, as on
          the sky: for a lower sideband it is the opposite of that in the samples.
        - ``delay`` and ``delay_error``.  The delay is positive if the comb comes late, and is known
          only up to multiples of ``1 / spacing``.  It is NaN without two tones that stand out.
          Tones whose phases are far off the line, as under interference, are left out, and the
          error includes the scatter of the rest.

        Its ``plot()`` returns a matplotlib figure.

    Examples
    --------
    >>> import vlbio
    >>> from astropy import units as u
    >>> table = vlbio.tones(vlbio.data.SAMPLE_VDIF, 5 * u.MHz, 10 * u.kHz, thread=0)
    >>> table["frequency"].to_value(u.kHz).round().tolist()
    [[10.0, 5010.0, 10010.0, 15010.0]]
    """
    step = to_hertz(spacing, "spacing")
    if not (isinstance(offset, u.Quantity) and offset.unit.is_equivalent(u.Hz) and offset.isscalar):
        raise ValueError(f"offset= needs one frequency, such as 10 * u.kHz; got {offset!r}")
    with opened(fh, options) as reader, reporting(progress, f"folding {reader.name}") as report:
        if reader._layout.detected:
            raise ValueError(f"{reader.format} data are no voltages, so they have no phases")
        first, stop = reader._limits(start, None, duration)
        sky, sideband = sky_of(reader)
        combs = _combs(reader, step, _exact(offset.to_value(u.Hz)), sky, sideband)
        fold = _Fold(reader, step, combs, first)
        for piece in pieces(reader, first, stop, piece_length(reader, fold.period), report):
            fold.add(piece)
        columns, stride = _columns(fold, combs, step, sky, sideband)
        if stride > 1:
            warn(
                f"{reader.name}: only tones {to_quantity(stride * step)} apart stand out, so the "
                f"delay is known only up to multiples of {float(1e9 / (stride * step)):.6g} ns; "
                "is that their spacing?"
            )
        table = table_of(_Tones, reader, (first, stop), columns)
    for key in columns:
        table[key].info.format = ".9g" if key == "frequency" else ".4g"
    return table


def _exact(hertz: float) -> Fraction:
    return Fraction(round(hertz * _GRAIN), _GRAIN)


class _Comb(NamedTuple):
    """The tones that some values of a sample share."""

    first: Fraction
    """The lowest within the band, in Hz."""
    ntone: int
    values: np.ndarray


def _combs(
    reader: Any, step: Fraction, offset: Fraction, sky: np.ndarray | None, sideband: np.ndarray
) -> list[_Comb]:
    layout, rate = reader._layout, reader._layout.sample_rate
    low = -rate / 2 if reader.complex_data and not layout.one_sided else Fraction(0)
    high = low + (rate if reader.complex_data else rate / 2)
    members: dict[Fraction, list[int]] = {}
    for value, sign in enumerate(sideband.tolist()):
        within = offset if sky is None else sign * (offset - _exact(sky[value]))
        # A tone on the very edge cannot be told from its alias.
        members.setdefault(low + ((within - low) % step or step), []).append(value)
    combs = [
        _Comb(first, max(math.ceil((high - first) / step), 0), np.array(values))
        for first, values in members.items()
    ]
    if not any(comb.ntone for comb in combs):
        raise ValueError(f"no tone falls within these bands of {to_quantity(high - low)}")
    return combs


class _Fold:
    """Sums the periods of a comb, each turned back by the phase that its first tone has reached."""

    def __init__(self, reader: Any, step: Fraction, combs: list[_Comb], first: int) -> None:
        self._first = first  # the sample with which the periods begin
        self._rate, self._combs = reader._layout.sample_rate, combs
        self._lead, self._is_complex = reader._start % 1, reader.complex_data
        self._bin_step, self.period = (step / self._rate).as_integer_ratio()
        nvalue = math.prod(reader.sample_shape)
        if self.period * nvalue > _MOST_NVALUE:
            raise ValueError(
                f"tones {to_quantity(step)} apart repeat only after {self.period} samples at "
                f"{reader.sample_rate}, which is too long; check the spacing, or select fewer "
                "channels"
            )
        self._sums = np.zeros((self.period, nvalue), complex)
        self._energy, self._count = np.zeros((2, nvalue))

    def add(self, piece: Piece) -> None:
        start, data, absent = piece
        self._count += len(data) - (0 if absent is None else np.count_nonzero(absent, axis=0))
        periods = (
            np.pad(data, ((0, -len(data) % self.period), (0, 0)))
            if len(data) % self.period
            else data
        )
        periods = periods.reshape(-1, self.period, data.shape[1])
        parts = periods.reshape(len(periods), -1).view(np.float32)
        squares = np.einsum("ij,ij->j", parts, parts).reshape(*self._sums.shape, -1)
        self._energy += squares.sum(axis=(0, 2), dtype=float)
        for first, _, values in self._combs:
            # Fractions keep the phase exact, however far into the recording this is.
            origin, advance = (
                first * (self._lead + start / self._rate),
                first * self.period / self._rate,
            )
            turns = float(origin % 1) + float(advance % 1) * np.arange(len(periods))
            phasors = np.exp(-2j * np.pi * turns)
            own = periods if len(self._combs) == 1 else periods.take(values, axis=2)
            own = own.reshape(len(own), -1)
            real, imag = np.array([phasors.real, phasors.imag], own.dtype) @ own
            self._sums[:, values] += (real + 1j * imag).reshape(self.period, -1)

    def phasors(self, comb: _Comb) -> tuple[np.ndarray, np.ndarray]:
        """Return the complex amplitudes by (value, tone), and the noise in each of their parts."""
        turns = float(comb.first / self._rate) * np.arange(self.period)
        spectra = np.fft.fft(self._sums[:, comb.values].T * np.exp(-2j * np.pi * turns))
        tone = np.arange(comb.ntone)
        lead = float(
            self._bin_step * self._rate / self.period * (self._lead + self._first / self._rate) % 1
        )
        found = spectra[:, tone * self._bin_step % self.period] * np.exp(-2j * np.pi * lead * tone)
        count = np.where(self._count > 0, self._count, np.nan)[comb.values, None]
        scale = (1 if self._is_complex else 2) / count
        return found * scale, np.sqrt(self._energy[comb.values, None] / 2) * scale


def _columns(
    fold: _Fold, combs: list[_Comb], step: Fraction, sky: np.ndarray | None, sideband: np.ndarray
) -> tuple[dict[str, Any], int]:
    """The table's own columns, and the most steps from one real tone to the next."""
    shape = len(sideband), max(comb.ntone for comb in combs)
    within, phasors = np.full(shape, np.nan), np.full(shape, complex(np.nan, np.nan))
    noise, delays = np.full((shape[0], 1), np.nan), np.full((3, shape[0]), np.nan)
    for comb in combs:
        cells = comb.values, slice(comb.ntone)
        within[cells] = float(comb.first) + float(step) * np.arange(comb.ntone)
        phasors[cells], noise[comb.values] = fold.phasors(comb)
    snr = np.abs(phasors) / np.where(noise > 0, noise, np.nan)
    for value, (row, sizes) in enumerate(zip(phasors, snr, strict=True)):
        known = np.isfinite(sizes)
        delays[:, value] = fit_delay(np.angle(row[known]), sizes[known])
    sign = sideband[:, None]
    return {
        "frequency": (within if sky is None else sky[:, None] + sign * within) / 1e6 * u.MHz,
        "amplitude": np.abs(phasors),
        "phase": np.degrees(sign * np.angle(phasors)) * u.deg,
        "snr": snr,
        "delay": delays[0] / float(step) * 1e9 * u.ns,
        "delay_error": delays[1] / float(step) * 1e9 * u.ns,
    }, int(delays[2].max())
