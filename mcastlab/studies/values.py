"""Lists and ranges of parameter values, as they are typed: `0.1,0.2` or `0.1:0.9:0.2`."""

import math
from collections.abc import Iterable, Iterator
from decimal import Decimal, InvalidOperation

from mcastlab.studies.study import MAX_POINTS
from topologies.errors import InputError


def _items(option: str, text: str) -> list[str]:
    items = [item for part in text.split(",") if (item := part.strip())]
    if not items:
        raise InputError(f"{option} is empty; give one value, or several with commas between")
    return items


def _number(option: str, text: str) -> Decimal:
    try:
        number = Decimal(text)
        if number.is_finite() and abs(number.adjusted()) < 100:
            return number
    except InvalidOperation:
        pass
    raise InputError(
        f"{option}: {text!r} is not a usable number; write a list such as 0.1,0.5 or a range "
        "START:STOP:STEP"
    )


def _expand(option: str, item: str) -> Iterator[Decimal]:
    # Decimal, so that a range and a list give the very same floats, and so the same seeds.
    parts = [_number(option, part) for part in item.split(":")]
    if len(parts) == 1:
        return iter(parts)
    if len(parts) == 2 and all(part == int(part) for part in parts):
        parts.append(Decimal(1))
    if len(parts) != 3:
        raise InputError(f"{option}: write the range {item} as START:STOP:STEP")
    start, stop, step = parts
    if step == 0 or (stop - start) * step < 0:
        raise InputError(f"{option}: steps of {step} do not lead from {start} to {stop}; mend them")
    count = int((stop - start) / step) + 1
    if count > MAX_POINTS:
        raise InputError(f"{option}: {item} has over {MAX_POINTS:,} values; take larger steps")
    return (start + step * position for position in range(count))


def numbers(option: str, text: str, low: float = -math.inf, high: float = math.inf) -> list[float]:
    """The values in order, each once. A range includes its stop if a step lands there."""
    # Adding zero turns -0.0 into 0.0.
    values = [float(each) + 0.0 for item in _items(option, text) for each in _expand(option, item)]
    for value in values:
        if not low <= value <= high:
            bounds = f"from {low:g} to {high:g}" if math.isfinite(high) else f"of {low:g} or more"
            raise InputError(f"{option}: {value:.12g} is out of range; use values {bounds}")
    return list(dict.fromkeys(values))


def integers(option: str, text: str, low: float = -math.inf, high: float = math.inf) -> list[int]:
    values = numbers(option, text, low, high)
    for value in values:
        if not value.is_integer():
            raise InputError(f"{option}: {value:g} is not a whole number; round it")
    return [int(value) for value in values]


def names(option: str, text: str, known: Iterable[str]) -> list[str]:
    """The names in order, each once, whatever their case; `all` stands for every one."""
    spelled = {name.casefold(): str(name) for name in known}
    chosen: list[str] = []
    for item in _items(option, text):
        if item.casefold() in spelled:
            chosen.append(spelled[item.casefold()])
        elif item.casefold() == "all":
            chosen += spelled.values()
        else:
            raise InputError(f"{option}: {item!r} is unknown; use {', '.join(spelled.values())}")
    return list(dict.fromkeys(chosen))
