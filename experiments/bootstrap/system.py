"""The system tools that tetherlab uses, and their Debian and Ubuntu packages."""

import contextlib
import importlib.util
import os
import platform
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from experiments.bootstrap.steps import is_root, locked, run, say
from experiments.errors import RunFailed

SUDO_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


class Tool(NamedTuple):
    command: str
    package: str
    purpose: str


ENGINE_TOOLS = (
    Tool("mnexec", "mininet", "the kernel engine"),
    Tool("ip", "iproute2", "the kernel engine"),
    Tool("tc", "iproute2", "the kernel engine"),
    Tool("unshare", "util-linux", "the kernel engine"),
    Tool("setpriv", "util-linux", "the kernel engine"),
    Tool("ifconfig", "net-tools", "the kernel engine"),
)
OTHER_TOOLS = (
    Tool("nft", "nftables", "the live seller"),
    Tool("iperf3", "iperf3", "`market` and `calibrate`"),
    Tool("curl", "curl", "`market`"),
)
PYTHON_COMMAND = Tool("python", "python-is-python3", "`sudo python`")
RUN_TOOLS = (*ENGINE_TOOLS, *OTHER_TOOLS, PYTHON_COMMAND)
BROWSER = Tool("chromium", "chromium", "the test that opens a report")


def locate(tool: Tool) -> str | None:
    if tool is PYTHON_COMMAND:  # sudo ignores the caller's PATH
        return shutil.which(tool.command, path=SUDO_PATH)
    return shutil.which(tool.command, path=os.environ.get("PATH", "") + os.pathsep + SUDO_PATH)


def missing(tools: Sequence[Tool]) -> list[Tool]:
    return [tool for tool in tools if locate(tool) is None]


def packages(tools: Sequence[Tool]) -> list[str]:
    return list(dict.fromkeys(tool.package for tool in tools))


def advice(tools: Sequence[Tool]) -> str:
    """How a user installs these by hand."""
    if shutil.which("apt-get"):
        return "sudo apt-get install --no-install-recommends " + " ".join(packages(tools))
    return "install your distribution's " + ", ".join(packages(tools))


def install(tools: Sequence[Tool], *, with_venv: bool) -> None:
    """Install the missing tools if this user may. Otherwise say how, and let the run go on."""
    if not tools or sys.platform != "linux":
        return
    absent = missing(tools)
    if BROWSER in absent and _chromium_is_a_snap():
        say("the browser test is skipped until you run `sudo snap install chromium`")
        absent.remove(BROWSER)
    if not (is_root() and shutil.which("apt-get")):
        if needed := [tool for tool in absent if tool is not PYTHON_COMMAND]:
            say(f"missing {', '.join(tool.command for tool in needed)}; to mend: {advice(needed)}")
        return
    wanted = packages(absent)
    if with_venv and importlib.util.find_spec("ensurepip") is None:
        wanted.append(_venv_package())
    if wanted:
        _apt_install(wanted)


def _venv_package() -> str:
    """Debian and Ubuntu ship Python without the part that puts pip into an environment."""
    return f"python{sys.version_info.major}.{sys.version_info.minor}-venv"


def unpack_pip(scratch: Path) -> Path:
    """Fetch the distribution's wheel of pip into a folder, with no root and installing nothing."""
    hint = f"Run `sudo apt-get install {_venv_package()}`, then this command again."
    if not shutil.which("apt-get"):
        raise RunFailed("this Python has no ensurepip: install your distribution's package for it")
    (scratch / "lists/partial").mkdir(parents=True)
    apt = ["apt-get", "-o", f"Dir::State::Lists={scratch}/lists", "-o", f"Dir::Cache={scratch}"]
    with contextlib.chdir(scratch):
        with contextlib.suppress(RunFailed):
            run([*apt, "update"], hint)
        run([*apt, "download", "python3-pip-whl"], hint)
    run(["dpkg-deb", "--extract", next(scratch.glob("*.deb")), scratch / "files"], hint)
    return next(scratch.rglob("pip-*.whl"))


def _chromium_is_a_snap() -> bool:
    try:
        return platform.freedesktop_os_release().get("ID") == "ubuntu"
    except OSError:
        return False


def _apt_install(wanted: Sequence[str]) -> None:
    say(f"installing system packages: {' '.join(wanted)} (--no-setup forbids this)")
    env = {"DEBIAN_FRONTEND": "noninteractive", "NEEDRESTART_MODE": "l", "PATH": SUDO_PATH}
    hint = "Mend apt or the network and run this again, or go without them by passing --no-setup."
    # Mininet recommends Open vSwitch, which would start a daemon that nothing here uses.
    options = ["--yes", "--no-install-recommends", "-o", "DPkg::Lock::Timeout=600"]
    with locked(Path("/var/lib/apt")):
        # One broken third-party source fails the update, yet the install may well succeed.
        with contextlib.suppress(RunFailed):
            run(["apt-get", "update"], hint, env)
        run(["apt-get", "install", *options, *wanted], hint, env)
    importlib.invalidate_caches()
