"""Unwrap a map of phases along its most trustworthy paths.

    P(point) = P(parent) + step from the parent's phase to the point's

The parents form the spanning tree of least cost, so paths go round missing and
incoherent points, and a cut that cannot be avoided falls where the phase is least sure.
See Ghiglia and Pritt (1998), Two-Dimensional Phase Unwrapping, on quality-guided paths.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from xmvfif._core.aliases import Floats, Integers

_TURN = 2 * np.pi
# A phase is followed from one point to the next if it turns by less than this...
_LARGEST_STEP = np.pi / 2
# ...and if both are at least this coherent with the reference.
_LEAST_COHERENCE = 0.5
# Each cell that a link spans costs this: more than noise can, so gaps are crossed last.
_CELL_COST = 10.0


def unwrap(phase: Floats, coherence: Floats, origin: Sequence[int]) -> Floats:
    """Return the phases of (map, ...) grids, plus the whole turns that smooth them.

    A region that no path joins to the ``origin`` starts anew, at its nearest point.
    An incoherent point comes as near as it can to the closest coherent one.
    """
    trusted = coherence >= _LEAST_COHERENCE
    if not trusted.any():
        return phase
    phases, strength = phase[trusted], coherence[trusted]
    nodes = np.full(phase.shape, -1)
    nodes[trusted] = np.arange(phases.size)
    links = [
        _links(np.moveaxis(nodes, axis, -1), phases) for axis in range(1, phase.ndim)
    ]
    tails, heads, steps, costs = map(np.concatenate, zip(*links, strict=True))
    noise = np.sqrt(1 - strength**2) / strength  # As the standard error of a phase.
    costs = costs + noise[tails] + noise[heads]

    # One root joins all points at a cost above any link's, so each region once.
    root, points = phases.size, np.arange(phases.size)
    distances = np.linalg.norm(np.argwhere(trusted)[:, 1:] - origin, axis=1)
    costs = np.append(costs, costs.max(initial=0) + 1 + distances)
    pairs = np.append(tails, np.full(root, root)), np.append(heads, points)
    ends = tuple(np.array(pairs, np.int32))  # SciPy 1.14's graphs take no other type.
    shape = root + 1, root + 1
    tree = minimum_spanning_tree(coo_array((costs, ends), shape))
    _, parents = breadth_first_order(tree, root, directed=False)
    parents[root] = root
    forward = coo_array((np.append(steps, phases), ends), shape).tocsr()
    totals = (forward - forward.T)[parents, np.arange(root + 1)]
    while (parents != root).any():  # Each round doubles the length of the summed paths.
        totals, parents = totals + totals[parents], parents[parents]

    spacing = [phase[0].size, *[1] * len(origin)]  # Other maps lie beyond all points.
    closest = distance_transform_edt(
        ~trusted, spacing, return_distances=False, return_indices=True
    )
    guide = totals[nodes[tuple(closest)]]
    guide[~trusted.reshape(len(phase), -1).any(axis=1)] = 0
    return np.asarray(phase + _TURN * np.rint((guide - phase) / _TURN))


def _wrapped(angles: Floats) -> Floats:
    return (angles + np.pi) % _TURN - np.pi


def _links(
    nodes: Integers, phases: Floats
) -> tuple[Integers, Integers, Floats, Floats]:
    """Return the ends, steps and costs of the links along the last axis.

    A link crosses a gap if the slope beside it foretells a step of under half a turn.
    """
    lines = nodes.reshape(-1, nodes.shape[-1])
    line, place = np.nonzero(lines >= 0)
    chain, cells, on_line = lines[line, place], np.diff(place), np.diff(line) == 0
    steps = _wrapped(np.diff(phases[chain]))
    gentle = on_line & (cells == 1) & (abs(steps) < _LARGEST_STEP)
    slopes, counts = np.pad(steps * gentle, 1), np.pad(gentle.astype(int), 1)
    slope = (slopes[:-2] + slopes[2:]) / np.maximum(counts[:-2] + counts[2:], 1)
    expected = np.where(cells > 1, cells * slope, 0)
    surprise = _wrapped(steps - expected)
    kept = on_line & (abs(surprise) < _LARGEST_STEP) & (abs(expected) < np.pi)
    steps, costs = expected + surprise, _CELL_COST * cells + abs(surprise)
    return chain[:-1][kept], chain[1:][kept], steps[kept], costs[kept]
