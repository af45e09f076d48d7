"""The loops over each shuffled map. Clusters are grown from the few voxels over the threshold, not from the grid."""

import numba
import numpy as np

Hits = tuple[np.ndarray, np.ndarray, np.ndarray]  # voxels over the threshold and their r (hit, shuffle), and how many
LEAST = np.float32(1e-6)  # of a variance near 1, in single precision


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def tally(
    designs: np.ndarray, data: np.ndarray, to_reach: np.ndarray, reached: np.ndarray, forming: np.float32, hits: Hits
) -> np.ndarray:
    """Count into `reached` where |r| is at least `to_reach`, note the `hits`, and give each shuffle's largest |r|.

    `designs` (regressor, shuffle, participant) are orthonormal, and `data` (participant, voxel) have unit length.
    Voxels are taken in blocks whose products stay in the processor's cache.
    """
    regressors, shuffles, n = designs.shape
    rows, width = designs.reshape(-1, n), min(max(2 * n, 128), 1024)
    peaks, forming_bits = np.zeros(shuffles, np.int32), np.float32(forming).view(np.int32)
    for first in range(0, data.shape[1], width):
        block = slice(first, first + width)
        products = np.dot(rows, data[:, block].copy()).reshape(regressors, shuffles, -1)
        if regressors > 1:
            _to_partial(products)
        r, bits = products[0], products[0].view(np.int32)
        wanted, counted = to_reach[block].view(np.int32), reached[block]
        for shuffle in range(shuffles):
            largest = np.int32(0)
            for voxel in range(r.shape[1]):  # on the bits, which keep the order: a maximum of integers is vectorised
                magnitude = np.int32(bits[shuffle, voxel] & 0x7FFFFFFF)
                counted[voxel] += magnitude >= wanted[voxel]
                largest = max(largest, magnitude)
            peaks[shuffle] = max(peaks[shuffle], largest)
            if largest > forming_bits:
                _note_hits(r[shuffle], first, shuffle, forming, hits)
    return peaks.view(np.float32)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _to_partial(products: np.ndarray) -> None:
    """Divide the first regressor's products by what the others leave of the data's length."""
    flat = products.reshape(len(products), -1)
    r, explained = flat[0], flat[1]
    for index in range(len(r)):
        explained[index] *= explained[index]
    for regressor in range(2, len(flat)):
        for index in range(len(r)):
            explained[index] += flat[regressor, index] * flat[regressor, index]
    for index in range(len(r)):
        r[index] /= np.sqrt(max(np.float32(1) - explained[index], LEAST))


@numba.njit(cache=True)
def _note_hits(r: np.ndarray, first: int, shuffle: int, forming: np.float32, hits: Hits) -> None:
    voxels, values, counts = hits
    for voxel in range(len(r)):
        if abs(r[voxel]) > forming:
            voxels[counts[shuffle], shuffle], values[counts[shuffle], shuffle] = first + voxel, r[voxel]
            counts[shuffle] += 1


@numba.njit(cache=True)
def largest_masses(hits: Hits, neighbours: np.ndarray, forming: np.float32, df: int) -> np.ndarray:
    """Of each shuffle's clusters."""
    voxels, values, counts = hits
    largest, r, queue = np.zeros(len(counts)), np.zeros(len(voxels), np.float32), np.empty(len(voxels), np.int32)
    for shuffle, count in enumerate(counts):
        for hit in range(count):
            r[voxels[hit, shuffle]] = values[hit, shuffle]
        for voxel in voxels[:count, shuffle]:
            if r[voxel]:
                largest[shuffle] = max(largest[shuffle], _take_cluster(r, voxel, neighbours, forming, df, queue)[0])
    return largest


@numba.njit(cache=True)
def cluster_masses(r: np.ndarray, neighbours: np.ndarray, forming: np.float32, df: int) -> np.ndarray:
    """The mass of each voxel's cluster, or 0. `r` is overwritten."""
    masses, queue = np.zeros(len(r)), np.empty(len(r), np.int32)
    for voxel in range(len(r)):
        if abs(r[voxel]) > forming:
            mass, size = _take_cluster(r, voxel, neighbours, forming, df, queue)
            for member in queue[:size]:
                masses[member] = mass
    return masses


@numba.njit(cache=True)
def _take_cluster(
    r: np.ndarray, start: int, neighbours: np.ndarray, forming: np.float32, df: int, queue: np.ndarray
) -> tuple[float, int]:
    """Erase the cluster of one sign around `start`, and give its summed |t| and size. `queue` gets its voxels."""
    sign, mass = np.sign(r[start]), _t(r[start], df)
    queue[0], r[start] = start, 0
    done, size = 0, 1
    while done < size:
        for voxel in neighbours[queue[done]]:
            if voxel >= 0 and sign * r[voxel] > forming:
                mass += _t(r[voxel], df)
                queue[size], r[voxel] = voxel, 0
                size += 1
        done += 1
    return mass, size


@numba.njit(inline="always")
def _t(r: float, df: int) -> float:
    return abs(r) * np.sqrt(df / np.maximum(1.0 - r * r, LEAST))
