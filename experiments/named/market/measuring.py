"""Starts the market's sandbox, and collects its tables."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from experiments.bootstrap import system
from experiments.errors import BadInput, RunFailed
from experiments.protocol import Results, Run

SIZES = {
    "quick": {"sellers": 4, "buyers": 3, "scene_s": 2},
    "full": {"sellers": 6, "buyers": 4, "scene_s": 8},
}
STEPS = 6


def check(run: Run) -> None:
    options = run.options
    unusable = {
        "--transport udp": options.transport != "tcp",
        "--speedup": options.speedup not in (None, 1),
        "--scheduler": options.scheduler,
        "--pcap": options.pcap,
    }
    for flag, given in unusable.items():
        if given:
            raise BadInput(f"{flag}: market runs ordinary programs in real time. Leave it out.")


def measure(run: Run) -> Results:
    import pandas as pd

    from topologies.sandbox import sandboxed

    if missing := system.missing(system.OTHER_TOOLS):
        commands = ", ".join(tool.command for tool in missing)
        raise RunFailed(f"market needs {commands}: {system.advice(missing)}")
    size = SIZES["quick" if run.options.quick else "full"]
    arguments = json.dumps({**size, "seed": run.options.seed})
    paths = [Path(__file__).parents[3], *(Path(entry).absolute() for entry in sys.path)]
    rows = None
    with (
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen(
            sandboxed([sys.executable, "-P", "-m", "experiments.named.market.stage", arguments]),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, paths))},
            start_new_session=True,
        ) as stage,
    ):
        assert stage.stdout
        try:
            run.progress("Live market", 0, STEPS)
            for step, line in enumerate(stage.stdout, 1):
                run.progress("Live market", min(step, STEPS), STEPS)
                rows = json.loads(line)
            stage.wait()
        finally:
            stage.kill()
        if stage.returncode or rows is None:
            errors.seek(0)
            raise RunFailed(f"The live market stopped: {errors.read().strip()[-2000:]}")
    tables = {name: pd.DataFrame(table) for name, table in rows.items()}
    seconds = round(float(tables["auctions"]["closed_s"].max()), 1)
    return Results(tables, {"scenario": size, "speedup": 1, "emulated_seconds": seconds})
