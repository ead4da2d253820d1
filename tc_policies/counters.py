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
                shape = place, len(reply)
                offset = self._offsets.get(shape)
                if offset is None:
                    offset = self._offsets[shape] = _stats_offset(reply)
                counts[place] = _STATS.unpack_from(reply, offset)
        return counts


def _stats_offset(reply: bytes) -> int:
    found = attributes(reply, _FIRST_ATTRIBUTE)
    return next(start for kind, start, _ in found if kind == _TCA_STATS)
