"""Where everything goes in a policy's tree. Needs no kernel.

    tbf                     the link
      htb | prio            strict among groups of levels; left out when there is one group
        htb | drr           strict among a group's levels, round-robin within a level
          pfifo | fq_codel  a buyer's queue, or a level's when its buyers share one

htb has 8 priorities, so the portable tree nests two. Its classes never limit a rate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from tc_policies.policy import MOST_RATE_BYTES_S, Policy
from tc_policies.tree import (
    ETH_P_ALL,
    ROOT,
    Class,
    Filter,
    Item,
    Options,
    Qdisc,
    commands,
    handle,
)

LINK = handle(1)
UNCLASSIFIED = handle(0x80)
MOST_SEATS = 2000
"""A u32 table numbers its filters with 12 bits, and a seat takes two."""
NUDGE_PROTOCOL = 0x88B5
"""IEEE's experimental EtherType. A varying link drops these frames, which only wake its tbf."""

_OUTER = 2
_FIRST_GROUP = 0x10
_NUDGES = 0x81
_FIRST_LEVEL_QUEUE = 0x100
_FIRST_SEAT_QUEUE = 0x1000
_METER = 3
_HTB_PRIORITIES = 8


@dataclass(frozen=True)
class Seat:
    """An address's place at one level. `number` counts from 1, and is unique among live seats."""

    number: int
    address: str
    level: int


def link(policy: Policy) -> Qdisc:
    burst = policy.burst_bytes
    options = (("rate", round(policy.rate_bytes_s)), ("burst", burst), ("limit", burst))
    return Qdisc("tbf", LINK, ROOT, options)


def skeleton(policy: Policy) -> list[Item]:
    """The tree without buyers. What matches no filter waits, counted, at the lowest level."""
    groups = math.ceil(policy.levels / _group_size(policy))
    items: list[Item] = [link(policy)]
    parents = [handle(1, 1)]
    if groups > 1:
        items += _outer(policy, groups)
        parents = [handle(_OUTER, group + 1) for group in range(groups)]
    for group, parent in enumerate(parents):
        inner = handle(_FIRST_GROUP + group)
        if policy.tree == "portable":
            items.append(Qdisc("htb", inner, parent, (("default", UNCLASSIFIED >> 16),)))
        else:
            items.append(Qdisc("drr", inner, parent))
    lowest = policy.levels - 1
    inner = _inner(policy, lowest)
    items += _leaf(policy, lowest, UNCLASSIFIED >> 16, "pfifo", (("limit", policy.queue_packets),))
    if policy.varying:
        items += _leaf(policy, lowest, _NUDGES, "pfifo", (("limit", 0),))
        items.append(Filter(inner, 1, None, inner | _NUDGES, priority=2, protocol=NUDGE_PROTOCOL))
    if policy.tree == "textbook":
        leaf = inner | UNCLASSIFIED >> 16
        items.append(Filter(inner, 1, None, leaf, priority=3, protocol=ETH_P_ALL))
    if policy.sharing != "fair":
        for level in range(policy.levels):
            items += _leaf(policy, level, _FIRST_LEVEL_QUEUE + level, *_queue_kind(policy))
    return items


def queue_handle(policy: Policy, seat: Seat) -> int:
    """The qdisc in which this seat's packets wait."""
    if policy.sharing == "fair":
        return handle(_FIRST_SEAT_QUEUE + seat.number)
    return handle(_FIRST_LEVEL_QUEUE + seat.level)


def queue(policy: Policy, seat: Seat) -> list[Item]:
    """The seat's own class and queue, if it has any."""
    if policy.sharing != "fair":
        return []
    return _leaf(policy, seat.level, queue_handle(policy, seat) >> 16, *_queue_kind(policy))


def filters(policy: Policy, seat: Seat) -> list[Filter]:
    """Inner filters come first, so that no packet is steered to a group that does not know it."""
    inner = _inner(policy, seat.level)
    items = both_ways(inner, seat.number, seat.address, inner | queue_handle(policy, seat) >> 16)
    if policy.levels > _group_size(policy):
        group = handle(_OUTER, seat.level // _group_size(policy) + 1)
        items += both_ways(handle(_OUTER), seat.number, seat.address, group)
    return items


def both_ways(parent: int, number: int, address: str, classid: int) -> list[Filter]:
    return [
        Filter(parent, 2 * number, ("src", address), classid),
        Filter(parent, 2 * number + 1, ("dst", address), classid),
    ]


def meter_root() -> Qdisc:
    """Root of a tree that only counts. It sits behind a shared queue, so after every drop."""
    return Qdisc("htb", handle(_METER), ROOT, (("default", 0),))


def meter_handle(number: int) -> int:
    return handle(_FIRST_SEAT_QUEUE + number)


def meter(policy: Policy, number: int, address: str) -> list[Item]:
    classid = handle(_METER) | meter_handle(number) >> 16
    return [
        _htb_class(policy, classid, 0),
        Qdisc("pfifo", meter_handle(number), classid, (("limit", 1000),)),
        *both_ways(handle(_METER), number, address, classid),
    ]


def tc_commands(policy: Policy, device: str, levels: Sequence[tuple[str, int]] = ()) -> list[str]:
    """The `tc` commands for a policy on `device`, with each (address, level) seated."""
    items = skeleton(policy)
    for number, (address, level) in enumerate(levels, 1):
        seat = Seat(number, address, level)
        items += [*queue(policy, seat), *filters(policy, seat)]
    return commands(items, device)


def _group_size(policy: Policy) -> int:
    return _HTB_PRIORITIES if policy.tree == "portable" else 1


def _inner(policy: Policy, level: int) -> int:
    return handle(_FIRST_GROUP + level // _group_size(policy))


def _outer(policy: Policy, groups: int) -> list[Item]:
    if policy.tree == "textbook":
        return [Qdisc("prio", handle(_OUTER), handle(1, 1), (("bands", groups),))]
    return [
        Qdisc("htb", handle(_OUTER), handle(1, 1), (("default", groups),)),
        *(_htb_class(policy, handle(_OUTER, group + 1), group) for group in range(groups)),
    ]


def _htb_class(policy: Policy, classid: int, priority: int) -> Class:
    # The bursts are spelt out because tc's default, at this rate, is less than a frame.
    bursts = (("burst", 1 << 24), ("cburst", 1 << 24))
    share = (("prio", priority), ("quantum", policy.frame_bytes))
    return Class("htb", classid, (("rate", MOST_RATE_BYTES_S), *bursts, *share))


def _leaf(policy: Policy, level: int, number: int, kind: str, options: Options) -> list[Item]:
    classid = _inner(policy, level) | number
    if policy.tree == "portable":
        owner = _htb_class(policy, classid, level % _HTB_PRIORITIES)
    else:
        owner = Class("drr", classid, (("quantum", policy.frame_bytes),))
    return [owner, Qdisc(kind, handle(number), classid, options)]


def _queue_kind(policy: Policy) -> tuple[str, Options]:
    limit = ("limit", policy.queue_packets)
    if policy.sharing != "fq_codel":
        return "pfifo", (limit,)
    # CoDel's 5 ms target must cover a frame and a half on a slow link, as its authors advise.
    target_s = max(0.005 / policy.speedup, 1.5 * policy.frame_bytes / policy.rate_bytes_s)
    interval_s = 0.095 / policy.speedup + target_s
    times = (("target", math.ceil(target_s * 1e6)), ("interval", math.ceil(interval_s * 1e6)))
    return "fq_codel", (limit, ("quantum", max(256, policy.frame_bytes)), *times)
