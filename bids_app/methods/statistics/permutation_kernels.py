"""The loops over each shuffled map. Clusters are grown from the few voxels over the threshold, not from the grid."""

import numba
import numpy as np

Hits = tuple[np.ndarray, np.ndarray, np.ndarray]  # voxels over the threshold and their r (hit, shuffle), and how many
Counting = tuple[np.ndarray, np.ndarray, np.float32]  # each voxel's |r| to reach, how many have, and the threshold
LEAST = np.float32(1e-12)  # of a variance, where the data have unit length
WIDTH = 256  # voxels in a block, whose products stay in the processor's cache
SUMS, NEXT_SUMS, STEADY = 4 * WIDTH, 8 * WIDTH, 12 * WIDTH  # places in the room of `_ratios`
LINE = 64  # bytes of a cache line
AT_ONCE = 5  # rows summed in one pass; a part's members are filled up to a multiple


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def tally(designs: np.ndarray, data: np.ndarray, counting: Counting, hits: Hits) -> np.ndarray:
    """Count, note the `hits`, and give each shuffle's largest |r|.

    The rows of `designs` (shuffle, participant) and the columns of `data` (participant, voxel) have unit length.
    """
    peaks, width = np.zeros(len(designs), np.int32), min(max(2 * len(data), WIDTH), 1024)
    for first in range(0, data.shape[1], width):
        _count(np.dot(designs, data[:, first : first + width].copy()), first, 0, 0, counting, peaks, hits)
    return peaks.view(np.float32)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def tally_flips(
    designs: np.ndarray, members: np.ndarray, form: tuple, data: np.ndarray, skip: int, counting: Counting, hits: Hits
) -> np.ndarray:
    """As `tally`, with four shuffles for each set of signs, but without the first `skip`.

    `designs` (set of signs, product, part, member) weigh the rows of `data` that `members` (part, member) names. There
    is an even number of products.
    """
    rank, weights, steady = form
    peaks, block = np.zeros(len(hits[2]), np.int32), _aligned(members.size * WIDTH).reshape(4, -1, WIDTH)
    flat, room = _aligned(4 * WIDTH), _aligned(STEADY + WIDTH)
    r = flat.reshape(4, WIDTH)
    for first in range(0, data.shape[1], WIDTH):
        width = min(WIDTH, data.shape[1] - first)
        room[STEADY : STEADY + width] = steady[first : first + width]
        for part, place in np.ndindex(members.shape):
            row, own = data[members[part, place], first : first + width], block[part, place]
            for voxel in range(width):
                own[voxel] = row[voxel]
        for signs in range(len(designs)):
            _ratios(designs[signs], block, rank, weights, room, flat)
            _count(r if width == WIDTH else r[:, :width].copy(), first, 4 * signs, skip, counting, peaks, hits)
    return peaks.view(np.float32)[skip:]


@numba.njit(cache=True)
def _aligned(size: int) -> np.ndarray:
    """Zeros that begin at a cache line. Vectors that straddle two took a third longer."""
    spare = np.zeros(size + LINE // 4, np.float32)
    first = (LINE - np.int64(spare.ctypes.data) % LINE) // 4
    return spare[first : first + size]


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _ratios(
    design: np.ndarray, block: np.ndarray, rank: int, weights: np.ndarray, room: np.ndarray, r: np.ndarray
) -> None:
    """Fill `r` for the four shuffles of one set of signs.

    `room` holds their denominators, the parts' sums and the steady variance. With one flat array and a fixed width the
    compiler sees that none overlap, and vectorises.
    """
    for voxel in range(WIDTH):
        for way in range(4):
            room[way * WIDTH + voxel] = room[STEADY + voxel]
    if rank > 1:
        r[:] = 0
    for product in range(len(weights) - 2, -1, -2):
        _sum_parts(design, product, block, room)
        _add_to_denominators(room, weights[product], weights[product + 1])
        if product < rank > 1:
            _add_squares(room, SUMS, r)
        if product + 1 < rank:
            _add_squares(room, NEXT_SUMS, r)
    if rank > 1:
        for index in range(4 * WIDTH):
            r[index] = np.sqrt(r[index] / max(room[index], LEAST))
    else:
        for voxel in range(WIDTH):
            for way, z in enumerate(_four_ways(room, SUMS + voxel)):
                r[way * WIDTH + voxel] = z / np.sqrt(max(room[way * WIDTH + voxel], LEAST))


@numba.njit(inline="always")
def _add_to_denominators(room: np.ndarray, weight: float, next_weight: float) -> None:
    for voxel in range(WIDTH):
        ways, next_ways = _four_ways(room, SUMS + voxel), _four_ways(room, NEXT_SUMS + voxel)
        for way, (y, z) in enumerate(zip(ways, next_ways)):  # noqa: B905
            room[way * WIDTH + voxel] += weight * y * y + next_weight * z * z


@numba.njit(inline="always")
def _add_squares(room: np.ndarray, sums: int, r: np.ndarray) -> None:
    for voxel in range(WIDTH):
        for way, z in enumerate(_four_ways(room, sums + voxel)):
            r[way * WIDTH + voxel] += z * z


@numba.njit(inline="always")
def _sum_parts(design: np.ndarray, product: int, block: np.ndarray, room: np.ndarray) -> None:
    """Of a product and the next, since loading the data costs more than multiplying. On so few rows, BLAS is slower."""
    for part in range(4):
        start, next_start = np.uint64(SUMS + part * WIDTH), np.uint64(NEXT_SUMS + part * WIDTH)
        for first in range(0, block.shape[1], AT_ONCE):
            weights, next_weights = _five(design, product, part, first), _five(design, product + 1, part, first)
            kept = np.float32(first > 0)
            for voxel in range(WIDTH):
                at, next_at = start + np.uint64(voxel), next_start + np.uint64(voxel)
                total, next_total = kept * room[at], kept * room[next_at]
                for place in range(AT_ONCE):
                    value = block[part, first + place, voxel]
                    total += weights[place] * value
                    next_total += next_weights[place] * value
                room[at], room[next_at] = total, next_total


@numba.njit(inline="always")
def _five(design: np.ndarray, product: int, part: int, first: int) -> tuple[float, ...]:
    """As a tuple, which stays in registers."""
    own = design[product, part]
    return own[first], own[first + 1], own[first + 2], own[first + 3], own[first + 4]


@numba.njit(inline="always")
def _four_ways(room: np.ndarray, at: int) -> tuple[float, float, float, float]:
    """The four parts' sums, added up under each row of a Hadamard matrix."""
    a, b, c, d = room[at], room[at + WIDTH], room[at + 2 * WIDTH], room[at + 3 * WIDTH]
    return (a + b) + (c + d), (a - b) + (c - d), (a + b) - (c + d), (a - b) - (c - d)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _count(r: np.ndarray, first: int, start: int, skip: int, counting: Counting, peaks: np.ndarray, hits: Hits) -> None:
    """`r` (shuffle, voxel) begins at the shuffle `start` and the voxel `first`."""
    to_reach, reached, forming = counting
    wanted, counted = to_reach[first : first + r.shape[1]].view(np.int32), reached[first : first + r.shape[1]]
    bits, forming_bits = r.view(np.int32), np.float32(forming).view(np.int32)
    for own in range(max(skip - start, 0), len(r)):
        largest = np.int32(0)
        for voxel in range(r.shape[1]):  # on the bits, which keep the order: a maximum of integers is vectorised
            magnitude = np.int32(bits[own, voxel] & 0x7FFFFFFF)
            counted[voxel] += magnitude >= wanted[voxel]
            largest = max(largest, magnitude)
        peaks[start + own] = max(peaks[start + own], largest)
        if largest > forming_bits:
            _note_hits(r[own], first, start + own, forming, hits)


@numba.njit(cache=True)
def _note_hits(r: np.ndarray, first: int, shuffle: int, forming: np.float32, hits: Hits) -> None:
    voxels, values, counts = hits
    for voxel in range(len(r)):
        if abs(r[voxel]) > forming:
            voxels[counts[shuffle], shuffle], values[counts[shuffle], shuffle] = first + voxel, r[voxel]
            counts[shuffle] += 1


@numba.njit(cache=True)
def largest_masses(hits: Hits, neighbours: np.ndarray, forming: np.float32, df: float) -> np.ndarray:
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
def cluster_masses(r: np.ndarray, neighbours: np.ndarray, forming: np.float32, df: float) -> np.ndarray:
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
    r: np.ndarray, start: int, neighbours: np.ndarray, forming: np.float32, df: float, queue: np.ndarray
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
def _t(r: float, df: float) -> float:
    return abs(r) * np.sqrt(df / np.maximum(1.0 - r * r, 1e-6))
