"""Messages between processes: a count, the parts' sizes as 8-byte integers, then the parts.

Arrays travel beside the pickle, into the receiver's memory, so no accumulator is held twice.
"""

import pickle
import socket
import struct
import traceback
from typing import Any

import numpy as np

from ivadapt.errors import IvadaptError

_BUFFER_BYTES = 4 << 20

Packet = list[memoryview]


def portable(error: Exception) -> Exception:
    """The error in a form that survives the trip, with its traceback as a note."""
    trace = "".join(traceback.format_exception(error))
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = (IvadaptError if isinstance(error, IvadaptError) else RuntimeError)(str(error))
    if not isinstance(error, IvadaptError):
        copy.add_note(f"On the worker:\n{trace}")
    return copy


def open_pair() -> tuple[socket.socket, socket.socket]:
    """The two ends of a new channel."""
    ends = socket.socketpair()
    for end in ends:
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
    return ends


def pack(message: Any) -> Packet:
    """A message as views of its memory, ready to be sent any number of times."""
    buffers: list[pickle.PickleBuffer] = []
    head = pickle.dumps(message, protocol=5, buffer_callback=buffers.append)
    return [memoryview(head), *(buffer.raw() for buffer in buffers)]


def unpack(packet: Packet) -> Any:
    return pickle.loads(packet[0], buffers=packet[1:])


def send(end: socket.socket, packet: Packet) -> None:
    end.sendall(struct.pack(f"{len(packet) + 1}q", len(packet), *map(len, packet)))
    for part in packet:
        if part:
            end.sendall(part)


def receive(end: socket.socket) -> Packet:
    """The next packet. Raises `ConnectionError` if the other side is gone."""
    (count,) = struct.unpack("q", _read(end, 8))
    return [_read(end, size) for size in struct.unpack(f"{count}q", _read(end, 8 * count))]


def _read(end: socket.socket, size: int) -> memoryview:
    whole = rest = np.empty(size, np.uint8).data
    while rest:
        received = end.recv_into(rest, 0, socket.MSG_WAITALL)
        if not received:
            raise ConnectionResetError("the other process is gone")
        rest = rest[received:]
    return whole
