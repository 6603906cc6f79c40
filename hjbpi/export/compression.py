"""Leaves out of a table the times and the bits that its accuracy does not need, and packs the rest."""

from collections.abc import Sequence

import numpy as np

from hjbpi.arrays import Floats, Integers

SMALL = 2**15  # numbers. So few are not worth the loss of exact agreement with Python.
_SAMPLES = 2**14  # nodes at which the times are compared
_RUN, _BIAS = 32, 2**31  # as in c/unpack.c
_MOST_BITS, _LARGEST = 20, 1e37


def needed_levels(tables: Sequence[Floats], times: Floats, tolerance: float) -> Integers:
    """Those between which tables[time, *grid, column] are linear to this mean relative error."""
    flat = [table.reshape(len(times), -1, table.shape[-1]) for table in tables if table.size]
    nodes = np.random.default_rng(0).permutation(flat[0].shape[1])[:_SAMPLES]
    values = np.concatenate([table[:, nodes] for table in flat], axis=-1).clip(-_LARGEST, _LARGEST)
    weights = 1 / (abs(values) + np.quantile(abs(values), 0.75, axis=(0, 1)) + 1 / _LARGEST)
    kept, spans = {0, len(times) - 1}, [(0, len(times) - 1)]
    while spans:  # Douglas and Peucker
        first, last = spans.pop()
        if last - first > 1:
            shares = (times[first:last, None, None] - times[first]) / (times[last] - times[first])
            misses = (1 - shares) * values[first] + shares * values[last] - values[first:last]
            errors = (abs(misses) * weights[first:last]).mean(axis=1).max(axis=1)
            if errors.max() > tolerance:
                kept.add(worst := first + int(errors.argmax()))
                spans += [(first, worst), (worst, last)]
    return np.array(sorted(kept))


def needed_bits(tolerance: float) -> int:
    """Of mantissa, for this relative error."""
    return min(int(-np.log2(max(tolerance, 1e-300))), _MOST_BITS)


def can_pack(table: Floats) -> bool:
    """Whether single precision has the range."""
    sizes = abs(table[np.isfinite(table)])
    return bool(sizes.max(initial=0) < _LARGEST and not 0 < sizes.max(initial=0) < _LARGEST**-0.5)


def pack(numbers: Floats, bits: int) -> Integers:
    """Rounded to so many bits, which keeps signs and zeros, and coded by their differences from a line."""
    padded = np.pad(numbers, (0, -len(numbers) % _RUN), mode="edge").reshape(-1, _RUN)
    ranks = (abs(padded).astype(np.float32).view(np.int32).astype(np.int64) + (1 << 22 - bits)) >> 23 - bits
    ranks = np.where(padded < 0, -ranks, ranks) + _BIAS
    # Many runs repeat, as where V has settled in time.
    keys = ranks.view(f"V{ranks.itemsize * _RUN}").ravel()
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    runs, place = ranks[firsts], np.arange(_RUN)
    ends = runs[:, [0, -1]]
    excess = runs - (ends[:, :1] * (_RUN - place) + ends[:, 1:] * place) // _RUN
    least = excess.min(axis=1, keepdims=True)
    widths = np.frexp((excess - least).max(axis=1))[1]
    starts = len(ranks) + np.cumsum(widths + 2) - (widths + 2)
    words = np.zeros(starts[-1] + widths[-1] + 4, np.uint32)
    words[: len(ranks)], words[starts[:, None] + [0, 1]] = (starts * _RUN + widths)[places], ends + least
    for width in np.unique(widths[widths > 0]):
        chosen = widths == width
        flags = (excess - least)[chosen, :, None] >> np.arange(width) & 1
        packed = np.packbits(flags.astype(np.uint8).reshape(len(flags), -1), axis=1, bitorder="little")
        words[starts[chosen, None] + 2 + np.arange(width)] = packed.view("<u4")
    return words


def shortfall(table: Floats, times: Floats, levels: Integers, bits: int) -> Floats:
    """At each node, the most by which a column falls short once it is thinned and rounded."""
    kept, most = table[levels], np.zeros(table.shape[1:])
    with np.errstate(invalid="ignore"):
        for time, level in zip(times, table, strict=True):
            miss = level - at_time(kept, times[levels], time) + abs(level) * 2.0**-bits
            most = np.maximum(most, np.nan_to_num(miss, posinf=0))
    return most


def at_time(table: Floats, times: Floats, time: float) -> Floats:
    """Linear between the table's levels."""
    place = float(np.interp(time, times, range(len(times))))
    level, share = int(place), place % 1
    return np.asarray((1 - share) * table[level] + share * table[level + 1] if share else table[level])
