"""iperf3's command lines, and what its receiver reports."""

import json
from dataclasses import dataclass

INTERVAL_S = 0.25


class IperfError(Exception):
    """iperf3 failed, or printed no report."""


@dataclass(frozen=True)
class Interval:
    """What the receiver read in one span of seconds since the test began."""

    start_s: float
    end_s: float
    payload_bytes: int


def receiver(address: str, port: int) -> list[str]:
    """Serves one test, and prints its own count: a UDP sender's would include what was lost."""
    once = ["--server", "--one-off", "--bind", address, "--port", str(port)]
    return ["iperf3", *once, "--json", "--interval", str(INTERVAL_S)]


def udp_sender(
    address: str, port: int, payload_bytes: int, packets_s: float, seconds: int, timer_us: int
) -> list[str]:
    """Wakes every `timer_us` to send what is due, and stops by itself."""
    target = ["--client", address, "--port", str(port), "--time", str(seconds)]
    pace = ["--bitrate", f"{packets_s * payload_bytes * 8:.0f}", "--pacing-timer", str(timer_us)]
    return ["iperf3", *target, "--udp", "--length", str(payload_bytes), *pace, "--json"]


def intervals(output: str) -> list[Interval]:
    """Some versions put warnings before the report, or print it twice. The first one counts."""
    start = ("\n" + output).find("\n{")
    try:
        report, _ = json.JSONDecoder().raw_decode(output, max(start, 0))
        if "error" in report:
            raise IperfError(f"iperf3 failed: {report['error']}")
        sums = [interval["sum"] for interval in report["intervals"]]
        return [Interval(each["start"], each["end"], each["bytes"]) for each in sums]
    except (ValueError, KeyError, TypeError):
        raise IperfError(f"iperf3 printed no report: {output.strip()[:200]!r}") from None
