"""Every released name, argument and default is still there. Additions pass."""

import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import hil_bench
from hil_bench import options


def arguments(name: str, call: Callable[..., object]) -> Iterator[str]:
    for place, argument in enumerate(inspect.signature(call).parameters.values()):
        if argument.kind is argument.VAR_KEYWORD:
            for table in re.findall(r"Unpack\[(\w+)\]", argument.annotation):
                yield from (f"{name}({key}=)" for key in getattr(options, table).__annotations__)
        elif argument.kind is argument.VAR_POSITIONAL:
            yield f"{name}(*)"
        elif argument.name != "self":
            yield f"{name}({argument.name}=)"
            if argument.kind is not argument.KEYWORD_ONLY:
                yield f"{name}({argument.name}) at {place}"
            if argument.default is not argument.empty:
                yield f"{name}({argument.name}={argument.default!r})"


def members(name: str, kind: type) -> Iterator[str]:
    yield from (f"{name} is a {base.__name__}" for base in kind.__mro__[1:-1])
    for base in kind.__mro__:
        if not base.__module__.startswith("hil_bench"):
            continue
        for key in [*vars(base), *inspect.get_annotations(base)]:
            member = getattr(kind, key, None)
            is_call = inspect.isfunction(member)
            if not key.startswith("_") or (is_call and key.endswith("__")):
                yield f"{name}.{key}"
            if is_call and (key == "__init__" or not key.startswith("_")):
                yield from arguments(f"{name}.{key}", member)


def offers() -> Iterator[str]:
    for name in hil_bench.__all__:
        item = getattr(hil_bench, name)
        yield name
        yield from members(name, item) if inspect.isclass(item) else arguments(name, item)


def test_released_calls_remain(root: Path) -> None:
    released = (root / "tests/stored/8a1d352/python.txt").read_text().splitlines()
    assert released
    assert sorted(set(released) - set(offers())) == []
