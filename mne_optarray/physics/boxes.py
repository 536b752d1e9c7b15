"""Equal, oriented boxes: the gaps between them, and a dense packing."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

# A cosine's magnitude is rounded off within this, so that its slope does not jump.
_ROUNDING = 0.02


class Boxes(NamedTuple):
    """Centres (n, 3), frames whose rows are the boxes' axes (n, 3, 3), half sizes."""

    centers: np.ndarray
    frames: np.ndarray
    half: np.ndarray

    def grown(self, margin: float) -> "Boxes":
        """Add a margin to every face."""
        return self._replace(half=self.half + margin)

    def place(self, corners: np.ndarray) -> np.ndarray:
        """Give points of each box from their coordinates, which are 1 on a face."""
        return self.centers[:, None] + corners * self.half @ self.frames

    def find_near_pairs(self) -> np.ndarray:
        """Find the pairs that could meet, as two rows."""
        reach = 2 * np.linalg.norm(self.half)
        return KDTree(self.centers).query_pairs(reach, output_type="ndarray").T

    def measure_gaps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Give each pair's widest separation along any axis; negative if they meet."""
        own, other = self.frames[first], self.frames[second]
        crosses = np.cross(own[:, :, None], other[:, None]).reshape(-1, 9, 3)
        axes = np.concatenate([own, other, crosses], axis=1)
        lengths = np.sqrt(np.vecdot(axes, axes))
        gaps = np.abs(
            np.vecdot(axes, (self.centers[second] - self.centers[first])[:, None])
        )
        for frames in (own, other):
            gaps -= np.abs(axes @ frames.swapaxes(1, 2)) @ self.half
        gaps = np.where(lengths > 1e-6, gaps / np.maximum(lengths, 1e-6), -np.inf)
        return gaps.max(axis=1)

    def find_meeting(self) -> np.ndarray:
        """Find the pairs that meet, as two rows."""
        pairs = self.find_near_pairs()
        return pairs[:, self.measure_gaps(*pairs) < 0]


def repel_boxes(
    boxes: Boxes, pairs: np.ndarray, slack: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Sum the squared overlaps of side faces, with slopes in centres and frames."""
    # Each pair is tried from both ends, and the face that parts it best is kept.
    own, other = np.c_[pairs, pairs[::-1]]
    offsets, faces = boxes.centers[other] - boxes.centers[own], boxes.frames[own, :2]
    along = np.vecdot(faces, offsets[:, None])
    cosines = faces @ boxes.frames[other].swapaxes(1, 2)
    sizes = np.hypot(cosines, _ROUNDING)
    gaps = np.abs(along) - boxes.half[:2] - sizes @ boxes.half
    count = pairs.shape[1]
    gaps = np.c_[gaps[:count], gaps[count:]]
    short = slack - gaps.max(axis=1)
    felt = np.flatnonzero(short > 0)
    best, short = gaps[felt].argmax(axis=1), short[felt]
    rows, face = felt + count * (best // 2), best % 2
    own, other, pull = own[rows], other[rows], -2 * short[:, None]
    normals, signs = faces[rows, face], np.where(along[rows, face] < 0, -1, 1)[:, None]
    weights = boxes.half * cosines[rows, face] / sizes[rows, face]
    by_centers, by_frames = np.zeros_like(boxes.centers), np.zeros_like(boxes.frames)
    np.add.at(by_centers, other, pull * signs * normals)
    np.add.at(by_centers, own, -pull * signs * normals)
    turned = signs * offsets[rows] - np.einsum(
        "pk,pkx->px", weights, boxes.frames[other]
    )
    np.add.at(by_frames, (own, face), pull * turned)
    np.add.at(by_frames, other, -(pull * weights)[..., None] * normals[:, None])
    return float(short @ short), by_centers, by_frames


def pack_boxes(boxes: Boxes, n_placed: int = 0) -> np.ndarray:
    """Take each box in turn that meets none before it. The first few are all taken."""
    tree, reach = KDTree(boxes.centers), 2 * np.linalg.norm(boxes.half)
    is_open, taken = np.ones(len(boxes.centers), bool), []
    while is_open.any():
        taken.append(index := int(is_open.argmax()))
        is_open[index] = False
        near = np.array(tree.query_ball_point(boxes.centers[index], reach), int)
        near = near[is_open[near] & (near >= n_placed)]
        is_open[near] = boxes.measure_gaps(np.full(len(near), index), near) >= 0
    return np.array(taken[n_placed:], int)
