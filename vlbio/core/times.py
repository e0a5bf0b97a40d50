"""Exact times and rates, and their astropy forms.

An *instant* is a `~fractions.Fraction` of seconds elapsed since 1970-01-01 UTC, leap seconds
included.  Conversions use ERFA's leap-second table as it stands: letting astropy change time
scales could make it download a newer one.
"""

import datetime
from fractions import Fraction
from functools import cache
from typing import Any, overload

import erfa
import numpy as np
from astropy import units as u
from astropy.time import Time

from .errors import FormatError

__all__ = [
    "DAY",
    "NANOSECOND",
    "UNIX_MJD",
    "day_number",
    "from_calendar",
    "from_posix",
    "isot",
    "midnight",
    "on_grid",
    "period_start",
    "rounded",
    "simplest",
    "split",
    "split_seconds",
    "to_calendar",
    "to_hertz",
    "to_instant",
    "to_posix",
    "to_quantity",
    "to_seconds",
    "to_time",
]

DAY = 86400
UNIX_MJD = 40587
NANOSECOND = Fraction(1, 10**9)
_UNIX_JD = Fraction(4881175, 2)
_UNIX_ORDINAL = datetime.date(1970, 1, 1).toordinal()
_LAST_DAY = datetime.date(9999, 1, 1).toordinal() - _UNIX_ORDINAL
_FIRST_DAY = -_LAST_DAY // 10  # centuries before any recording
_FIRST_LEAP_YEAR = 1972  # before that, UTC had no whole leap seconds


def day_number(year: int, month: int = 1, day: int = 1) -> int:
    """Return the days from 1970-01-01 to a date.

    Parameters
    ----------
    year, month, day : int
        In the Gregorian calendar.

    Returns
    -------
    int
    """
    return datetime.date(year, month, day).toordinal() - _UNIX_ORDINAL


@cache
def _leaps(table: bytes, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    rows = [row for row in np.frombuffer(table, dtype).tolist() if row[0] >= _FIRST_LEAP_YEAR]
    days = np.array([day_number(year, month) for year, month, _ in rows])
    return days, np.array([0] + [round(offset) - 10 for *_, offset in rows])


def midnight(day: Any) -> Any:
    """Return the instant at which a day (or each of an array of days) since 1970 begins.

    Parameters
    ----------
    day : int or array of int
        As from `day_number`.

    Returns
    -------
    int or array of int
    """
    table = erfa.leap_seconds.get()
    days, counts = _leaps(table.tobytes(), table.dtype)
    instant = day * DAY + counts[np.searchsorted(days, day, "right")]
    return instant if isinstance(day, np.ndarray) else int(instant)


@overload
def from_posix(seconds: Fraction | int) -> Fraction: ...
@overload
def from_posix(seconds: np.ndarray) -> np.ndarray: ...
def from_posix(seconds: Any) -> Any:
    """Return the instant of a count of seconds that gives every day 86400.

    Parameters
    ----------
    seconds : `~fractions.Fraction`, int or array of int
        Since 1970.

    Returns
    -------
    `~fractions.Fraction` or array of int
        Larger by the leap seconds so far.
    """
    day, rest = divmod(seconds, DAY)
    if isinstance(seconds, np.ndarray) and seconds.ndim:
        return midnight(day) + rest
    return Fraction(midnight(int(day)) + rest)


def split(instant: Fraction | int) -> tuple[int, Fraction]:
    """Return the day since 1970 and the second in it, which reaches 86400 in a leap second.

    Parameters
    ----------
    instant : `~fractions.Fraction` or int
        One that is no date raises `~vlbio.FormatError`.

    Returns
    -------
    day : int
    second : `~fractions.Fraction`
    """
    day = int(instant // DAY)
    if not _FIRST_DAY < day < _LAST_DAY:
        raise FormatError(f"a time of {float(instant):.6g} s after 1970 is not a date")
    day -= midnight(day) > instant
    return day, Fraction(instant - midnight(day))


def split_seconds(seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `split`, for an array of whole seconds.

    Parameters
    ----------
    seconds : array of int
        Instants.

    Returns
    -------
    days, seconds : array of int
    """
    days = seconds // DAY
    days -= midnight(days) > seconds
    return days, seconds - midnight(days)


def to_posix(instant: Fraction) -> Fraction:
    """Return seconds elapsed since 1970 as POSIX counts them, with 86400 to every day.

    Parameters
    ----------
    instant : `~fractions.Fraction`
        Seconds since 1970, leap seconds included.  One inside a leap second raises `ValueError`.

    Returns
    -------
    `~fractions.Fraction`
    """
    day, second = split(instant)
    if second >= DAY:
        raise ValueError("this format has no way to date a frame that starts inside a leap second")
    return day * DAY + second


def from_calendar(year: int, month: int, day: int, hour: int, minute: int, second: Any) -> Fraction:
    """Return the instant of a UTC date; raises `ValueError` if there is no such date.

    Parameters
    ----------
    year, month, day, hour, minute : int
    second : int, str or `~fractions.Fraction`
        60 or more only in a leap second.

    Returns
    -------
    `~fractions.Fraction`
    """
    number, since = day_number(year, month, day), 3600 * hour + 60 * minute + Fraction(second)
    last_minute = (hour, minute) == (23, 59)
    if hour > 23 or minute > 59 or (Fraction(second) >= 60 and not last_minute):
        raise ValueError("there is no such time of day")
    if midnight(number) + since >= midnight(number + 1):
        raise ValueError("that day has no leap second")
    return midnight(number) + since


def to_calendar(instant: Fraction | int) -> tuple[datetime.date, int, int, Fraction]:
    """Return the UTC date, hour, minute and second.

    Parameters
    ----------
    instant : `~fractions.Fraction` or int

    Returns
    -------
    date : `datetime.date`
    hour, minute : int
    second : `~fractions.Fraction`
        60 or more in a leap second.
    """
    day, second = split(instant)
    minute = min(int(second // 60), 1439)
    date = datetime.date.fromordinal(day + _UNIX_ORDINAL)
    return date, minute // 60, minute % 60, second - 60 * minute


def to_time(instant: Fraction | int) -> Time:
    """Return an instant as a UTC `~astropy.time.Time`.

    Parameters
    ----------
    instant : `~fractions.Fraction` or int

    Returns
    -------
    `~astropy.time.Time`
        It prints as ISO text, to the nanosecond.
    """
    day, second = split(instant)
    fraction = second / (midnight(day + 1) - midnight(day))
    time = Time(float(_UNIX_JD + day), float(fraction), format="jd", scale="utc", precision=9)
    time.format = "isot"
    return time


def to_times(start: Fraction, samples: np.ndarray, rate: Fraction) -> Time:
    """Return the times of many samples, as `to_time` would."""
    whole, part = divmod(start, 1)
    exact = samples.astype(object) * rate.denominator
    seconds = (exact // rate.numerator + whole).astype(np.int64)
    rest = (exact % rate.numerator / rate.numerator).astype(float) + float(part)
    seconds, rest = seconds + (rest >= 1), rest % 1
    days, since = split_seconds(seconds)
    fractions = (since + rest) / (midnight(days + 1) - midnight(days))
    times = Time(float(_UNIX_JD) + days, fractions, format="jd", scale="utc", precision=9)
    times.format = "isot"
    return times


def to_instant(time: Any) -> Fraction:
    """Return the instant of anything that `~astropy.time.Time` accepts.

    Parameters
    ----------
    time : `~astropy.time.Time`, str or `~fractions.Fraction`
        One time, in any scale.  A fraction is an instant already.

    Returns
    -------
    `~fractions.Fraction`
        Rounded to 0.1 ns, unless a fraction was given.
    """
    if isinstance(time, Fraction):
        return time
    time = time if isinstance(time, Time) else Time(time)
    if not time.isscalar:
        raise ValueError(f"expected one time, got an array of shape {time.shape}")
    if time.scale != "utc":
        from astropy.utils import iers

        with iers.conf.set_temp("auto_download", False):
            time = time.utc
    day, fraction = divmod(Fraction(float(time.jd1)) + Fraction(float(time.jd2)) - _UNIX_JD, 1)
    start = midnight(int(day))
    # A Time is good to some 10 ps; rounding that noise away keeps whole seconds whole.
    return start + rounded(fraction * (midnight(int(day) + 1) - start), 10)


def rounded(seconds: Fraction | int, places: int = 15) -> Fraction:
    """Return seconds to some decimal places; by default to as many as a text header gets.

    Parameters
    ----------
    seconds : `~fractions.Fraction` or int
    places : int
        9 gives nanoseconds.

    Returns
    -------
    `~fractions.Fraction`
    """
    return Fraction(round(seconds * 10**places), 10**places)


def isot(instant: Fraction | int) -> str:
    """Return an instant as ISO text, to the nanosecond.

    Parameters
    ----------
    instant : `~fractions.Fraction` or int

    Returns
    -------
    str
        In UTC, such as ``"2014-06-16T05:56:07.000000000"``.
    """
    date, hour, minute, second = to_calendar(rounded(instant, 9))
    return f"{date}T{hour:02}:{minute:02}:{int(second):02}.{int(second % 1 / NANOSECOND):09}"


def simplest(value: float | Fraction, tolerance: float = 4e-16) -> Fraction:
    """Return a fraction with a small denominator that is within a relative tolerance.

    Parameters
    ----------
    value : float or `~fractions.Fraction`
    tolerance : float
        By default the rounding of a float.

    Returns
    -------
    `~fractions.Fraction`
        The value itself if nothing simpler is near.
    """
    exact = Fraction(value)
    for digits in range(16):
        near = exact.limit_denominator(10**digits)
        if abs(near - exact) <= abs(exact) * Fraction(tolerance):
            return near
    return exact


def to_hertz(rate: Any, name: str = "sample_rate") -> Fraction:
    """Return a positive frequency `~astropy.units.Quantity` as an exact number of hertz.

    Parameters
    ----------
    rate : `~astropy.units.Quantity` or `~fractions.Fraction`
        A fraction is taken to be in Hz.
    name : str
        The option that gave it, for the error message.

    Returns
    -------
    `~fractions.Fraction`
    """
    if isinstance(rate, Fraction):
        return rate
    if not isinstance(rate, u.Quantity) or not rate.unit.is_equivalent(u.Hz):
        raise u.UnitsError(f"{name} needs a unit of frequency, as in 32 * u.MHz; got {rate!r}")
    if not rate.isscalar or not 0 < rate.value < np.inf:
        raise ValueError(f"{name} must be one positive number; got {rate}")
    return simplest(float(rate.to_value(u.Hz)))


def to_quantity(hertz: Fraction | int) -> u.Quantity:
    """Return a rate in Hz, kHz or MHz: the largest that suits it and converts back exactly.

    Parameters
    ----------
    hertz : `~fractions.Fraction` or int

    Returns
    -------
    `~astropy.units.Quantity`
    """
    for unit, scale in ((u.MHz, 10**6), (u.kHz, 10**3)):
        if hertz >= scale and float(hertz / scale) * scale == float(hertz):
            return float(hertz / scale) * unit
    return float(hertz) * u.Hz


def to_seconds(duration: Any) -> Fraction:
    """Return a time `~astropy.units.Quantity` or `~astropy.time.TimeDelta` in seconds.

    Parameters
    ----------
    duration : `~astropy.units.Quantity` or `~astropy.time.TimeDelta`

    Returns
    -------
    `~fractions.Fraction`
        With any rounding that its floats have.
    """
    if hasattr(duration, "jd1"):
        return (Fraction(float(duration.jd1)) + Fraction(float(duration.jd2))) * DAY
    if not isinstance(duration, u.Quantity):
        raise TypeError(f"expected a duration with a unit, such as 1.5 * u.s; got {duration!r}")
    return Fraction(float(duration.to_value(u.s)))


def on_grid(instant: Fraction, step: Fraction, what: str) -> int:
    """Return ``instant / step``, which must be whole to within a nanosecond.

    Parameters
    ----------
    instant, step : `~fractions.Fraction`
        In seconds.
    what : str
        What lasts a step, such as ``"a frame"``, for the error message.

    Returns
    -------
    int
        If it is not whole, `ValueError` names the nearest times that are.
    """
    count = round(instant / step)
    if abs(count * step - instant) > NANOSECOND:
        before = instant // step * step
        raise ValueError(
            f"time={isot(instant)} is not at the start of {what}; the nearest that are: "
            f"{isot(before)} and {isot(before + step)}"
        )
    return count


def period_start(instant: Fraction, rate: Fraction) -> tuple[int, int]:
    """Return the latest whole second that is a whole number of samples before an instant.

    Parameters
    ----------
    instant : `~fractions.Fraction`
        If there is no such second, to within a nanosecond, `ValueError` is raised.
    rate : `~fractions.Fraction`
        In Hz.  It repeats after as many seconds as its denominator says.

    Returns
    -------
    second, nsample : int
    """
    count, period = rate.as_integer_ratio()
    ticks = on_grid(instant, Fraction(1, count), "a sample that is in step with some whole second")
    nsample = ticks * pow(period, -1, count) % count
    return (ticks - nsample * period) // count, nsample
