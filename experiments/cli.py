"""The command line. Each command imports only what it needs, so that `--help` answers at once."""

from __future__ import annotations

import io
import os
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from experiments import catalog
from experiments.errors import BadInput, RunFailed
from experiments.named import REGISTRY
from experiments.options import Parser, add_flags, take_options

if TYPE_CHECKING:
    from experiments.runner import Outcome
    from experiments.storage.folder import Existing

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_MARKET_COMMANDS = ("center", "seller", "buyer")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except BadInput as error:
        return _complain(error, str(error), BAD_INPUT)
    except RunFailed as error:
        return _complain(error, str(error), FAILED)
    except KeyboardInterrupt as error:
        return _complain(error, "Interrupted.", INTERRUPTED)
    except MemoryError as error:
        return _complain(error, "Out of memory. Try fewer replications or epochs.", FAILED)
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        return _complain(error, str(error), FAILED)
    return status


def _dispatch(argv: list[str]) -> int:
    word, rest = _split(argv)
    if word is None:
        return _without_command(rest)
    if word in _MARKET_COMMANDS:
        return int(import_module("market.cli").main([word, *_without_setup(rest)]))
    if word == "doctor":
        return int(import_module("experiments.doctor").main(_without_setup(rest)))
    if word == "list":
        Parser(word, catalog.COMMANDS[word]).parse_args(_without_setup(rest))
        print(_listing({name: entry.summary for name, entry in REGISTRY.items()}, indent=""))
        return DONE
    # Thread pools would only take time from the kernel's senders: no matrix here is large.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with _signals_interrupt():
        return _report(rest) if word == "report" else _run(word, rest)


def _split(argv: list[str]) -> tuple[str | None, list[str]]:
    """The command's word, which shared flags may precede, and all else."""
    if argv and not argv[0].startswith("-"):
        return argv[0], argv[1:]
    parser = Parser(help=False)
    add_flags(parser)
    parser.add_argument("word", nargs="?")
    word = parser.parse_known_args(argv)[0].word
    if word is None:
        return None, argv
    # A flag's value may be the same word, as in `--out efficiency efficiency`.
    for index in (index for index, argument in enumerate(argv) if argument == word):
        try:
            if parser.parse_known_args(argv[: index + 1])[0].word:
                break
        except BadInput:
            continue
    return word, argv[:index] + argv[index + 1 :]


def _without_command(argv: list[str]) -> int:
    experiments = _listing({name: entry.summary for name, entry in REGISTRY.items()})
    parser = Parser(
        description="A testbed for bandwidth markets on real Linux qdiscs, beside a flow simulator."
        f"\n\nexperiments:\n{experiments}\n\ncommands:\n{_listing(catalog.COMMANDS)}"
    )
    parser.usage = "tetherlab NAME|SCENARIO.toml [options]"
    parser.epilog = (
        "exit status: 0 done, 1 failed or not validly measured, 2 bad input, 130 interrupted"
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    add_flags(parser)
    if not parser.parse_args(argv).version:
        parser.error("Name an experiment or a scenario file, as in `tetherlab efficiency`")

    from experiments.version import version

    print(f"tetherlab {version()}")
    return DONE


def _run(word: str, argv: list[str]) -> int:
    choice = None if word == "all" else catalog.choose(word)
    parser = Parser(
        word.replace("%", "%%"), choice.entry.summary if choice else catalog.COMMANDS[word]
    )
    add_flags(parser)
    if choice:
        choice.add_arguments(parser)
    arguments = parser.parse_args(argv)
    options = take_options(arguments)
    out, resume, overwrite, _ = (
        vars(arguments).pop(name) for name in ("out", "resume", "overwrite", "no_setup")
    )
    if resume and overwrite:
        raise BadInput("--resume keeps earlier results, and --overwrite drops them. Give only one.")
    existing: Existing = "resume" if resume else "overwrite" if overwrite else "refuse"
    command = shlex.join(["tetherlab", word, *argv])

    from experiments import runner, terminal

    with terminal.progress_bar() as progress:
        if choice:
            outcome = runner.run_experiment(
                choice,
                options,
                out,
                arguments=arguments,
                existing=existing,
                progress=progress,
                command=command,
            )
        else:
            outcome = runner.run_all(
                options, out, existing=existing, progress=progress, command=command
            )
    _show(outcome)
    for chapter in outcome.chapters:
        if chapter.report.failure:
            raise RunFailed(chapter.report.failure)
    return DONE


def _report(argv: list[str]) -> int:
    parser = Parser("report", catalog.COMMANDS["report"])
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder of a finished run")
    folder = parser.parse_args(_without_setup(argv)).folder

    from experiments import runner

    _show(runner.redraw(folder))
    return DONE


def _show(outcome: Outcome) -> None:
    from experiments import terminal
    from experiments.storage.store import PAGE

    for chapter in outcome.chapters:
        terminal.show(chapter.report, with_table=len(outcome.chapters) == 1)
    print(f"\nReport: {outcome.folder / PAGE}")


def _listing(summaries: dict[str, str], indent: str = "  ") -> str:
    return "\n".join(f"{indent}{name:<14}{summary}" for name, summary in summaries.items())


def _without_setup(argv: list[str]) -> list[str]:
    """Every command accepts --no-setup, on which only experiments/run.py acts."""
    return [argument for argument in argv if argument != "--no-setup"]


def _complain(error: BaseException, message: str, status: int) -> int:
    print(f"tetherlab: {message}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    return status


@contextmanager
def _signals_interrupt() -> Iterator[None]:
    """Let SIGTERM and a closed terminal unwind a run as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [signal.SIGINT, signal.SIGTERM]
    # Under nohup a hang-up is ignored, and must stay so.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


if __name__ == "__main__":
    sys.exit(main())
