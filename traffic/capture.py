"""The headers of the frames that leave an interface's qdisc, saved for Wireshark."""

import socket
import struct
from contextlib import suppress
from pathlib import Path

from scapy.utils import RawPcapWriter

_ETH_P_ALL = 0x0003
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_SO_TIMESTAMPNS = 35
_ETHERNET = 1
_SNAP_BYTES = 128
_LENGTH_ONLY = int(socket.MSG_DONTWAIT | socket.MSG_TRUNC)


class Capture:
    """Open it in the interface's namespace, and call `drain` often. Never a source of bills."""

    def __init__(self, interface: str, path: Path) -> None:
        self.captured_bytes = 0
        self._buffer = bytearray(_SNAP_BYTES)
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        self._socket.bind((interface, _ETH_P_ALL))
        self._writer = RawPcapWriter(str(path), _ETHERNET, nano=True, snaplen=_SNAP_BYTES)
        self._writer.write_header(None)

    def drain(self) -> None:
        with suppress(BlockingIOError):
            while True:
                size, stamps, _, source = self._socket.recvmsg_into(
                    [self._buffer], 64, _LENGTH_ONLY
                )
                if source[2] == socket.PACKET_OUTGOING:
                    seconds, nanoseconds = struct.unpack("@ll", stamps[0][2])
                    frame = bytes(self._buffer[:size])
                    self._writer.write_packet(frame, seconds, nanoseconds, len(frame), size)
                    self.captured_bytes += size

    def lost_frames(self) -> int:
        """Frames that the capture has missed since this was last asked."""
        statistics = self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)
        return int(struct.unpack("II", statistics)[1])

    def close(self) -> None:
        self._writer.close()
        self._socket.close()
