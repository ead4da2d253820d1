"""The experiments that have a name. A module is imported only when its experiment is used."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Entry:
    """Where an experiment lives. Its module follows `experiments.protocol.Experiment`."""

    module: str
    summary: str
    engines: tuple[str, ...] = ("sim", "kernel")
    in_all: bool = False
    """Whether `all` runs it."""


REGISTRY: dict[str, Entry] = {
    "demand": Entry(
        "experiments.named.demand",
        "The paper's demand trace, and the distributions behind it",
        engines=("sim",),
        in_all=True,
    ),
    "efficiency": Entry(
        "experiments.named.efficiency",
        "Welfare against capacity under the four mechanisms",
        in_all=True,
    ),
    "reserve": Entry(
        "experiments.named.reserve",
        "Welfare and revenue against the reserve price",
        in_all=True,
    ),
    "impatient": Entry(
        "experiments.named.impatient",
        "Where FQ beats strict priority, and a hybrid beats both",
        in_all=True,
    ),
    "pooling": Entry(
        "experiments.named.pooling",
        "Sellers' revenue under ALIGN-TRUST, and how often its tax passes 1",
        in_all=True,
    ),
    "truthfulness": Entry(
        "experiments.named.truthfulness",
        "What a buyer gains by lying, padding, delaying or more connections",
        in_all=True,
    ),
    "sellers": Entry(
        "experiments.named.sellers",
        "What a seller gains by cheating, with and without ALIGN-TRUST",
        in_all=True,
    ),
    "bands": Entry(
        "experiments.named.bands",
        "How few priority bands are enough, and where their edges go",
        in_all=True,
    ),
    "audit": Entry(
        "experiments.named.audit",
        "Is BKS truthful in your own scenario? audit SCENARIO.toml",
    ),
    "cellular": Entry(
        "experiments.named.cellular",
        "Does priority survive downloads on a varying link with delay?",
    ),
    "calibrate": Entry(
        "experiments.named.calibrate",
        "Check this machine's link, shares and bills with iperf3 and captures",
        engines=("kernel",),
    ),
    "compression": Entry(
        "experiments.named.tcp.compression",
        "The same demand in real time and sped up (takes 11 minutes)",
        engines=("kernel",),
    ),
    "stall": Entry(
        "experiments.named.tcp.stall",
        "Why a starved TCP buyer can stay silent, and what reconnecting saves",
        engines=("kernel",),
    ),
    "market": Entry(
        "experiments.named.market",
        "The live center, sellers and buyers, as processes in Mininet",
        engines=("kernel",),
    ),
}
