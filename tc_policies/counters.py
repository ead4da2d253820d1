"""Qdiscs' 64-bit byte counters, read quickly enough to do so several times an epoch."""

import struct

from tc_policies import messages
from tc_policies.netlink import Netlink, attributes
from tc_policies.tree import Qdisc

Counts = dict[tuple[int, int], tuple[int, int]]
"""(ifindex, handle) to (bytes that have left the qdisc, bytes that wait in it)."""

_PLACE = struct.Struct("=20xiI")
_STATS = struct.Struct("=Q24xI")
_FIRST_ATTRIBUTE = 36
_TCA_STATS = 3


class Counters:
    """Unpacks two fields by hand, because decoding a whole reply takes a hundred times longer."""

    def __init__(self, netlink: Netlink) -> None:
        self._netlink = netlink
        self._request = messages.dump(Qdisc)
        self._offsets: dict[tuple[tuple[int, int], int], int] = {}

    def read(self) -> Counts:
        counts: Counts = {}
        for reply in self._netlink.ask(self._request):
            place = _PLACE.unpack_from(reply)
            if place[1]:
                counts[place] = self._unpack(place, reply)
        return counts

    def read_root(self, ifindex: int) -> tuple[int, int]:
        return self._unpack((ifindex, 0), self._netlink.ask_one(messages.get_root(ifindex)))

    def _unpack(self, place: tuple[int, int], reply: bytes) -> tuple[int, int]:
        shape = place, len(reply)
        offset = self._offsets.get(shape)
        if offset is None:
            found = attributes(reply, _FIRST_ATTRIBUTE)
            offset = self._offsets[shape] = next(at for kind, at, _ in found if kind == _TCA_STATS)
        return _STATS.unpack_from(reply, offset)
