"""The commands that walk through a model."""

import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from markovpi_eg import InputError, MpegError
from mpeg_cli.options import WithEngine
from mpeg_cli.terminal import complain, flush, print_json, say

if TYPE_CHECKING:
    from markovpi_eg import Step, Walk

Seed = Annotated[int | None, Option(metavar="S", help="For the random steps. By default one is drawn.")]

_QUIT = "q", "quit"
_PROMPT = "number, b(ack), r(andom) or q(uit)> "


def step(
    *,
    choose: Annotated[
        str | None, Option(metavar="CHOICES", help="Such as 1,3,random,back. By default they are asked for.")
    ] = None,
    seed: Seed = None,
    common: WithEngine,
) -> None:
    """Walk through a model in the terminal."""
    walk = _walk(common, seed)
    if choose is None and not common.as_json:
        _converse(walk)
        return
    for choice in choose.split(",") if choose and choose.strip() else ():
        if choice.strip().lower() in _QUIT:
            break
        _follow(walk, choice)
    if common.as_json:
        steps = {name: [*map(_as_json, getattr(walk, name))] for name in ("trace", "transitions")}
        print_json(steps | {"term": walk.term, "measures": walk.measures, "offers": walk.offers})
        return
    for number, taken in enumerate(walk.trace, 1):
        say(f"step {number}: {taken}")
    say(str(walk))


def explore(
    *,
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="Listen here. By default on a free port.")] = 0,
    browser: Annotated[bool, Option(help="Open the page.")] = True,
    seed: Seed = None,
    common: WithEngine,
) -> None:
    """Walk through a model in a browser, and see its links change."""

    def announce(url: str) -> None:
        common.report({"url": url}, f"{url}\nCtrl-C stops it.")
        flush()
        if browser and not common.as_json:
            _open(url)

    walk = _walk(common, seed)
    with suppress(KeyboardInterrupt):
        walk.explore(port, announce)


def _walk(common: WithEngine, seed: int | None) -> "Walk":
    return common.load().walk(seed=seed, **common.keywords_but("max_states"))


def _follow(walk: "Walk", choice: str) -> "Step | None":
    word = choice.strip().lower()
    if word.isascii() and word.isdigit() and len(word) < 20:
        return walk.take(int(word))
    if word in ("r", "random"):
        return walk.random()
    if word not in ("b", "back"):
        raise InputError(f"`{choice.strip()}` is no choice. Give a transition's number, `back` or `random`.")
    walk.back()
    return None


def _converse(walk: "Walk") -> None:
    with suppress(ImportError):
        import readline  # noqa: F401  (it gives `input` a history)
    say(str(walk))
    while True:
        try:
            answer = input(_PROMPT if sys.stdin.isatty() else "").strip()
        except (EOFError, UnicodeDecodeError):
            return
        if answer.lower() in _QUIT:
            return
        try:
            if answer:
                taken, steps = _follow(walk, answer), len(walk.trace)
                say(f"\nstep {steps}: {taken}" if taken else f"\nback to step {steps}")
                say(str(walk))
        except MpegError as error:
            complain("error", str(error))


def _open(url: str) -> None:
    """In a thread, since a browser may keep the caller waiting. One that needs this terminal is not started."""
    import os
    import threading
    import webbrowser

    if sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys():
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


def _as_json(taken: "Step") -> dict[str, Any]:
    keys = {name: getattr(taken, name) for name in ("actors", "results", "channel", "event", "multiplicity", "target")}
    if taken.distribution:
        return keys | {"distribution": taken.distribution, "preempted": taken.is_preempted}
    if taken.rate is None:
        return keys | {"probability": float(taken.probability)}
    return keys | {"rate": float(taken.rate), "preempted": taken.is_preempted}
