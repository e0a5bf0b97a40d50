"""Writing the power of a recording as a SIGPROC filterbank, for pulsar and burst searches."""

import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.time import TimeDelta

from .._families.telescopes import find_telescope
from ..core import times
from ..core.errors import warn
from ..core.frames.facts import given_facts
from ..core.progress import reporting
from ..core.storage.drafts import check_replaceable, draft_folder, target_path
from ..core.storage.sink import write_all
from .bands import Bands
from .filling import filled_spectra
from .pieces import Report, opened
from .sigproc import FREE_KEYS, header_bytes
from .transforms import Transform


def filterbank(
    fh: Any,
    name: Any,
    nchan: int | None = None,
    integrate: Any = 1,
    *,
    start: Any = None,
    duration: Any = None,
    source: str | None = None,
    position: Any = None,
    telescope: str | None = None,
    header: dict[str, Any] | None = None,
    overwrite: bool = False,
    progress: Report | bool | None = None,
    **options: Any,
) -> Path:
    """Write the total power by time and frequency, in SIGPROC's format, as 32-bit floats.

    Bands that adjoin are joined, with the highest frequency first.  All that share a band, such as
    polarizations, are summed.  A gap is filled with the usual bandpass, so that times hold and no
    search takes its edges for a pulse.

    Parameters
    ----------
    fh : stream reader, or a name as for `open`
        A reader keeps its position.  It needs a ``frequency`` and a ``sideband``.
    name : path
        It appears only once it is complete.
    nchan : int
        Into how many channels each band is split.  Spectra, as from the DR Spectrometer, keep their
        channels if it is 1 or not given; else it must divide their number.
    integrate : int or `~astropy.units.Quantity`
        The spectra that are averaged into one sample, or about how long that is to be.
    source, position, telescope : optional
        As for `open`; by default those of the recording.  Without a position there is a warning,
        since PRESTO would barycentre the data wrongly.
    header : dict, optional
        Keys of SIGPROC, such as ``src_raj``, ``src_dej`` and ``telescope_id``, which override
        those.  The position takes angles, or text such as ``"03:32:59.37"``.
    overwrite : bool
        Replace an existing file.  The input is never replaced.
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
    `~pathlib.Path`
        The file written.

    Examples
    --------
    >>> import pathlib, tempfile, vlbio
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     name = pathlib.Path(folder, "beam.fil")
    ...     vlbio.filterbank(vlbio.data.SAMPLE_DRX, name, 64, integrate=4, tuning=1,
    ...                      source="B0329+54", position="03:32:59.37 +54:34:43.6").name
    'beam.fil'
    """
    target = target_path(name)
    if unknown := set(header or ()) - set(FREE_KEYS):
        raise ValueError(f"header= takes {sorted(FREE_KEYS)}; got {sorted(unknown)}")
    given = given_facts({"source": source, "position": position, "telescope": telescope})
    with opened(fh, options, has_nchan=True) as reader:
        check_replaceable(target, reader._stream.source, overwrite)
        first, stop = reader._limits(start, None, duration)
        transform, bands = _channels(reader, nchan, (first, stop))
        nsum = _nsum(reader, transform, integrate)
        if (nsample := nsum * transform.length) > stop - first:
            raise ValueError(
                f"integrate={integrate} takes {nsample} samples; there are {stop - first}"
            )
        limits = first, stop - (stop - first) % nsample
        facts = reader._facts | given
        keys = _fact_keys(facts) | (header or {})
        raw = header_bytes(_header(reader, bands, first, nsample) | keys)
        _warn_of_barycentre(target, keys, facts)
        with draft_folder(target) as folder, reporting(progress, f"writing {target}") as report:
            with io.FileIO(draft := Path(folder, target.name), "w") as file:
                write_all(file, raw)
                for power in _integrated(filled_spectra(reader, transform, limits, report), nsum):
                    write_all(file, (bands(power) / np.float32(nsample)).astype("<f4", copy=False))
            check_replaceable(target, reader._stream.source, overwrite)
            draft.replace(target)
    return target


def _channels(reader: Any, nchan: int | None, limits: tuple[int, int]) -> tuple[Transform, Bands]:
    if not reader._layout.detected:
        if nchan is None:
            raise TypeError("give nchan=, the number of channels into which each band is split")
        transform = Transform.of(reader, nchan, limits)
        return transform, Bands.of(reader, transform)
    transform = Transform.of(reader, 1, limits)
    bands = Bands.of(reader, transform)
    count = bands.sources.shape[1]
    if nchan in (None, 1):
        return transform, bands
    if nchan < 1 or count % nchan:
        raise ValueError(f"nchan={nchan} does not divide the {count} channels of these spectra")
    return transform, bands.coarser(count // nchan)


def _nsum(reader: Any, transform: Transform, integrate: Any) -> int:
    amount = reader._samples(integrate)
    is_duration = isinstance(integrate, u.Quantity | TimeDelta)
    if (times.to_seconds(integrate) if is_duration else amount) <= 0:
        raise ValueError(f"integrate must be more than 0; got {integrate}")
    return max(round(amount / transform.length), 1) if is_duration else int(amount)


def _header(reader: Any, bands: Bands, first: int, nsample: int) -> dict[str, Any]:
    day, second = times.split(reader._instant(first))
    return {
        "source_name": "unknown",
        "rawdatafile": os.path.basename(reader._stream.source.parts[0].name),
        **{"telescope_id": 0, "machine_id": 0, "data_type": 1, "nifs": 1, "nbits": 32},
        "nchans": bands.sources.shape[1],
        "fch1": bands.first / 1e6,
        "foff": bands.step / 1e6,
        "tstart": float(day + times.UNIX_MJD + second / times.DAY),
        "tsamp": float(nsample / reader._layout.sample_rate),
    }


def _fact_keys(facts: dict[str, Any]) -> dict[str, Any]:
    """The source, the position and the telescope as keys of SIGPROC."""
    keys: dict[str, Any] = {}
    if "source" in facts:
        keys["source_name"] = facts["source"]
    if "position" in facts:
        keys["src_raj"] = float(facts["position"].ra_text.replace(":", ""))
        keys["src_dej"] = float(facts["position"].dec_text.replace(":", ""))
    telescope = find_telescope(facts.get("telescope", ""))
    if telescope is not None and telescope.sigproc_id is not None:
        keys["telescope_id"] = telescope.sigproc_id
    return keys


def _warn_of_barycentre(target: Path, values: dict[str, Any], facts: dict[str, Any]) -> None:
    """Say what the header lacks; PRESTO does not complain, and gives wrong times."""
    parts = []
    if "src_raj" not in values or "src_dej" not in values:
        parts.append(
            "the position is not known, so PRESTO's barycentric times can be minutes off "
            "(position= gives it)"
        )
    if "telescope" in facts and "telescope_id" not in values:
        parts.append(
            f"SIGPROC has no number for the telescope {facts['telescope'][:80]!r}, so its "
            "telescope_id is 0 (telescope= takes another name)"
        )
    if parts:
        warn(f"{target}: {'; '.join(parts)}")


def _integrated(spectra: Iterator[np.ndarray], nsum: int) -> Iterator[np.ndarray]:
    """Yield the sums of so many successive spectra, which can come in several pieces."""
    pending: Any = 0
    npending = 0
    for power in spectra:
        if npending:
            head, power = power[: nsum - npending], power[nsum - npending :]
            pending, npending = (
                pending + head.sum(axis=0, dtype=float),
                (npending + len(head)) % nsum,
            )
            if not npending:
                yield pending[None]
        if whole := len(power) // nsum * nsum:
            yield (
                power
                if nsum == 1
                else power[:whole].reshape(-1, nsum, *power.shape[1:]).sum(axis=1)
            )
        if whole < len(power):
            pending, npending = power[whole:].sum(axis=0, dtype=float), len(power) - whole
