"""The file in which the periods of one task wait until their chunk can be put together.

Its first line is sealed JSON that lists the pieces. Their rows follow, as little-endian doubles.
"""

import contextlib
import zlib
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sep import atomic
from sep.errors import Failure
from sep.results.run import Intake, Packet, Piece, Rows
from sep.results.store import files

SUFFIX = ".piece"
_DOUBLE = np.dtype("<f8")


@dataclass(frozen=True)
class Staging(Intake):
    """A folder of one job's own, where nothing counts until the coordinator moves it out."""

    folder: Path

    def take(self, packet: Packet) -> Packet:
        """If this worker cannot write there, the periods travel back with the packet."""
        with contextlib.suppress(OSError):
            return write(packet, self.folder)
        return packet


def write(packet: Packet, folder: Path, *, durable: bool = False) -> Packet:
    """The packet without its rows, which are now in a new file in `folder`."""
    if not packet.rows:
        return packet
    blocks = [np.ascontiguousarray(rows.values, _DOUBLE).reshape(-1) for rows in packet.rows]
    entries = [
        {
            **piece._asdict(),
            "failure": piece.failure and asdict(piece.failure),
            "states": {period: state.tolist() for period, state in rows.states.items()},
            "bytes": block.nbytes,
            "checksum": zlib.crc32(block.data),
        }
        for piece, rows, block in zip(packet.pieces, packet.rows, blocks, strict=True)
    ]
    with atomic.aside(folder, durable=durable) as (file, path):
        file.write(files.sealed({"measured_error": packet.measured_error, "pieces": entries}))
        file.write(b"\n")
        for block in blocks:
            file.write(block.data)
    return replace(packet, rows=[], file=path.name)


def publish(packet: Packet, staging: Path, folder: Path) -> Path:
    """From now on the packet counts."""
    path = (folder / packet.file).with_suffix(SUFFIX)
    atomic.rename(staging / packet.file, path)
    return path


def read(
    path: Path, cell: int, wanted: Callable[[Piece], bool] = lambda piece: True, *, whole: bool
) -> Packet:
    """The `wanted` pieces that are sound. Unless `whole`, their values are not read or checked."""
    try:
        with atomic.patiently(lambda: open(path, "rb")) as file:
            header = files.unsealed(file.readline()[:-1]) or {"measured_error": 0.0, "pieces": []}
            found = list(_pieces(file, header["pieces"], wanted, whole))
    except FileNotFoundError:
        return Packet(cell, [], [])
    pieces, rows = [piece for piece, _ in found], [rows for _, rows in found]
    return Packet(cell, pieces, rows, header["measured_error"], path.name)


def _pieces(
    file: Any, entries: list[dict[str, Any]], wanted: Callable[[Piece], bool], whole: bool
) -> Iterator[tuple[Piece, Rows]]:
    end = file.tell()
    for entry in entries:
        failure = entry["failure"] and Failure(**entry["failure"])
        piece = Piece(entry["replication"], entry["start"], entry["stop"], failure)
        start, end, values = end, end + entry["bytes"], np.empty((0, 0))
        if not wanted(piece):
            continue
        if whole and entry["bytes"]:
            file.seek(start)
            content = file.read(entry["bytes"])
            if len(content) < entry["bytes"] or zlib.crc32(content) != entry["checksum"]:
                continue
            values = np.frombuffer(content, _DOUBLE).reshape(piece.stop - piece.start, -1)
        states = {int(period): np.array(state) for period, state in entry["states"].items()}
        yield piece, Rows(values, states)
