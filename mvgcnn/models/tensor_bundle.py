"""TensorFlow checkpoints, read without TensorFlow.

The index is a LevelDB table that maps names to protobuf records; these point into shard files of
raw little-endian bytes.
"""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mvgcnn.core import MAX_CHECKPOINT_BYTES, check_limit, kernel, reading

_MAGIC = bytes.fromhex("57fb808b247547db")
_FOOTER_BYTES = 48
_FLOAT32 = 1
_DTYPE, _SHAPE, _SHARD, _OFFSET, _SIZE, _CHECKSUM = range(1, 7)


def read_tensors(prefix: Path, wanted: Callable[[str], bool]) -> dict[str, np.ndarray]:
    """The float32 tensors of the checkpoint at `prefix` whose names are `wanted`."""
    index = prefix.with_name(prefix.name + ".index")
    with reading(index, "the index of a TensorFlow checkpoint"):
        check_limit(
            f"{index}, bytes", index.stat().st_size, MAX_CHECKPOINT_BYTES, "Check the path."
        )
        records = dict(_table(index.read_bytes()))
        shard_count = _numbers(records[b""])[1]
        entries = {name.decode(): record for name, record in records.items()}
        layouts = {name: _layout(record) for name, record in entries.items() if wanted(name)}
    tensors = {}
    for name, (shape, fields) in layouts.items():
        shard = f"{prefix.name}.data-{fields.get(_SHARD, 0):05d}-of-{shard_count:05d}"
        path = prefix.with_name(shard)
        with reading(path, "a shard of a TensorFlow checkpoint"), path.open("rb") as file:
            file.seek(fields.get(_OFFSET, 0))
            content = file.read(fields[_SIZE])
            if len(content) != fields[_SIZE] or _masked_crc32c(content) != fields[_CHECKSUM]:
                raise ValueError(f"the checksum of {name} is wrong")
            tensors[name] = np.frombuffer(content, "<f4").reshape(shape).astype(np.float32)
    return tensors


def _layout(record: bytes) -> tuple[list[int], dict[int, int]]:
    fields = _numbers(record)
    shapes = [value for number, value in _fields(record) if number == _SHAPE]
    axes = [axis for shape in shapes if isinstance(shape, bytes) for _, axis in _fields(shape)]
    shape = [_numbers(axis).get(1, 0) for axis in axes if isinstance(axis, bytes)]
    size = fields.get(_SIZE, 0)
    if (
        fields.get(_DTYPE) != _FLOAT32
        or size != 4 * math.prod(shape)
        or size > MAX_CHECKPOINT_BYTES
    ):
        raise ValueError("a weight is not a float32 tensor of a usable size")
    return shape, fields


def _table(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    if len(content) < _FOOTER_BYTES or not content.endswith(_MAGIC):
        raise ValueError("it lacks the closing mark of such an index")
    footer = content[-_FOOTER_BYTES:]
    index_handle = footer[_varint(footer, _varint(footer, 0)[1])[1] :]
    for _, handle in _block(content, index_handle):
        yield from _block(content, handle)


def _block(content: bytes, handle: bytes) -> Iterator[tuple[bytes, bytes]]:
    start, at = _varint(handle, 0)
    end = start + _varint(handle, at)[0]
    _check_block(content, start, end)
    block = content[start:end]
    entries_end = len(block) - 4 * (int.from_bytes(block[-4:], "little") + 1)
    key, at = b"", 0
    while at < entries_end:
        shared, at = _varint(block, at)
        unshared, at = _varint(block, at)
        size, at = _varint(block, at)
        key = key[:shared] + block[at : at + unshared]
        yield key, block[at + unshared : at + unshared + size]
        at += unshared + size


def _check_block(content: bytes, start: int, end: int) -> None:
    # A block is followed by its compression type and a checksum of both.
    if _masked_crc32c(content[start : end + 1]).to_bytes(4, "little") != content[end + 1 : end + 5]:
        raise ValueError("a block's checksum is wrong")
    if content[end]:
        raise ValueError("a block is compressed")


def _fields(message: bytes) -> Iterator[tuple[int, int | bytes]]:
    at = 0
    while at < len(message):
        tag, at = _varint(message, at)
        number, wire_type = tag >> 3, tag & 7
        if wire_type == 0:
            value, at = _varint(message, at)
            yield number, value
        elif wire_type == 2:
            size, at = _varint(message, at)
            yield number, message[at : at + size]
            at += size
        elif wire_type in (1, 5):
            size = 8 if wire_type == 1 else 4
            yield number, int.from_bytes(message[at : at + size], "little")
            at += size
        else:
            raise ValueError("a record is malformed")


def _numbers(message: bytes) -> dict[int, int]:
    return {number: value for number, value in _fields(message) if isinstance(value, int)}


def _varint(content: bytes, at: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(content[at : at + 10]):
        value |= (byte & 0x7F) << (7 * count)
        if byte < 0x80:
            return value, at + count + 1
    raise ValueError("a number is cut short")


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = (value >> 1) ^ (0x82F63B78 * (value & 1))
    return value


_CRC_TABLE = np.array([_crc_of_byte(byte) for byte in range(256)])


def _masked_crc32c(content: bytes) -> int:
    crc = _crc32c(np.frombuffer(bytes(content), np.uint8))
    return ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF


@kernel
def _crc32c(content: np.ndarray) -> int:
    crc = 0xFFFFFFFF
    for byte in content:
        crc = _CRC_TABLE[(crc ^ byte) & 0xFF] ^ (crc >> 8)
    return crc ^ 0xFFFFFFFF
