"""One clock for all the runs of a batch."""

import heapq
import time
from collections.abc import Sequence

from experiments.kernel.replay import Replay
from traffic.punctuality import punctual

_PHASE_S = 0.001
"""Runs start this far apart, or together. Each wake-up then serves several of them."""


def keep_time(replays: Sequence[Replay]) -> None:
    """Step every run on schedule. Starts are spread over an epoch, to spread the work.

    A run that finds itself more than a tick late slips: its clock stands still for that time.
    When a hypervisor takes the core away the link stops too, so catching up would squeeze many
    ticks of demand into none of capacity. A slip costs about one tick, however long it is.
    """
    with punctual():
        now = time.monotonic() + _PHASE_S
        starts = [
            now + _PHASE_S * int(index / len(replays) / replay.job.speedup / _PHASE_S)
            for index, replay in enumerate(replays)
        ]
        agenda = sorted((start, index, 0) for index, start in enumerate(starts))
        while agenda:
            due, index, step = agenda[0]
            late_s = time.monotonic() - due
            replay = replays[index]
            if late_s < 0:
                time.sleep(-late_s)
                continue
            slipped = late_s > replay.tick_s
            if slipped:
                starts[index] += late_s
            if replay.step(step, slipped):
                due = starts[index] + (step + 1) * replay.tick_s
                heapq.heapreplace(agenda, (due, index, step + 1))
            else:
                heapq.heappop(agenda)
