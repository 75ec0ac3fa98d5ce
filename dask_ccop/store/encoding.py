"""Bytes on the store: Zarr chunks and metadata, and sealed JSON for the ledger."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import zarr
from numcodecs import CRC32C, VLenUTF8, Zstd
from zarr.codecs import Crc32cCodec, ZstdCodec

# It finds repeats and fill. Entropy coding, which it skips, would save 7% at thrice the time.
_ZSTD_LEVEL = -1


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def seal(document: Mapping[str, Any]) -> bytes:
    """JSON after a line with its digest, so that damage shows."""
    body = json.dumps(document, sort_keys=True).encode()
    return digest(body).encode() + b"\n" + body


def unseal(content: bytes | None) -> dict[str, Any] | None:
    """The document, or None if it is absent or damaged."""
    stamp, _, body = (content or b"").partition(b"\n")
    return json.loads(body) if stamp == digest(body).encode() else None


def declare_array(
    group: zarr.Group,
    name: str,
    sizes: Mapping[str, int],
    chunks: Sequence[int],
    fill: Any,
    dtype: Any,
    attrs: Mapping[str, Any],
    separator: Literal["/", "."] = "/",
) -> None:
    group.create_array(
        name,
        shape=tuple(sizes.values()),
        chunks=tuple(chunks),
        dtype=str if np.dtype(dtype).kind == "O" else dtype,
        fill_value=fill,
        compressors=[ZstdCodec(level=_ZSTD_LEVEL), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": separator},
        dimension_names=tuple(sizes),
        attributes=dict(attrs),
    )


def encode_chunk(values: np.ndarray, shape: Sequence[int], fill: Any) -> bytes:
    """A chunk as `declare_array` describes it.

    Zarr's writer would keep the bytes to itself, and completion records need their digest.
    """
    if values.shape != tuple(shape):
        whole = np.full(shape, fill, values.dtype)
        whole[tuple(map(slice, values.shape))] = values
        values = whole
    if values.dtype == object:
        raw = VLenUTF8().encode(values.ravel())
    else:
        raw = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    return bytes(CRC32C(location="end").encode(Zstd(_ZSTD_LEVEL).encode(raw)))


def decode_chunk(content: bytes, shape: Sequence[int], dtype: Any) -> np.ndarray:
    """The inverse of `encode_chunk`, for content that a digest has vouched for."""
    raw = Zstd().decode(content[:-4])
    if np.dtype(dtype).kind == "O":
        return VLenUTF8().decode(raw).reshape(shape)
    return np.frombuffer(raw, np.dtype(dtype).newbyteorder("<")).reshape(shape)
