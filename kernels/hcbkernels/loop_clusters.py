"""The loop algorithm in continuous imaginary time, for weak fields.

See Evertz, Adv. Phys. 52, 1 (2003). Every vertex joins its four legs in pairs, or all together. That cuts the
world lines into clusters, which are flipped independently. Legs and codes are those of ``series_expansion``.
"""

from typing import Any, NamedTuple

import numpy as np

from ._jit import Real, kernel
from ._random import U, Unsigned, below, exponential, next_random, skip_random
from .series_expansion import (
    HOP_TO_FIRST,
    HOP_TO_SECOND,
    MEASURED,
    VertexModel,
    add_measurements,
    diagonal_energy,
    move_magnon,
)

#: A vertex has one of three graphs. The horizontal one, number 0, joins the two legs before it, and the two
#: legs after it. The crossed one joins each leg before it to that of the other spin after it.
_CROSSED = 1
#: The frozen graph joins all four legs.
_FROZEN = 2
#: The entries of ``balances``: the excess of vertices between two loops, that of vertices within one loop,
#: and the energy as estimated from the number of all vertices.
BALANCES = 3
#: The loops are compared at evenly spaced times, this many for each candidate vertex on a spin.
_SLICES_PER_CANDIDATE = 2


class Breakups(NamedTuple):
    """How vertices are placed and joined. Chances are thresholds for 31 random bits, in uint32."""

    rate: float  #: of candidates on the whole lattice, per unit of imaginary time
    #: (kinds, 2), Walker's alias table: a kind of bond stays below the first entry, or becomes the second.
    aliases: Unsigned
    #: (kinds, 3, 3), for parallel spins, antiparallel spins and a hop: the chances of the graphs, summed up.
    #: A candidate beyond the last is dropped.
    graphs: Unsigned
    weights: Real  #: (kinds, 3) of the horizontal, the crossed and the frozen graph


class WorldLines(NamedTuple):
    magnons: Unsigned  #: (spins,) uint8, at time zero
    times: Real  #: (room,) of the hops, ascending, in units of beta
    bonds: Unsigned  #: (room,) uint32
    count: Unsigned  #: (1,) int64, the hops
    random: Unsigned  #: (1,) uint64, the state of the generator


class _Vertices(NamedTuple):
    """The vertices of one sweep in the order of their times. Each array has one row for each vertex."""

    times: Real
    bonds: Unsigned
    graphs: Unsigned  #: uint8: twice the graph, plus one for a hop
    sides: Unsigned  #: (room, 2) uint32: two segments, one of which must flip to make or undo a hop


@kernel(inner=True)
def _draw_candidates(
    breakups: Breakups, cells: int, beta: float, random: Any, times: Real, bonds: Unsigned
) -> Any:
    """Draw candidate vertices from a Poisson process.

    ``times`` must be so long that its last entry is practically sure to lie beyond 1.
    """
    kinds, count = U(len(breakups.aliases)), U(times.size)
    spacing = 1 / (beta * breakups.rate)
    for index in range(count):  # without a dependence between its turns, this loop is vectorised
        bits = next_random(skip_random(random, U(2) * index))[1]
        times[index] = spacing * exponential(bits)
        bonds[index] = below(bits, cells) * kinds
    time = 0.0
    for index in range(count):
        times[index] = time = time + times[index]
        bits = next_random(skip_random(random, U(2) * index + U(1)))[1]
        kind = below(bits, kinds)
        is_replaced = U((bits & U(0x7FFFFFFF)) >= breakups.aliases[kind, 0])
        bonds[index] += kind ^ (kind ^ U(breakups.aliases[kind, 1])) * is_replaced
    times[-1] = 2.0
    return skip_random(random, U(2) * count)


@kernel(inner=True)
def _place_vertices(
    model: VertexModel,
    breakups: Breakups,
    lines: WorldLines,
    candidates: _Vertices,
    random: Any,
    out: _Vertices,
) -> tuple[Any, int]:
    """Merge the hops with the candidates that are accepted, and give each vertex its graph."""
    magnons, ends = lines.magnons, model.ends
    hop = candidate = count = U(0)
    lines.times[lines.count[0]] = 1.0
    while True:
        # Random outcomes would defeat the processor's prediction of branches, so all cases take one path.
        hop_time, candidate_time = lines.times[hop], candidates.times[candidate]
        is_hop = hop_time <= candidate_time
        time = hop_time if is_hop else candidate_time
        if time >= 1:
            return random, int(count)
        hop_bond, candidate_bond = lines.bonds[hop], candidates.bonds[candidate]
        bond = U(hop_bond if is_hop else candidate_bond)
        random, bits = next_random(random)
        first, second = U(ends[bond, 0]), U(ends[bond, 1])
        row = U(magnons[first] ^ magnons[second]) + U(is_hop)
        kind, chance = U(model.kinds[bond] >> 4), np.uint32(bits >> U(33))
        graph = U(chance >= breakups.graphs[kind, row, 0]) + U(chance >= breakups.graphs[kind, row, 1])
        out.times[count] = time
        out.bonds[count] = bond
        out.graphs[count] = U(2) * graph + U(is_hop)
        count += U(chance < breakups.graphs[kind, row, 2])
        magnons[first] ^= np.uint8(is_hop)
        magnons[second] ^= np.uint8(is_hop)
        hop += U(is_hop)
        candidate += U(not is_hop)


@kernel(inline=True)
def _unite(parents: Unsigned, one: Any, other: Any) -> None:
    """Unite the clusters of two segments, by Rem's algorithm. No segment has a later one as its parent."""
    while True:
        above, other_above = U(parents[one]), U(parents[other])
        is_later = above > other_above
        later = one if is_later else other
        one, other = (above, other_above) if is_later else (other_above, above)
        parents[later] = other
        if (one == other) | (one == later):
            break


@kernel(inner=True)
def _find_clusters(
    ends: Unsigned, vertices: _Vertices, count: int, strands: Unsigned, parents: Unsigned
) -> None:
    """Join the segments of the world lines into clusters.

    Segment i starts on spin i at time zero, and segment spins + v at vertex v. At any time, the unfinished
    loops are strands with two tips. Each tip knows the other tip and the earliest segment of its strand, so a
    vertex joins two strands without a search. ``strands`` (3, 2 spins + 2) is scratch.
    """
    tip_of, other_tip, earliest = strands[0], strands[1], strands[2]
    spins = U(tip_of.size // 2 - 1)
    spare = U(2) * spins
    for spin in range(spins + U(1)):
        tip_of[spin] = other_tip[U(2) * spin + U(1)] = U(2) * spin
        other_tip[U(2) * spin] = U(2) * spin + U(1)
        earliest[U(2) * spin] = earliest[U(2) * spin + U(1)] = parents[spin] = spin
    has_frozen = False
    for vertex in range(U(count)):
        bond, graph = U(vertices.bonds[vertex]), vertices.graphs[vertex] >> 1
        first, second = U(ends[bond, 0]), U(ends[bond, 1])
        one, other = U(tip_of[first]), U(tip_of[second])
        new = spins + vertex
        is_crossed = graph == _CROSSED
        has_frozen |= graph == _FROZEN
        of_one, of_other = U(earliest[one]), U(earliest[other])
        vertices.sides[vertex, 0] = of_one
        vertices.sides[vertex, 1] = of_other if is_crossed else new
        # A crossed vertex only swaps two tips. It joins the spare ones, which saves a branch.
        tip_of[first] = other if is_crossed else one
        tip_of[second] = one if is_crossed else other
        one, other = (spare, spare + U(1)) if is_crossed else (one, other)
        parents[new] = new
        joined = new if is_crossed else min(of_one, of_other)
        parents[new if is_crossed else max(of_one, of_other)] = joined
        far_one, far_other = U(other_tip[one]), U(other_tip[other])
        other_tip[far_one], other_tip[far_other] = far_other, far_one
        earliest[far_one] = earliest[far_other] = joined
        other_tip[one], other_tip[other] = other, one
        earliest[one] = earliest[other] = new
    for spin in range(spins):
        _unite(parents, spin, U(earliest[tip_of[spin]]))
    for vertex in range(U(count * has_frozen)):
        if vertices.graphs[vertex] >> 1 == _FROZEN:
            _unite(parents, U(vertices.sides[vertex, 0]), U(vertices.sides[vertex, 1]))


@kernel(inner=True)
def _insertion_rates(ends: Unsigned, weights: Real, labels: Unsigned) -> tuple[float, float]:
    """The total rates of inserting a vertex that splits a loop, and of inserting any other vertex.

    Each loop has two states. A vertex that splits a loop therefore doubles the weight, one that merges two
    loops halves it, and one that only rewires a loop keeps it.
    """
    kinds = U(len(weights))
    cells = U(len(ends)) // kinds
    splitting = other = 0.0
    for kind in range(kinds):
        parallel = antiparallel = 0
        for cell in range(cells):
            bond = cell * kinds + kind
            difference = labels[ends[bond, 0]] ^ labels[ends[bond, 1]]
            parallel += difference == 0
            antiparallel += difference == 1
        horizontal, crossed = weights[kind, 0], weights[kind, _CROSSED]
        apart = np.int64(cells) - parallel - antiparallel
        splitting += 2 * (horizontal * antiparallel + crossed * parallel)
        other += horizontal * parallel + crossed * antiparallel + (horizontal + crossed) * apart / 2
    return splitting, other


@kernel(inner=True)
def _add_balances(
    ends: Unsigned,
    breakups: Breakups,
    magnons: Unsigned,
    vertices: _Vertices,
    count: int,
    parents: Unsigned,
    beta: float,
    labels: Unsigned,
    balances: Real,
) -> None:
    """Add the control variates of this sweep.

    By detailed balance, the mean number of vertices of a class is beta times the rate of inserting one. The
    differences therefore have the mean zero, but they share most of the energy's noise. A spin's label is
    twice the number of its loop, plus its magnon.
    """
    spins = U(magnons.size)
    for spin in range(spins):
        parents[spin] = parents[parents[spin]]
        labels[spin] = U(2) * parents[spin] + magnons[spin]
    slices = 1 + int(_SLICES_PER_CANDIDATE * beta * breakups.rate / magnons.size)
    vertex = between_loops = U(0)
    for index in range(slices + 1):
        until = (index + 0.5) / slices
        while vertex < U(count) and vertices.times[vertex] < until:
            bond, graph = U(vertices.bonds[vertex]), U(vertices.graphs[vertex])
            first, second = U(ends[bond, 0]), U(ends[bond, 1])
            one, other = U(labels[first]), U(labels[second])
            parents[spins + vertex] = loop = parents[parents[spins + vertex]]
            is_crossed = graph >> U(1) == U(_CROSSED)
            after = other if is_crossed else U(2) * U(loop) + ((one ^ graph) & U(1))
            labels[first] = after
            labels[second] = one if is_crossed else after ^ U(1)
            between_loops += U((one ^ after) > U(1))
            vertex += U(1)
        if index < slices:
            splitting, rest = _insertion_rates(ends, breakups.weights, labels)
            balances[0] -= splitting / slices
            balances[1] -= rest / slices
    balances[0] += between_loops / beta
    balances[1] += (vertex - between_loops) / beta
    balances[2] -= count / beta
    for kind in range(len(breakups.weights)):
        balances[2] += breakups.weights[kind, _CROSSED] * (len(ends) // len(breakups.weights))


@kernel(inner=True)
def _flip_at_time_zero(
    model: VertexModel,
    magnons: Unsigned,
    parents: Unsigned,
    beta: float,
    random: Any,
    flips: Unsigned,
    work: Real,
) -> tuple[Any, float, float]:
    """Flip the clusters that cross time zero, by the heat bath.

    It returns the generator, and the mean and the variance of N over all flips. The second row of ``work``
    (2, spins) receives the mean of each spin's magnon.
    """
    spins = U(magnons.size)
    for spin in range(spins):
        parents[spin] = parents[parents[spin]]
        work[0, spin] = 0.0
        work[0, parents[spin]] += magnons[spin] - 0.5
    number, variance = spins / 2, 0.0
    for spin in range(spins):
        root = U(parents[spin])
        if root == spin:
            excess = work[0, spin]
            kept = -np.tanh(beta * model.h * excess) if model.h * excess else 0.0
            random, bits = next_random(random)
            flips[spin] = np.int64(bits >> U(11)) * 2.0**-52 > 1 + kept
            work[0, spin] = kept
            number += excess * kept
            variance += excess**2 * (1 - kept**2)
        work[1, spin] = 0.5 + (magnons[spin] - 0.5) * work[0, root]
        flips[spin] = flips[root]
        magnons[spin] ^= flips[spin]
    return random, number, variance


@kernel(inner=True)
def _flip_the_rest(
    vertices: _Vertices, count: int, parents: Unsigned, random: Any, flips: Unsigned, lines: WorldLines
) -> Any:
    """Flip each other cluster with the probability 1/2, as it has no moment, and list the new hops."""
    hops = U(0)
    for vertex in range(U(count)):
        segment = U(lines.magnons.size) + vertex
        random, bits = next_random(random)
        flips[segment] = bits >> U(63)
        flips[segment] = flips[parents[segment]]
        changes = flips[vertices.sides[vertex, 0]] ^ flips[vertices.sides[vertex, 1]]
        lines.times[hops] = vertices.times[vertex]
        lines.bonds[hops] = vertices.bonds[vertex]
        hops += U((vertices.graphs[vertex] ^ changes) & 1)
    lines.count[0] = hops
    return random


@kernel(inner=True)
def _measure(
    model: VertexModel,
    lines: WorldLines,
    beta: float,
    number: float,
    variance: float,
    means: Real,
    sums: Real,
) -> None:
    """Add the measurements of one sweep.

    With k hops and the mean e of the diagonal energy, H = e - k T and H^2 = (e - k T)^2 - k T^2.
    """
    magnons, hops = lines.magnons, lines.count[0]
    mean = diagonal_energy(model, magnons)
    x = y = z = 0.0
    for hop in range(U(hops)):
        bond = U(lines.bonds[hop])
        code = U(model.kinds[bond]) | U(HOP_TO_SECOND if magnons[model.ends[bond, 0]] else HOP_TO_FIRST)
        mean += (1 - lines.times[hop]) * move_magnon(model, magnons, bond)
        x += model.hops[code, 1]
        y += model.hops[code, 2]
        z += model.hops[code, 3]
    energy = mean - hops / beta
    add_measurements(sums, 1.0, (number, number**2 + variance, energy, energy**2 - hops / beta**2), (x, y, z))
    for site in range(model.sites):
        for spin in range(site, magnons.size, model.sites):
            sums[MEASURED + site] += means[spin]


@kernel()
def cluster_sweeps(
    model: VertexModel,
    breakups: Breakups,
    lines: WorldLines,
    beta: float,
    sweeps: int,
    sums: Real,
    balances: Real,
) -> tuple[int, int]:
    """Advance world lines in place. A sweep places all diagonal vertices anew, and flips every cluster.

    The lattice must have no sign. It returns the number of sweeps that were done, and the sum of their
    vertices. It stops early if the vertices of the next sweep might not fit in ``lines``.

    sums: as for ``sse_sweeps``. balances: (BALANCES,) gains control variates for the energy, and an empty
    array asks for none. They hold only at h = 0 and without frozen graphs. The first two have the mean zero,
    and the third has the mean of the energy.
    """
    spins, room = lines.magnons.size, lines.times.size
    if sums.size not in (0, MEASURED + model.sites) or spins != len(model.neighbours):
        raise ValueError(
            "cluster_sweeps: sums must have shape (MEASURED + sites,), and the lines fit the model"
        )
    if (
        lines.bonds.size != room
        or len(breakups.graphs) != len(breakups.aliases)
        or len(model.ends) % len(breakups.aliases)
    ):
        raise ValueError("cluster_sweeps: times and bonds must have one size, and the tables one length")
    if balances.size not in (0, BALANCES) or len(breakups.weights) != len(breakups.aliases):
        raise ValueError("cluster_sweeps: balances must have shape (BALANCES,), and the tables one length")
    most = int(beta * breakups.rate + 8 * (beta * breakups.rate) ** 0.5 + 24)
    no_sides = np.empty((0, 2), np.uint32)
    candidates = _Vertices(np.empty(most), np.zeros(most, np.uint32), np.empty(0, np.uint8), no_sides)
    vertices = _Vertices(
        np.empty(room), np.empty(room, np.uint32), np.empty(room, np.uint8), np.empty((room, 2), np.uint32)
    )
    strands = np.empty((3, 2 * spins + 2), np.uint32)
    parents = np.empty(spins + room, np.uint32)
    flips, work = np.empty(spins + room, np.uint8), np.empty((2, spins))
    cells = len(model.ends) // len(breakups.aliases)
    total = 0
    for sweep in range(sweeps):
        if lines.count[0] + most >= room:
            return sweep, total
        random = _draw_candidates(breakups, cells, beta, lines.random[0], candidates.times, candidates.bonds)
        random, count = _place_vertices(model, breakups, lines, candidates, random, vertices)
        _find_clusters(model.ends, vertices, count, strands, parents)
        if balances.size:
            labels = strands[0]  # which are no longer needed
            _add_balances(
                model.ends, breakups, lines.magnons, vertices, count, parents, beta, labels, balances
            )
        random, number, variance = _flip_at_time_zero(
            model, lines.magnons, parents, beta, random, flips, work
        )
        lines.random[0] = _flip_the_rest(vertices, count, parents, random, flips, lines)
        total += count
        if sums.size:
            _measure(model, lines, beta, number, variance, work[1], sums)
    return sweeps, total
