"""Every kernel against bits placed one at a time, and so against each other."""

import base64

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vlbio import codecs
from vlbio.codecs import Levels, Packing, reference
from vlbio.codecs.levels import FLOATS, OFFSET_BINARY, SIGN_MAGNITUDE, TWO_BIT_HIGH, encoding_name

pytestmark = pytest.mark.usefixtures("each_kernel")


@st.composite
def packings(draw):
    style = draw(st.sampled_from(["plain", "shuffled", "padded", "split", "strands", "12"]))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    nvalue = draw(st.sampled_from([1, 2, 3, 4, 8, 16, 70]))
    if style == "12":
        return Packing.in_order(12, 2, big_endian=True)
    if style == "padded":
        bits = draw(st.integers(3, 31))
        return Packing(bits, 4, np.arange(32 // bits)[:, None] * bits)
    if style == "split":
        lower, upper = rng.permutation(64).reshape(2, 4, 8)
        return Packing(2, 8, lower, upper_positions=upper)
    if style == "strands":
        positions = np.arange(4).repeat(3)[None] * 8
        return Packing(8, 4, positions, strands=np.tile(np.arange(3), 4), strand_nbytes=1200)
    bits = draw(st.sampled_from([1, 2, 4, 8, 16, 32]))
    packing = Packing.in_order(bits, nvalue, big_endian=draw(st.booleans()))
    if style == "plain":
        return packing
    positions = rng.permutation(packing.positions.ravel()).reshape(packing.positions.shape)
    return Packing(bits, packing.block_nbytes, positions, packing.big_endian)


def bit_by_bit(packing, payload, nsample):
    """The codes of one payload, by (sample, value)."""
    bits = np.unpackbits(payload, bitorder="big" if packing.big_endian else "little").astype(int)
    block, inside = np.divmod(np.arange(nsample), packing.block_nsample)
    base = 8 * packing.block_nbytes * block[:, None]
    if packing.strands is not None:
        base = base + 8 * packing.strand_nbytes * packing.strands
    at = base + packing.positions[inside]
    if packing.upper_positions is not None:
        return bits[at] + 2 * bits[base + packing.upper_positions[inside]]
    weights = range(packing.bits)[:: -1 if packing.big_endian else 1]
    return sum(bits[at + k] << weight for k, weight in enumerate(weights))


@given(packings(), st.sampled_from([1, 2, 3, 4, 8, 12, 16, 19]), st.booleans(), st.data())
def test_unpack(packing, nlane, signed, data):
    rng = np.random.default_rng(0)
    slot_nsample = packing.block_nsample * data.draw(st.sampled_from([1, 3, 37, 300]))
    nbytes = packing.nbytes(slot_nsample) + 2 * packing.strand_nbytes
    buffer = rng.integers(0, 256, 3 * nlane * (nbytes + 1) + reference.SLACK, np.uint8)
    starts = rng.permutation(3 * nlane).reshape(3, nlane) * (nbytes + 1)
    values = np.arange(packing.nvalue)
    if data.draw(st.booleans()):
        values = rng.permutation(values)[: data.draw(st.integers(1, packing.nvalue))]
    codes = np.array(
        [[bit_by_bit(packing, buffer[at : at + nbytes], slot_nsample) for at in s] for s in starts]
    )
    codes = codes[..., values].transpose(0, 2, 1, 3).reshape(3 * slot_nsample, -1)
    half = 1 << (packing.bits - 1)
    if packing.bits <= 8 and data.draw(st.booleans()):
        levels = Levels(packing.bits).replaced(rng.normal(size=2 * half))
        expected = levels.table[codes]
    else:
        bias, divisor = data.draw(st.sampled_from([(0, 1), (0.5, 35.5)]))
        levels = Levels(packing.bits, signed=signed, bias=bias, divisor=divisor)
        integers = np.where(codes >= half, codes - 2 * half, codes) if signed else codes - half
        expected = (integers.astype("f4") + np.float32(bias)) / np.float32(divisor)
    skip = data.draw(st.integers(0, slot_nsample - 1))
    count = data.draw(st.integers(1, len(codes) - skip))

    unpack = codecs.unpacker(packing, levels, nlane, values)
    guarded = np.full((count + 9, codes.shape[1]), 12345, "f4")
    offsets = (starts[..., None] + unpack.strand_offsets).reshape(3, -1)
    unpack(buffer, offsets, slot_nsample, skip, guarded[:count])
    np.testing.assert_array_equal(guarded[:count], expected[skip : skip + count])
    assert (guarded[count:] == 12345).all()


@given(packings(), st.sampled_from([1, 2, 3, 4, 8]), st.booleans(), st.sampled_from([1, 37, 300]))
def test_pack(packing, nlane, signed, nblock):
    nsample = nblock * packing.block_nsample
    half = 1 << (packing.bits - 1)
    limit = min(half, 1 << 23)
    shape = (2, nsample, nlane, packing.nvalue)
    integers = np.random.default_rng(1).integers(-limit, limit, shape)
    frames = np.zeros((2, nlane, 5 + packing.nbytes(nsample) + 2 * packing.strand_nbytes), np.uint8)
    pack = codecs.packer(packing, Levels(packing.bits, signed=signed))
    assert pack(integers.reshape(2 * nsample, -1).astype("f4"), frames, 5) == (0, 0)
    codes = np.array([[bit_by_bit(packing, frame[5:], nsample) for frame in s] for s in frames])
    expected = integers % (2 * half) if signed else integers + half
    np.testing.assert_array_equal(codes.transpose(0, 2, 1, 3), expected)
    assert not frames[..., :5].any()


@pytest.mark.parametrize(
    ("levels", "values", "codes", "clipped"),
    [
        (OFFSET_BINARY[1], [-9, -0.1, 0, 9, np.nan], [0, 0, 1, 1, 1], 0),
        (SIGN_MAGNITUDE[1], [-9, -0.1, 0, np.inf, np.nan], [1, 1, 0, 0, 0], 0),
        (OFFSET_BINARY[2], [-2.18, -2.17, 2.17, TWO_BIT_HIGH, np.nan], [0, 1, 2, 3, 2], 0),
        (SIGN_MAGNITUDE[2], [-np.inf, -1, 1, 50, np.nan], [0, 2, 1, 3, 1], 0),
        (Levels(4, signed=True), [-8.6, -8.4, 2.5, 7.5, np.nan], [8, 8, 2, 7, 0], 2),
        (
            Levels(8, bias=0.5, divisor=35.5),
            [-np.inf, 1e38, 1, -1, np.nan],
            [0, 255, 163, 92, 128],
            2,
        ),
        (Levels(4).replaced(np.arange(16) * 2), [-1.1, 2.9, 3.1, 40, np.nan], [0, 1, 2, 15, 0], 2),
    ],
)
@pytest.mark.parametrize("spacing", [1, 100])
def test_quantise(levels, values, codes, clipped, spacing):
    padded = np.ones((8, 5, spacing), "f4")
    padded[..., 0] = values
    packing = Packing.in_order(levels.bits, 1)
    frames = np.zeros((1, 1, packing.nbytes(padded.size)), np.uint8)
    assert codecs.packer(packing, levels)(padded.reshape(-1, 1), frames, 0) == (8 * clipped, 8)
    assert bit_by_bit(packing, frames[0, 0], padded.size)[::spacing, 0].tolist() == codes * 8


def test_floats_pass_through():
    values = np.array([[1.5, -0.0, 1e-42, np.inf]], "f4")
    packing, frames = Packing.in_order(32, 4), np.zeros((1, 1, 16), np.uint8)
    codecs.packer(packing, FLOATS)(values, frames, 0)
    assert frames.tobytes() == values.astype("<f4").tobytes()
    out = np.empty_like(values)
    buffer = np.pad(frames.ravel(), (0, reference.SLACK))
    codecs.unpacker(packing, FLOATS, 1, np.arange(4))(buffer, np.zeros((1, 1), int), 1, 0, out)
    assert out.tobytes() == values.tobytes()


@pytest.mark.parametrize("offset", [-5000, 5000])
def test_offsets_outside_the_buffer_are_refused(offset):
    unpack = codecs.unpacker(Packing.in_order(2, 1), OFFSET_BINARY[2], 1, np.arange(1))
    with pytest.raises(IndexError):
        unpack(np.zeros(2000, np.uint8), np.array([[offset]]), 64, 0, np.empty((64, 1), "f4"))


def test_bad_options(monkeypatch):
    with pytest.raises(ValueError, match="needs 4 finite numbers"):
        OFFSET_BINARY[2].replaced([1, 2, 3])
    assert encoding_name("Two's complement", ("twos_complement",)) == "twos_complement"
    with pytest.raises(ValueError, match="use one of"):
        encoding_name("gray", ("AT",))
    monkeypatch.setenv("VLBIO_KERNELS", "gpu")
    with pytest.raises(ValueError, match="VLBIO_KERNELS"):
        codecs.kernels()


@pytest.mark.parametrize("nbytes", [3, 513, 768, 30_000])
def test_base64(nbytes):
    raw = np.random.default_rng(nbytes).bytes(nbytes)
    decoded = codecs.from_base64(np.frombuffer(base64.b64encode(raw), np.uint8))
    assert decoded[: -reference.SLACK].tobytes() == raw
