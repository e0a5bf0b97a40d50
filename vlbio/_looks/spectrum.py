"""The bandpass of each channel."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy import units as u

from ..core.display import as_text
from ..core.progress import reporting
from ..core.reading.info import to_plain
from .pieces import Report, describe, labels_of, names_of, opened, piece_length, pieces, sky_of
from .transforms import Transform

_USUAL_NCHAN = 256
_MANY_CHANNELS = 32  # in a recording, which then has spectra already


@dataclass(repr=False, eq=False)
class Spectrum:
    """The mean power by frequency, as `spectrum` gives it.

    Parameters
    ----------
    frequency : `~astropy.units.Quantity`
        The centre of each channel, by (channel, ``*sample_shape``).  It ascends within the band,
        so on the sky it descends for a lower sideband.
    power : array
        Of the same shape, and NaN where nothing was recorded.  For white noise it is the variance.
    on_sky : bool
        Whether the frequencies are those on the sky, rather than within the band.
    dims : tuple of str
        The names of the axes of a sample.
    labels : dict of str to array
        For each value of a sample, in C order.
    meta : dict
        The ``name``, ``start_time`` and ``stop_time`` of what was looked at.
    """

    frequency: u.Quantity
    power: np.ndarray
    on_sky: bool
    dims: tuple[str, ...] = ()
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    meta: dict[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the spectrum in the types of JSON, with frequencies in Hz.

        Returns
        -------
        dict
            By the names of the attributes, with those of ``meta`` among them.
        """
        own = {key: value for key, value in vars(self).items() if key != "meta"}
        return dict(to_plain(self.meta | own))

    def plot(self, figure: Any = None) -> Any:
        """Draw a panel for each channel of the recording.

        Parameters
        ----------
        figure : `matplotlib.figure.Figure`, optional
            An empty one to draw in, such as pyplot's.

        Returns
        -------
        `matplotlib.figure.Figure`
        """
        from ..interop.panels import draw_spectrum

        return draw_spectrum(self, figure)

    def __repr__(self) -> str:
        frequency = self.frequency.reshape(len(self.power), -1).to_value(u.MHz)
        power, rows = self.power.reshape(frequency.shape), []
        for name, at, values in zip(
            names_of(self.labels, power.shape[1]), frequency.T, power.T, strict=True
        ):
            text = f"{at[0]:.9g} to {at[-1]:.9g} MHz" if len(at) > 1 else f"{at[0]:.9g} MHz"
            if np.isnan(values).any():
                rows.append((name, f"{text}, no data"))
                continue
            text += f", mean power {values.mean():.4g}"
            peak = f", peak {values.max():.4g} at {at[values.argmax()]:.9g} MHz"
            rows.append((name, text + peak * (len(at) > 1)))
        where = "on the sky" if self.on_sky else "within the band"
        return as_text(f"Spectrum of {self.meta.get('name')}, {len(power)} channels {where}", rows)


def spectrum(
    fh: Any,
    nchan: int | None = None,
    *,
    start: Any = None,
    duration: Any = None,
    progress: Report | bool | None = None,
    **options: Any,
) -> Spectrum:
    """Measure the bandpass of each channel.

    The transforms follow each other, without a window.  One that touches a gap is left out, unless
    all do.

    Parameters
    ----------
    fh : stream reader, or a name as for `open`
        A reader keeps its position.
    nchan : int, optional
        Into how many channels each band is split.  By default 256, or 1 if the recording has 32
        channels or more of complex samples or of power.
    start : int, `~astropy.units.Quantity` or `~astropy.time.Time`, optional
        Where to begin, counted from the start of the stream.
    duration : int or `~astropy.units.Quantity`, optional
        By default all that follows.
    progress : callable or bool, optional
        Called with the samples done and their total.  By default long work shows its progress on
        a terminal or in a notebook; `False` prevents that.
    **options
        For `open`, if ``fh`` is a name.  The reader's own ``nchan`` is ``input_nchan`` here.

    Returns
    -------
    Spectrum

    Examples
    --------
    >>> import vlbio
    >>> found = vlbio.spectrum(vlbio.data.SAMPLE_DRX, 64)
    >>> found.power.shape, found.frequency[32, :, 0].round(3)
    ((64, 2, 2), <Quantity [42., 74.] MHz>)
    """
    with opened(fh, options, has_nchan=True) as reader:
        limits = reader._limits(start, None, duration)
        transform = Transform.of(reader, _usual_nchan(reader) if nchan is None else nchan, limits)
        (sky, sideband), steps = sky_of(reader), transform.steps
        with reporting(progress, f"transforming {reader.name}") as report:
            power = mean_power(reader, transform, limits, report)[steps]
        within = np.broadcast_to(steps[:, None] * transform.width + transform.shift, power.shape)
        frequency = (within if sky is None else sky + sideband * within) / 1e6 * u.MHz
        shape = len(steps), *reader.sample_shape
        return Spectrum(
            frequency.reshape(shape),
            power.reshape(shape),
            sky is not None,
            reader.dims[1:],
            labels_of(reader),
            describe(reader, limits),
        )


def _usual_nchan(reader: Any) -> int:
    is_channelised = (
        reader.complex_data and len(reader._layout.coords.get("chan", ())) >= _MANY_CHANNELS
    )
    return 1 if is_channelised or reader._layout.detected else _USUAL_NCHAN


def mean_power(
    reader: Any, transform: Transform, limits: tuple[int, int], report: Report, damage: Any = None
) -> np.ndarray:
    """Return the mean power by (bin, value), from whole stretches wherever there are any."""
    nvalue, nbin = math.prod(reader.sample_shape), transform.nbin
    sums, weights = np.zeros((2, nbin, nvalue)), np.zeros((2, 1, nvalue))
    length = piece_length(reader, transform.length)
    for piece in pieces(reader, *limits, length, report, damage=damage):
        amplitudes, recorded = transform(piece)
        if recorded is None:
            sums[0] += transform.summed_power(amplitudes)
            weights[0] += len(amplitudes)
            continue
        for i, chosen in enumerate((recorded == 1, recorded < 1)):
            sums[i] += transform.summed_power(amplitudes * chosen[:, None])
            weights[i] += (recorded * chosen).sum(axis=0)
    means = sums / np.where(weights > 0, weights * transform.length, np.nan)
    return np.where(weights[0] > 0, means[0], means[1])
