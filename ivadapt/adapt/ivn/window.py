"""The stretch of speech around a frame that acoustic sniffing looks at."""

import numpy as np

from ivadapt.arrays import Floats

# The first and last frame of each part, counted from the frame itself.
PARTS = ((-9, -6), (-5, -3), (-2, -1), (0, 0), (1, 2), (3, 5), (6, 9))
_REACH = 9


def windows(feats: Floats, step: int = 1) -> Floats:
    """float32 [ceil(T / step), 7 D]: the means of the parts, for every `step`th frame.

    `feats` [T, D] is one utterance, whose first and last frames are repeated beyond its ends.
    """
    count, dim = feats.shape
    stacked = np.zeros((-(-count // step), len(PARTS), dim), np.float32)
    if count:
        padded = feats[np.clip(np.arange(-_REACH, count + _REACH), 0, count - 1)]
        for part, (first, last) in enumerate(PARTS):
            offsets = range(_REACH + first, _REACH + last + 1)
            stacked[:, part] = sum(padded[at : at + count : step] for at in offsets) / len(offsets)
    return stacked.reshape(len(stacked), len(PARTS) * dim)
