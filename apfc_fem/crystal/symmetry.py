"""The rotations that map a set of reciprocal vectors onto itself."""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation


def symmetries(vectors: NDArray) -> Rotation:
    """Those of ``vectors``, which span their space and hold one of each ± pair. In 2D they are about z."""
    star = np.pad(np.vstack([vectors, -vectors]), ((0, 0), (0, 3 - vectors.shape[1])))
    # The images of two vectors fix a rotation.
    if vectors.shape[1] == 2:
        second, images = np.eye(3)[2], np.eye(3)[2:]
    else:
        second, images = star[np.linalg.norm(np.cross(star[0], star), axis=1).argmax()], star
    pair, found = np.array([star[0], second]), []
    for image in map(np.array, product(star, images)):
        if np.allclose(image @ image.T, pair @ pair.T, atol=1e-6):
            turn = Rotation.align_vectors(image, pair)[0]
            if np.linalg.norm(turn.apply(star)[:, None] - star, axis=2).min(axis=1).max() < 1e-6:
                found.append(turn)
    return Rotation.concatenate(found)
