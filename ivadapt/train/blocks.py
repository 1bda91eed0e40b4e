"""Going through a shard's frames in blocks, so that working arrays do not grow with it."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from ivadapt.arrays import Floats

# A multiple of the lengths in which matrix products are summed, ours and BLAS's, so that going
# by blocks leaves their rounding as it is.
BLOCK_FRAMES = 16 * 768


def frame_blocks(num_frames: int) -> list[slice]:
    """Consecutive blocks. A short remainder joins the last one."""
    starts = range(0, max(num_frames - BLOCK_FRAMES // 8, 1), BLOCK_FRAMES)
    return [slice(start, end) for start, end in pairwise([*starts, num_frames])]


def joined_blocks(matrices: Iterable[Floats], num_frames: int) -> Iterator[tuple[slice, Floats]]:
    """The `frame_blocks` of matrices laid end to end, which are taken only as they are needed."""
    remaining, held, end = iter(matrices), [], 0
    for block in frame_blocks(num_frames):
        while end < block.stop:
            held.append(next(remaining))
            end += len(held[-1])
        frames, rest = np.split(np.concatenate(held), [block.stop - block.start])
        held = [rest.copy()]
        yield block, frames
