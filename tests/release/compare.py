"""Compare today's eivjax with a pin. What is added is no break."""

import json
from pathlib import Path

import numpy as np

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))


def read_pin(path):
    return json.loads(path.read_text("utf-8"))


def _signature_breaks(pinned, now):
    """Each is a list of [name, kind], with the default as a third entry."""
    by_name = {line[0]: line for line in now}
    for line in pinned:
        if line[0] not in by_name:
            yield f"parameter {line[0]!r} is gone"
        elif by_name[line[0]] != line:
            yield f"parameter {line} is now {by_name[line[0]]}"
    old = [line[0] for line in pinned]
    if [name for name in by_name if name in old] != [name for name in old if name in by_name]:
        yield "the parameters are in another order"
    positional = sum(line[1].startswith("positional") for line in pinned)
    for place, (name, kind, *default) in enumerate(now):
        if name in old:
            continue
        if place < positional:
            yield f"the new parameter {name!r} takes the place of another"
        if not default and not kind.startswith("var_"):
            yield f"the new parameter {name!r} is required"


def _is_numbers(value):
    if isinstance(value, list):
        return bool(value) and all(map(_is_numbers, value))
    return isinstance(value, int | float) and not isinstance(value, bool)


def _numbers_agree(pinned, now, rtol, atol):
    if not _is_numbers(now) or np.shape(now) != np.shape(pinned):
        return False
    return np.allclose(now, pinned, rtol, atol, equal_nan=True)


def breaks(pinned, now, place="", *, rtol=0.0, atol=0.0):
    """A sentence for each thing in ``pinned`` that ``now`` has lost or changed."""
    if _is_numbers(pinned):
        if _numbers_agree(pinned, now, rtol, atol):
            return []
    elif isinstance(pinned, dict) and isinstance(now, dict):
        return _entry_breaks(pinned, now, place, rtol, atol)
    elif pinned == now:
        return []
    return [f"{place}: {pinned} is now {now}"]


def _entry_breaks(pinned, now, place, rtol, atol):
    found = []
    for key, entry in pinned.items():
        if key not in now:
            found.append(f"{place}/{key} is gone")
        elif key == "signature":
            found += [f"{place}: {text}" for text in _signature_breaks(entry, now[key])]
        elif key in ("columns in order", "index in order"):
            if [name for name in now[key] if name in entry] != entry:
                found.append(f"{place}/{key}: {entry} is now {now[key]}")
        else:
            found += breaks(entry, now[key], f"{place}/{key}", rtol=rtol, atol=atol)
    return found
