"""Places for the names of a plot's points, where they cover neither a point nor each other."""

import numpy as np

from ivadapt.arrays import Floats

_RINGS = np.arange(7, 200, 7)  # distances from a point to its label, in typographer's points
_ANGLES = np.radians(np.arange(0, 360, 15))
_DOT = 5.0
_ALONG_LEADER = np.linspace(0.2, 1, 12)[:, None]


def place_labels(points: Floats, sizes: Floats, frame: Floats) -> tuple[Floats, Floats]:
    """The centre of each label [n, 2], and the spot on its edge where its leader ends.

    `sizes` are the labels' widths and heights, and `frame` those of the plot. Each label takes
    the nearest free place, beginning where the points crowd most.
    """
    compass = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)
    directions = np.tile(compass, (len(_RINGS), 1))
    reaches = np.repeat(_RINGS, len(compass))
    boxes = np.hstack([points, np.full_like(points, _DOT)])  # centres, then half sizes
    centres, ends = np.empty_like(points), np.empty_like(points)
    crowding = (np.abs(points[:, None] - points) < (120, 25)).all(axis=2).sum(axis=1)
    for index in np.argsort(-crowding, kind="stable"):
        point, half = points[index], sizes[index] / 2
        tips = point + reaches[:, None] * directions
        places = tips + half * np.clip(3 * directions, -1, 1)
        covers = (np.abs(places[:, None] - boxes[:, :2]) < half + boxes[:, 2:]).all(axis=2)
        outside = ((places < half) | (places > frame - half)).any(axis=1)
        leaders, labels = point + _ALONG_LEADER * (tips - point)[:, None], boxes[len(points) :]
        crosses = (np.abs(leaders[:, :, None] - labels[:, :2]) < labels[:, 2:]).all(axis=3)
        faults = 1000 * (covers.sum(axis=1) + outside) + 40 * crosses.any(axis=1).sum(axis=1)
        best = np.argmin(faults + reaches + 3 * np.abs(directions[:, 1]))
        centres[index], ends[index] = places[best], tips[best]
        leader = np.hstack([leaders[best], np.ones_like(leaders[best])])
        boxes = np.vstack([boxes, [*places[best], *half], leader])
    return centres, ends
