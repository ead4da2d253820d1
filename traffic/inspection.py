"""What saved captures show, read back with scapy: bytes by host, and who overtook whom."""

import socket
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scapy.utils import RawPcapReader

_IPV4 = b"\x08\x00"
_ETHER_TYPE, _SOURCE, _IP_ID = slice(12, 14), slice(26, 30), slice(18, 20)


class Frame(NamedTuple):
    time_ns: int
    wire_bytes: int
    source: str
    """Empty if the frame is not IPv4."""
    identity: bytes
    """The captured bytes that a router leaves as they are."""


def read_frames(path: Path) -> list[Frame]:
    """An Ethernet capture. Dissecting each frame would take a hundred times longer."""
    frames = []
    with path.open("rb") as file:
        reader: Any = RawPcapReader(file)  # type: ignore[arg-type]
        for data, about in reader:
            time_ns = about.sec * 10**9 + about.usec * (1 if reader.nano else 1000)
            source = socket.inet_ntoa(data[_SOURCE]) if data[_ETHER_TYPE] == _IPV4 else ""
            identity = data[_IP_ID] + data[_SOURCE.start :]
            frames.append(Frame(time_ns, about.wirelen, source, identity))
    return frames


def bytes_by_source(frames: Iterable[Frame]) -> Counter[str]:
    sizes: Counter[str] = Counter()
    for frame in frames:
        sizes[frame.source] += frame.wire_bytes
    return sizes


def overtakers(
    entering: Iterable[Frame], leaving: Iterable[Frame], ranks: Mapping[str, int]
) -> NDArray[np.int64]:
    """For each frame that left a queue, how many of a worse rank left while it waited there.

    Rank 0 is the best. Frames of the worst rank, which nothing can overtake, are left out.
    """
    entered_ns = {frame.identity: frame.time_ns for frame in entering}
    left = [frame for frame in leaving if frame.source in ranks]
    counts = [np.zeros(0, np.int64)]
    for rank in sorted(set(ranks.values()))[:-1]:
        worse_ns = np.sort([frame.time_ns for frame in left if ranks[frame.source] > rank])
        own = [f for f in left if ranks[f.source] == rank and f.identity in entered_ns]
        before_leaving = worse_ns.searchsorted([frame.time_ns for frame in own])
        before_entering = worse_ns.searchsorted([entered_ns[frame.identity] for frame in own])
        counts.append(before_leaving - before_entering)
    return np.concatenate(counts)


def out_of_turn(entering: Iterable[Frame], leaving: Iterable[Frame]) -> int:
    """How many frames left a queue after one that had entered it later."""
    entered_ns = {frame.identity: frame.time_ns for frame in entering}
    times_ns = np.array([entered_ns[f.identity] for f in leaving if f.identity in entered_ns])
    return int((times_ns < np.maximum.accumulate(times_ns)).sum())
