"""The set-up, and each experiment that is done with one."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from . import _call, _native, _text
from .errors import InputError
from .options import Interval, Method, Path, Ratio, Rig, Solving, Speeds, Sweeping
from .results import Chart, Lobes, Result, Run

if TYPE_CHECKING:
    from typing_extensions import Unpack


def presets() -> dict[str, str]:
    """Return the description of each built-in file by its name, as `hil-bench init` lists them."""
    return dict(_native.presets())


class Setup:
    """The checked description of an experiment: structure, cut, support, loop and limits.

    A set-up never changes; `set` gives a new one. docs/configuration.md describes every key.

    Args:
        source: A preset's name, a TOML file, a dict with that file's tables, or the result of
            `modes`, `fit`, `tune` or `calibrate`, for the set-up that it wrote.
        overrides: Changes to make before the check, as for `set`.

    Raises:
        SettingError: A key is wrong.
        FileError: There is no such file or preset.
    """

    def __init__(
        self,
        source: Path | Mapping[str, Any] | Result,
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        text = None
        if isinstance(source, Mapping):
            config, text = "setup", _text.document(source)
        elif isinstance(source, Result):
            config = source._settings()
        elif isinstance(source, str | os.PathLike):
            config = os.fsdecode(source)
        else:
            raise InputError(f"expected a preset, a file, a dict or a result, not {source!r}")
        changes = _text.overrides({} if overrides is None else overrides)
        self._native = _call.value_of(partial(_native.open_setup, config, text, changes))

    @property
    def name(self) -> str:
        """The name with which its result files start."""
        return self._native.name()

    def set(self, overrides: Mapping[str, Any]) -> Setup:
        """Return a copy with changes, as `--set` makes them: `setup.set({"cut.depth": "9 mm"})`.

        A quantity is text with its unit, and None removes a key. A list or a NumPy array is a list
        or a matrix, and a dict replaces a whole table. `support.state_space` also takes a discrete
        system of SciPy or python-control.
        """
        changed = Setup.__new__(Setup)
        changed._native = _call.value_of(partial(self._native.set, _text.overrides(overrides)))
        return changed

    def get(self, key: str, default: Any = None) -> Any:
        """Return what is written at a dotted key, such as "9 mm", or else `default`."""
        text = self._native.get(key)
        return default if text is None else json.loads(text)

    def to_toml(self) -> str:
        """Return the text of a file with these settings, which the command can run."""
        return self._native.to_toml()

    def run(self, **options: Unpack[Rig]) -> Run:
        """Run the loop for `loop.duration`, record it, and say whether the cut chatters.

        Args:
            options: Which rig, and where the files go; see `hil_bench.options.Rig`.

        Raises:
            RigFault: A fault ended the run, which is the exception's `result`.
        """
        return _call.result_of(partial(_native.run, self._native), options, Run)

    def stability(self, **options: Unpack[Solving]) -> Result:
        """Predict whether the cut chatters, and from what depth. Only `out` makes it write a file.

        Args:
            options: How to solve; see `hil_bench.options.Solving`.
        """
        return _call.result_of(partial(_native.stability, self._native), options, Result)

    def lobes(
        self,
        speeds: Speeds | None = None,
        *,
        compare: Method | Sequence[Method] | None = None,
        map: bool = False,
        depths: str | None = None,
        frequency_uncertainty: Ratio | None = None,
        damping_uncertainty: Ratio | None = None,
        coefficient_uncertainty: Ratio | None = None,
        max_form_error: str | None = None,
        **options: Unpack[Solving],
    ) -> Lobes:
        """Predict the critical depth at each speed, with and without the support.

        Args:
            speeds: Numbers in rpm, or "FROM:TO:COUNT". Default: 400 from half to twice `cut.speed`.
            compare: Other methods whose lobes to draw too.
            map: Also give the modulus on a grid of speeds and depths.
            depths: The depths of that grid, such as "0:10 mm:50".
            frequency_uncertainty: How far the natural frequencies may be off, either way.
            damping_uncertainty: How far the damping ratios may be off.
            coefficient_uncertainty: How far the cutting coefficients may be off.
            max_form_error: Hold the best speeds to this error of the wall.
            options: How to solve, and where the files go; see `hil_bench.options.Solving`.
        """
        speeds = None if speeds is None else _text.listed(speeds)
        given = _call.keywords(locals(), "self")
        work = partial(_native.lobes, self._native)
        return _call.result_of(work, given, partial(Lobes, speeds=speeds))

    def tune(
        self,
        speeds: Speeds | None = None,
        *,
        law: str | None = None,
        min_stiffness: Ratio | None = None,
        min_period: str | None = None,
        max_period: str | None = None,
        min_gain: float | None = None,
        max_gain: float | None = None,
        max_deflection: str | None = None,
        load: str | None = None,
        frequency_uncertainty: Ratio | None = None,
        damping_uncertainty: Ratio | None = None,
        **options: Unpack[Solving],
    ) -> Result:
        """Compare and tune the support's laws. `Setup(result)` is the set-up with the best one.

        Args:
            speeds: The speeds over which the worst critical depth counts, as for `lobes`.
                Default: 61 from half to twice `cut.speed`.
            law: Tune only this law. Default: compare them all.
            min_stiffness: The least share of the static stiffness that the law keeps.
            min_period: The support's shortest period. Default: what the loop can run.
            max_period: Its longest period. Default: the longest natural period.
            min_gain: The least gain of the proportional law.
            max_gain: Its greatest gain.
            max_deflection: The largest static deflection under `load`.
            load: A steady force along the support.
            frequency_uncertainty: How far the natural frequencies may be off, either way.
            damping_uncertainty: How far the damping ratios may be off.
            options: How to solve, and where the files go; see `hil_bench.options.Solving`.
        """
        given = _call.keywords(locals(), "self")
        return _call.result_of(partial(_native.tune, self._native), given, Result)

    def calibrate(
        self,
        *,
        band: Interval | None = None,
        force: str | None = None,
        averages: int | None = None,
        known: Literal["gain", "mass", "force-sensor"] | None = None,
        supported: bool = False,
        positions: str | None = None,
        **options: Unpack[Rig],
    ) -> Result:
        """Shake the rig and identify its modes and signal path. `Setup(result)` has that model.

        Args:
            band: The frequencies to search, in Hz. Default: all that the sampling allows.
            force: The largest force of the chirp. Default: half of `limits.force`.
            averages: How many chirps to average along each axis.
            known: What is right already, and so fixes the scale.
            supported: Whether to measure with the support on too, and plot that over the bare
                response and the prediction.
            positions: Where a robot measures along the part, as "0:400 mm:9". Default: along
                `[plant.path]`, if there is one.
            options: Which rig, and where the files go; see `hil_bench.options.Rig`.

        Raises:
            RigError: The rig faulted, or nothing could be identified. The message names the file
                with what was measured.
        """
        given = _call.keywords(locals(), "self")
        return _call.result_of(partial(_native.calibrate, self._native), given, Result)

    def sweep(
        self,
        speeds: Speeds | None = None,
        *,
        depths: str | None = None,
        resolution: Ratio | None = None,
        baseline: bool = False,
        knock: str | None = None,
        periods: str | None = None,
        gains: str | None = None,
        calibrate: bool = False,
        resume: Path | None = None,
        compare: Method | Sequence[Method] | None = None,
        **options: Unpack[Sweeping],
    ) -> Chart:
        """Measure a stability chart on the rig, and draw it over the prediction.

        Args:
            speeds: Numbers in rpm, or "FROM:TO:COUNT". Default: 40 from half to twice `cut.speed`.
            depths: Try all these depths at each speed, such as "1:10 mm:10", and go no deeper.
            resolution: How near a stable and an unstable depth must be to end the search.
            baseline: Measure each speed without the support too.
            knock: Also find from what depth a knock of this size turns a stable cut to chatter.
            periods: Sweep the support alone over these periods, such as "10:300 us:30".
            gains: The gains for `periods`, such as "0.05:1.95:20".
            calibrate: Identify the structure first, and sweep with that model.
            resume: The `journal` of an unfinished sweep with these arguments, whose trials to keep.
            compare: Other methods whose lobes to draw too.
            options: Those of `run` and of `stability`.

        Raises:
            RigFault: A fault ended the sweep, which is the exception's `result`.
        """
        speeds = None if speeds is None else _text.listed(speeds)
        given = _call.keywords(locals(), "self")
        work = partial(_native.sweep, self._native)
        return _call.result_of(work, given, partial(Chart, speeds=speeds))

    def __getstate__(self) -> tuple[str, str]:
        return self.name, self.to_toml()

    def __setstate__(self, state: tuple[str, str]) -> None:
        name, text = state
        self._native = _call.value_of(partial(_native.open_setup, f"{name}.toml", text, []))

    def __repr__(self) -> str:
        return f"<Setup {self.name}>"
