"""TensorFlow checkpoints, read without TensorFlow.

The index is a LevelDB table that maps names to protobuf records. These point into shard files of
raw little-endian bytes. The private functions raise an `InputError` that holds only the cause of
a fault, and `read_tensors` adds the file and the remedy.
"""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mvgcnn.core import (
    MAX_CHECKPOINT_BYTES,
    InputError,
    check_limit,
    damaged_error,
    kernel,
    reading,
)

_INDEX_KIND = "the index of a TensorFlow checkpoint"
_SHARD_KIND = "a shard of a TensorFlow checkpoint"
_MAGIC = bytes.fromhex("57fb808b247547db")
_FOOTER_BYTES = 48
_FLOAT32 = 1
# The numbers of the fields in a tensor's record.
_DTYPE, _SHAPE, _SHARD, _OFFSET, _SIZE, _CHECKSUM = range(1, 7)


def read_tensors(prefix: Path, is_wanted: Callable[[str], bool]) -> dict[str, np.ndarray]:
    """Read those float32 tensors of the checkpoint at `prefix` whose names are wanted."""
    index = prefix.with_name(prefix.name + ".index")
    with reading(index, _INDEX_KIND):
        size = index.stat().st_size
    check_limit(f"{index}, bytes", size, MAX_CHECKPOINT_BYTES, "Check the path.")
    with reading(index, _INDEX_KIND):
        content = index.read_bytes()
    try:
        records = {name.decode(errors="replace"): record for name, record in _table(content)}
        shard_count = _integer_fields(records.get("", b"")).get(1)
        layouts = {name: _layout(record) for name, record in records.items() if is_wanted(name)}
    except InputError as cause:
        raise damaged_error(index, _INDEX_KIND, str(cause)) from cause
    if shard_count is None:
        raise damaged_error(index, _INDEX_KIND, "it does not say how many shards there are")

    tensors = {}
    for name, (shape, fields) in layouts.items():
        shard = Path(f"{prefix}.data-{fields.get(_SHARD, 0):05d}-of-{shard_count:05d}")
        with reading(shard, _SHARD_KIND), shard.open("rb") as file:
            file.seek(fields.get(_OFFSET, 0))
            content = file.read(fields[_SIZE])
        if len(content) != fields[_SIZE] or _masked_crc32c(content) != fields.get(_CHECKSUM):
            raise damaged_error(shard, _SHARD_KIND, f"the checksum of {name} is wrong")
        with reading(index, _INDEX_KIND):  # NumPy limits the number of axes
            tensors[name] = np.frombuffer(content, "<f4").reshape(shape).astype(np.float32)
    return tensors


def _layout(record: bytes) -> tuple[list[int], dict[int, int]]:
    """Return a tensor's shape, and the fields of its record that say where it is stored."""
    fields = _integer_fields(record)
    shapes = [value for number, value in _fields(record) if number == _SHAPE]
    axes = [axis for shape in shapes if isinstance(shape, bytes) for _, axis in _fields(shape)]
    shape = [_integer_fields(axis).get(1, 0) for axis in axes if isinstance(axis, bytes)]
    size = 4 * math.prod(shape)
    if fields.get(_DTYPE) != _FLOAT32 or fields.get(_SIZE) != size or size > MAX_CHECKPOINT_BYTES:
        raise InputError("a weight is not a float32 tensor of a usable size")
    return shape, fields


def _table(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the keys and values of a LevelDB table."""
    if len(content) < _FOOTER_BYTES or not content.endswith(_MAGIC):
        raise InputError("it lacks the closing mark of such an index")
    footer = content[-_FOOTER_BYTES:]
    # A handle is a block's start and size. The footer's second one is that of the list of blocks.
    _, position = _varint(footer, 0)
    _, position = _varint(footer, position)
    for _, handle in _block(content, footer[position:]):
        yield from _block(content, handle)


def _block(content: bytes, handle: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the keys and values of one block. A key shares its start with the key before it."""
    start, position = _varint(handle, 0)
    end = start + _varint(handle, position)[0]
    _check_block(content, start, end)
    block = content[start:end]
    entries_end = len(block) - 4 * (int.from_bytes(block[-4:], "little") + 1)
    key = b""
    position = 0
    while position < entries_end:
        shared, position = _varint(block, position)
        unshared, position = _varint(block, position)
        size, position = _varint(block, position)
        key = key[:shared] + block[position : position + unshared]
        position += unshared
        yield key, block[position : position + size]
        position += size


def _check_block(content: bytes, start: int, end: int) -> None:
    # A block is followed by its compression type and a checksum of both.
    if _masked_crc32c(content[start : end + 1]).to_bytes(4, "little") != content[end + 1 : end + 5]:
        raise InputError("a block's checksum is wrong")
    if content[end]:
        raise InputError("a block is compressed")


def _fields(message: bytes) -> Iterator[tuple[int, int | bytes]]:
    """Yield the number and the value of each field of a protobuf message."""
    position = 0
    while position < len(message):
        tag, position = _varint(message, position)
        number, wire_type = divmod(tag, 8)
        if wire_type == 0:
            value, position = _varint(message, position)
            yield number, value
        elif wire_type == 2:
            size, position = _varint(message, position)
            yield number, message[position : position + size]
            position += size
        elif wire_type in (1, 5):
            size = 8 if wire_type == 1 else 4
            yield number, int.from_bytes(message[position : position + size], "little")
            position += size
        else:
            raise InputError("a record is malformed")


def _integer_fields(message: bytes) -> dict[int, int]:
    return {number: value for number, value in _fields(message) if isinstance(value, int)}


def _varint(content: bytes, position: int) -> tuple[int, int]:
    """Return the integer of variable length at `position`, and the position after it."""
    value = 0
    for count, byte in enumerate(content[position : position + 10]):
        value |= (byte & 0x7F) << (7 * count)
        if byte < 0x80:
            return value, position + count + 1
    raise InputError("a number is cut short")


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = (value >> 1) ^ (0x82F63B78 * (value & 1))
    return value


_CRC_TABLE = np.array([_crc_of_byte(byte) for byte in range(256)])


def _masked_crc32c(content: bytes) -> int:
    crc = _crc32c(np.frombuffer(content, np.uint8))
    return ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF


@kernel
def _crc32c(content: np.ndarray) -> int:
    crc = 0xFFFFFFFF
    for byte in content:
        crc = _CRC_TABLE[(crc ^ byte) & 0xFF] ^ (crc >> 8)
    return crc ^ 0xFFFFFFFF
