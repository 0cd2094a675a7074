"""What is found in measured data: modes, a cutting law, and chatter."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from . import _call, _native, _text
from .data import native_source
from .options import Analysing, Interval, Path, Ratio
from .results import Result
from .setup import Setup

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._native import _Given, _Outcome, _Shown, _Watch
    from .data import Source

#: Settings to add a result to. Unless they are a `Setup`, they need not be complete.
Base: TypeAlias = Path | Mapping[str, Any] | Setup | Result


def modes(
    *sources: Source | Sequence[Source],
    points: str | Sequence[str] | None = None,
    band: Interval | None = None,
    into: Base | None = None,
    at: str | None = None,
    positions: str | Sequence[str] | None = None,
    order: int | None = None,
    force: str | None = None,
    response: str | Sequence[str] | None = None,
    delay: str | None = None,
    block: str | None = None,
    keep_flawed: bool = False,
    continuous: bool = False,
    **options: Unpack[Analysing],
) -> Result:
    """Identify modes from hammer hits or frequency responses, and write them as a plant.

    Args:
        sources: Files, datasets or dicts of arrays, such as
            {"frequency [Hz]": f, "receptance [m/N]": h} with a complex h, or
            {"time [s]": t, "hammer [N]": force, "tip [m/s^2]": acceleration}.
        points: Where each curve was measured, in order: "x" or "2z" for a driving point, and
            "2z/1z" for response/force.
        band: The frequencies to use, in Hz. Default: what the measurement covers.
        into: Settings to put the modes into a copy of. `Setup(result)` opens that copy.
        at: The point that cuts. Default: the first driving point.
        positions: Where the points lie along a part, as "0:400 mm:9" or a list of lengths. With
            them, a path is written.
        order: The highest model order; raise it for more than about twenty modes.
        force: The force channel of a record. Default: the one in newtons.
        response: The response channels. Default: all that measure motion.
        delay: How far the response's channel lags the force's, to be taken out.
        block: The longest stretch of a record in one average.
        keep_flawed: Average double, overloaded and cut-off hits too.
        continuous: The force is continuous, as from a shaker.
        options: How to read, and where the files go; see `hil_bench.options.Analysing`.
    """
    given = _call.keywords(locals(), "sources")
    each = [
        it for group in sources for it in (group if isinstance(group, list | tuple) else [group])
    ]
    return _written_into(partial(_native.modes, _numbered(each, "arrays")), given)


def fit(
    runs: Source,
    records: Iterable[Source] = (),
    *,
    law: Literal["linear", "power"],
    direction: Literal["up", "down", "centred"],
    teeth: int,
    diameter: str,
    width: str | None = None,
    radial_immersion: Ratio | None = None,
    depth: str | None = None,
    speed: float | str | None = None,
    axes: str | Sequence[str] | None = None,
    into: Base | None = None,
    **options: Unpack[Analysing],
) -> Result:
    """Fit a cutting-force law to dynamometer runs, and write it as a cut.

    Args:
        runs: A table with a row for each run, as a file or a dict of arrays such as
            {"depth [mm]": ..., "feed [mm]": ..., "speed [rpm]": ..., "Fx [N]": ..., "Fy [N]": ...}.
        records: The dynamometer's record of each row, if the table neither holds the forces nor
            names their files.
        law: "linear" for cutting and edge coefficients, or "power" for F = C t^x s^y V^z.
        direction: The milling direction.
        teeth: The number of teeth.
        diameter: The cutter's diameter.
        width: The width of cut. Give this or `radial_immersion`.
        radial_immersion: The width of cut over the diameter.
        depth: The depth of all runs, if the table has no such column.
        speed: The spindle speed of all runs, if the table has no such column.
        axes: The channels with the force on the tool along the feed, across it and along the
            tool; a minus turns one round. Default: "Fx,Fy,Fz".
        into: Settings to put the cut into a copy of. `Setup(result)` opens that copy.
        options: How to read, and where the files go; see `hil_bench.options.Analysing`.
    """
    given = _call.keywords(locals(), "runs", "records")
    work = partial(_native.fit, native_source(runs, "runs"), _numbered(records, "record"))
    return _written_into(work, given)


def chatter(
    source: Source,
    *,
    teeth: int,
    speed: float | str,
    channel: str | None = None,
    time: Interval | None = None,
    **options: Unpack[Analysing],
) -> Result:
    """Tell from the sound, acceleration or force of a real cut whether it chatters.

    Args:
        source: A file, a dataset, a dict of arrays, or one array with its `rate` in the options.
        teeth: The number of teeth.
        speed: The programmed spindle speed, in rpm. The true one is found within 5% of it.
        channel: The channel to judge. Default: the most telling one.
        time: The part of the record to judge, such as "2:6 s". Default: all.
        options: How to read, and where the files go; see `hil_bench.options.Analysing`.
    """
    given = _call.keywords(locals(), "source")
    return _call.result_of(partial(_native.chatter, native_source(source)), given, Result)


def _numbered(sources: Iterable[Any], name: str) -> list[Any]:
    return [native_source(it, f"{name}-{number}") for number, it in enumerate(sources, 1)]


def _written_into(
    work: Callable[[_Given, _Watch], _Outcome[_Shown]], given: dict[str, Any]
) -> Result:
    """Do `work`, whose option `into` must be a file or a preset."""
    into = given["into"]
    if not isinstance(into, Setup | Mapping):
        path = into._settings() if isinstance(into, Result) else into
        return _call.result_of(work, {**given, "into": path}, Result)
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "into.toml")
        with open(path, "w", encoding="utf-8") as file:
            file.write(into.to_toml() if isinstance(into, Setup) else _text.document(into))
        return _call.result_of(work, {**given, "into": path}, Result)
