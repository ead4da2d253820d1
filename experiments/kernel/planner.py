"""How fast each trial may run on a machine, and which trials run side by side."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from experiments.kernel.jobs import Job, Machine
from experiments.kernel.settings import Transport
from experiments.kernel.sizing import delay_scale_s, size
from experiments.trial import Trial
from experiments.world import World
from traffic.demand.base import Floats

MOST_SPEEDUP = 50.0
_SPEEDUPS = (MOST_SPEEDUP, 40, 30, 25, 20, 15, 10, 8, 6, 5, 4, 3, 2, 1.5, 1, 0.5, 0.25, 0.1)
_RTO_MIN_S = 0.2
_LEAST_REAL_DELAY_S = {"netem": 0.001, "delay line": 0.003}

# CPU costs, in units of Machine.packet_cost_s, from profiles of whole runs.
_CARRIED_PACKET_COST = {"tcp": 5.0, "udp": 3.0}
_OFFERED_PACKET_COST = 2.0
_RELAYED_PACKET_COST = 12.0
_TICK_COST = 3.0
_MOST_CORE_LOAD = 0.6
_MOST_RUN_LOAD = 0.3
_MOST_HOSTS = 520
"""In all of a machine's batches. Each takes memory and a pseudo-terminal."""


@dataclass(frozen=True)
class Planned:
    job: Job
    load: float
    """The share of a core that is set aside for it. A retry keeps its share as it slows."""

    @property
    def hosts(self) -> int:
        return len(self.job.trial.world.clients) + 3


def cpu_per_model_second(trial: Trial, transport: Transport, machine: Machine) -> float:
    sizing, world = size(trial, transport), trial.world
    offered = np.zeros(world.duration)
    streams = 1
    for buyer in trial.routing.admitted:
        client = world.clients[buyer]
        offered += np.minimum(_demand_kb(world, buyer, trial.replication), sizing.lan_kb_s)
        connections = 2 if client.connections == "per-flow" else client.connections
        streams += connections * (2 if client.direction == "both" else 1)
    carried_frames = np.minimum(offered, world.capacities_kb()).mean() * 1000 / sizing.frame_bytes
    sent_frames = offered.mean() * 1000 / sizing.frame_bytes
    cost = carried_frames * _CARRIED_PACKET_COST[transport] * (1.5 if sizing.two_way else 1)
    if transport == "udp":
        cost += sent_frames * _OFFERED_PACKET_COST
    if sizing.impaired:
        cost += (sent_frames if transport == "udp" else carried_frames) * _RELAYED_PACKET_COST
    return float(cost + sizing.ticks * streams * _TICK_COST) * machine.packet_cost_s


def choose_speedup(trial: Trial, transport: Transport, machine: Machine, cpu: float) -> float:
    """The highest round speed-up at which TCP's timers, the delay and the CPU all keep up."""
    most = min(_RTO_MIN_S / machine.jiffy_s, _MOST_RUN_LOAD / cpu)
    if size(trial, transport).impaired:
        least_s = _LEAST_REAL_DELAY_S["netem" if machine.has_netem else "delay line"]
        most = min(most, delay_scale_s(trial.world.link) / least_s)
    return next((speedup for speedup in _SPEEDUPS if speedup <= most * 1.001), 0)


def batches(planned: Sequence[Planned], slots: int, jobs: int | None) -> list[list[Job]]:
    """Split runs into the fewest equal waves over `slots` workers, longest first."""
    by_length: defaultdict[int, list[Planned]] = defaultdict(list)
    for each in planned:
        by_length[round(math.log2(each.job.real_s))].append(each)
    result = []
    for _, alike in sorted(by_length.items(), reverse=True):
        if jobs:
            needed = len(alike) / max(1, jobs // slots)
        else:
            needed = max(
                sum(each.load for each in alike) / _MOST_CORE_LOAD,
                sum(each.hosts for each in alike) / (_MOST_HOSTS / slots),
            )
        count = min(len(alike), slots * math.ceil(needed / slots))
        alike.sort(key=lambda each: each.load, reverse=True)
        result += [[each.job for each in alike[first::count]] for first in range(count)]
    return result


@lru_cache(maxsize=256)
def _demand_kb(world: World, buyer: int, replication: int) -> Floats:
    """Her demand by epoch. Where it depends on service, suppose that it is ample."""
    client = world.clients[buyer]
    demand = np.zeros(world.duration)
    present = demand[client.arrive : client.depart]
    if len(present):
        table = world.realize(buyer, [replication]).table
        present[:] = 5 * world.capacity_kb_s if table is None else table[:, 0]
    return demand
