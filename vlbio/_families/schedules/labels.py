"""Giving a recording the sky of its channels, and noting all that disagrees with its headers."""

import numpy as np
from astropy import units as u

from ...core import times
from ...core.display import brief
from ...core.errors import Note
from ...core.model.layout import Layout
from .arrange import threads_of
from .setups import Channel, Polarizations, Setup


def label(layout: Layout, setup: Setup, channels: list[Channel]) -> None:
    """Set the frequencies, sidebands and polarizations, given the channel of each value."""
    is_complex = layout.coding.complex_data
    megahertz = [_at_zero(one, is_complex and setup.is_centred) for one in channels]
    layout.frequency = np.reshape(megahertz, layout.shape) * u.MHz
    layout.sideband = np.reshape([one.sideband for one in channels], layout.shape)
    if any(one.polarization for one in channels):
        layout.polarization = np.reshape([one.polarization for one in channels], layout.shape)
    layout.one_sided = is_complex and not setup.is_centred
    layout.meta |= setup.meta

    unknown = [i for i, one in enumerate(channels) if one.edge is None]
    if unknown:
        text = (
            f"the VEX file has no band for channel {brief(unknown)} of the {len(channels)} that "
            "are recorded, so the frequency is NaN there"
        )
        layout.notes.append(Note(text))


def _at_zero(channel: Channel, is_centred: bool) -> float:
    """The sky frequency, in MHz, that lands at 0 Hz."""
    if channel.edge is None:
        return np.nan
    hertz = channel.edge
    if is_centred:
        hertz += channel.sideband * channel.bandwidth / 2
    return float(hertz / 10**6)


def sky_disagreements(
    layout: Layout,
    setup: Setup,
    channels: list[Channel],
    has_converter_sidebands: bool,
) -> list[Note]:
    """Return notes on where a layout's own sky is not that of the channel of each value."""
    is_known = np.reshape([one.edge is not None for one in channels], layout.shape)
    different = []
    if layout.sideband is not None:
        if has_converter_sidebands:
            sidebands = [one.converter_sideband for one in channels]
        else:
            sidebands = [one.sideband for one in channels]
        if (layout.sideband != np.reshape(sidebands, layout.shape))[is_known].any():
            different.append("sidebands")
    if layout.frequency is not None:
        is_centred = layout.coding.complex_data and setup.is_centred
        scheduled = np.reshape([_at_zero(one, is_centred) for one in channels], layout.shape)
        if not u.isclose(layout.frequency, scheduled * u.MHz, 1e-9)[is_known].all():
            different.append("frequencies")
    if _has_other_polarizations(layout, channels, setup._header_polarizations):
        different.append("polarizations")
    return [
        Note(f"the headers have other {what} than the VEX file, which is followed")
        for what in different
    ]


def _has_other_polarizations(
    layout: Layout, channels: list[Channel], polarizations: Polarizations
) -> bool:
    names = np.reshape([one.polarization for one in channels], layout.shape)
    if layout.polarization is not None:
        return bool(((layout.polarization != names) & (names != "")).any())
    threads = threads_of(layout)
    for thread, own in zip(threads, names.reshape(len(threads), -1).tolist(), strict=True):
        # One bit cannot describe a thread with both polarizations, so either of them will do.
        if thread in polarizations and any(own) and set(own).isdisjoint(polarizations[thread]):
            return True
    return False


def sample_disagreements(layout: Layout, setup: Setup, channels: list[Channel]) -> list[Note]:
    """Return notes on where the rate, the bits or the kind of sample are not as scheduled."""
    texts = []
    is_complex = layout.coding.complex_data
    rate = setup.sample_rate(is_complex)
    is_told = any("VEX file gives" in note.text for note in layout.notes)
    if rate != layout.sample_rate and not is_told:
        texts.append(
            f"the VEX file has a sample rate of {times.to_quantity(rate)}, but "
            f"{times.to_quantity(layout.sample_rate)} is used"
        )
    bits = layout.coding.levels.bits
    if setup.bps not in (None, bits):
        texts.append(f"the VEX file has {setup.bps} bits, but {bits} are used")
    kind = channels[0].thread.kind if channels[0].thread else ""
    if kind == "real" and is_complex:
        texts.append("the VEX file has real samples, but they are read as complex")
    elif kind.startswith("complex") and not is_complex:
        texts.append("the VEX file has complex samples, but they are read as real")
    return [Note(text) for text in texts]
