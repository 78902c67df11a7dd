"""The stochastic series expansion of hard-core bosons, with directed loops.

See Syljuasen and Sandvik, Phys. Rev. E 66, 046701 (2002). A vertex has the legs 0 and 1 before it, on the
first and the second spin of its bond, and 2 and 3 after it. Its code is 16 times the kind of its bond, plus a
bit for each leg that holds a magnon.
"""

from typing import Any, NamedTuple

import numpy as np

from ._jit import Index, Real, kernel
from ._random import U, Unsigned, below, next_random

#: The code of a slot without a vertex.
EMPTY = 0xFFFF
#: The legs of a vertex at which a magnon hops to the second spin of its bond.
HOP_TO_SECOND = 0b1001
#: The legs of a vertex at which a magnon hops to the first spin.
HOP_TO_FIRST = 0b0110
#: What a sweep adds to ``sums``, each times the cosine of its phase: 1, the magnons N and N^2, the energy H
#: and H^2, and the nine products of the distances that all magnons have hopped. N of each site follows.
MEASURED = 14
#: The bit of a link that passes time zero, and the bits of its leg.
_WRAPS = 2**31
_LEG = _WRAPS - 1
#: The loops of this many replicas can be interleaved.
REPLICAS = 4
#: What the loops of a replica keep: the leg at which the open one began, the number of magnons N, the loops
#: to go, the range of the replica's legs, the vertices passed, and the sums of N and N^2 after each loop.
_COLUMNS = 8
_TAIL, _MAGNONS, _LOOPS_LEFT, _FIRST_LEG, _LEGS, _PASSED, _SUM, _SQUARES = range(_COLUMNS)


class VertexModel(NamedTuple):
    """A finite lattice in a field."""

    ends: Unsigned  #: (bonds, 2) uint32
    kinds: Unsigned  #: (bonds,) uint16, 16 times the kind of each
    weights: Real  #: (codes,) of the vertices
    exits: Unsigned  #: (4 codes, 4) uint32: a loop takes the first exit whose entry is above 31 random bits
    #: (codes, 4): the phase of a vertex, and the three components of the hop in it.
    hops: Real
    neighbours: Unsigned  #: (spins, most) uint32
    interactions: Real  #: (spins, most) Jz with each neighbour; 0 where there is none
    h: float
    polarised: float  #: the sum of Jz / 4 over the bonds, from which energies count
    sites: int  #: of a cell; spin i is site i mod this


class _Graph(NamedTuple):
    """The vertices of all replicas, linked for the loops."""

    codes: Unsigned  #: (vertices,) uint16
    links: Unsigned  #: (4 vertices,) uint32, the leg that each leg is joined to
    last: Unsigned  #: (spins,) uint32, scratch


class Configuration(NamedTuple):
    magnons: Unsigned  #: (spins,) uint8, at time zero
    codes: Unsigned  #: (slots,) uint16
    bonds: Unsigned  #: (slots,) uint32
    random: Unsigned  #: (1,) uint64, the state of the generator


@kernel(inner=True)
def _diagonal_update(model: VertexModel, state: Configuration, beta: float, vertices: int) -> int:
    """Insert and remove vertices that move no magnon. Returns the new number of vertices."""
    magnons, codes, bonds = state.magnons, state.codes, state.bonds
    ends, kinds, weights = model.ends, model.kinds, model.weights
    random = state.random[0]
    scale = beta * len(ends)
    free = codes.size - vertices
    for slot in range(U(codes.size)):
        random, bits = next_random(random)
        chance = int(bits & U(0xFFFFFFFF)) * 2.0**-32
        code = U(codes[slot])
        is_empty = code == U(EMPTY)
        # Random outcomes would defeat the processor's prediction of branches, so all cases take one path.
        bond = below(bits, len(ends)) if is_empty else U(bonds[slot])
        first, second = U(ends[bond, 0]), U(ends[bond, 1])
        before = U(magnons[first]) | U(magnons[second]) << U(1)
        diagonal = U(kinds[bond]) | before * U(5)
        rate = scale * weights[diagonal]
        inserts = is_empty & (chance * free < rate)
        removes = (code == diagonal) & (chance * rate < free + 1)
        moves = np.uint8((not is_empty) & (code != diagonal))
        codes[slot] = diagonal if inserts else (U(EMPTY) if removes else code)
        bonds[slot] = bond
        free += int(removes) - int(inserts)
        magnons[first] ^= moves
        magnons[second] ^= moves
    state.random[0] = random
    return codes.size - free


@kernel(inner=True)
def _link(model: VertexModel, state: Configuration, first_vertex: Any, slots: Unsigned, graph: _Graph) -> int:
    """List the slots of the vertices, and join each leg to the next one on its spin.

    The vertices are numbered from ``first_vertex``, and the legs of vertex v are 4 v to 4 v + 3. Beyond them
    ``graph.links`` receives the first leg on each spin. Returns the number of vertices.
    """
    links, last = graph.links, graph.last
    count = U(0)
    for slot in range(U(state.codes.size)):
        slots[count] = slot
        count += U(state.codes[slot] != EMPTY)
    heads = U(4) * (first_vertex + count)
    for spin in range(U(last.size)):
        last[spin] = links[heads + spin] = heads + spin
    for vertex in range(count):
        bond = U(state.bonds[slots[vertex]])
        graph.codes[first_vertex + vertex] = state.codes[slots[vertex]]
        for side in range(U(2)):
            spin, leg = U(model.ends[bond, side]), U(4) * (first_vertex + vertex) + side
            links[leg] = last[spin]
            links[last[spin]] = leg
            last[spin] = leg + U(2)
    for spin in range(U(last.size)):
        first = links[heads + spin]
        links[last[spin]] = first | _WRAPS
        links[first] = last[spin] | _WRAPS
    return int(count)


@kernel(inner=True)
def _unlink(state: Configuration, first_vertex: Any, vertices: int, slots: Unsigned, graph: _Graph) -> None:
    """Copy the changes that the loops made back to the state. A spin without a vertex is drawn anew."""
    random = state.random[0]
    heads = U(4) * (first_vertex + U(vertices))
    for vertex in range(U(vertices)):
        state.codes[slots[vertex]] = graph.codes[first_vertex + vertex]
    for spin in range(U(state.magnons.size)):
        random, bits = next_random(random)
        leg = U(graph.links[heads + spin] & _LEG)
        code = bits >> U(60) if leg >= heads else U(graph.codes[leg >> U(2)])
        state.magnons[spin] = code >> (leg & U(3)) & U(1)
    state.random[0] = random


@kernel(inline=True)
def _link_length(leg: Any, other: Any, vertices: int) -> int:
    """The number of vertices between two linked legs, which measures the imaginary time between them."""
    ahead = np.int64(other >> U(2)) - np.int64(leg >> U(2))
    steps = ahead if leg & U(2) else -ahead
    return int(steps if steps > 0 else steps + vertices)


@kernel(inline=True)
def _pass_vertex(exits: Unsigned, codes: Unsigned, leg: Any, bits: Any) -> tuple[Any, Any]:
    """Enter at this leg, and flip it and an exit. Returns that exit, and the magnon that it now holds."""
    chance = np.uint32(bits >> U(33))
    vertex, entrance = leg >> U(2), leg & U(3)
    code = U(codes[vertex])
    row = code << U(2) | entrance
    way = U(chance >= exits[row, 0]) + U(chance >= exits[row, 1]) + U(chance >= exits[row, 2])
    code ^= (U(1) << entrance) ^ (U(1) << way)
    codes[vertex] = code
    return leg - entrance + way, code >> way & U(1)


@kernel(inline=True)
def _step(exits: Unsigned, graph: _Graph, walker: Index, head: Any, random: Any) -> tuple[Any, Any]:
    """Pass one vertex, and start a new loop if this one has closed. Returns the head and the generator."""
    if not walker[_LOOPS_LEFT]:
        return head, random
    random, bits = next_random(random)
    out, magnon = _pass_vertex(exits, graph.codes, head, bits)
    link, tail = U(graph.links[out]), U(walker[_TAIL])
    head = link & U(_LEG)
    if (link >= U(_WRAPS)) & (out != tail):
        walker[_MAGNONS] += 2 * np.int64(magnon) - 1
    walker[_PASSED] += 1
    if (out != tail) & (head != tail):
        return head, random
    walker[_SUM] += walker[_MAGNONS]
    walker[_SQUARES] += walker[_MAGNONS] ** 2
    walker[_LOOPS_LEFT] -= 1
    return _open_loop(walker, random)


@kernel(inline=True)
def _open_loop(walker: Index, random: Any) -> tuple[Any, Any]:
    random, bits = next_random(random)
    head = U(walker[_FIRST_LEG]) + below(bits, walker[_LEGS])
    walker[_TAIL] = head
    return head, random


@kernel(inner=True)
def _loop_update(exits: Unsigned, graph: _Graph, walkers: Index, random: Any) -> Any:
    """The loops of all replicas, one step of each in turn, so that none waits for its memory.

    The turns are written out. In a loop over them, the processor makes each load wait for the last store.
    """
    a, b, c, d = walkers[0], walkers[1], walkers[2], walkers[3]
    at_a, random = _open_loop(a, random)
    at_b, random = _open_loop(b, random)
    at_c, random = _open_loop(c, random)
    at_d, random = _open_loop(d, random)
    while a[_LOOPS_LEFT] | b[_LOOPS_LEFT] | c[_LOOPS_LEFT] | d[_LOOPS_LEFT]:
        at_a, random = _step(exits, graph, a, at_a, random)
        at_b, random = _step(exits, graph, b, at_b, random)
        at_c, random = _step(exits, graph, c, at_c, random)
        at_d, random = _step(exits, graph, d, at_d, random)
    return random


@kernel(inline=True)
def _local_energy(model: VertexModel, magnons: Unsigned, spin: Any) -> float:
    """What a magnon on this spin adds through Jz."""
    energy = 0.0
    for link in range(U(model.neighbours.shape[1])):
        energy += model.interactions[spin, link] * (magnons[model.neighbours[spin, link]] - 0.5)
    return energy


@kernel(inner=True)
def _count(magnons: Unsigned, first: int, step: int) -> int:
    count = 0
    for spin in range(U(first), U(magnons.size), U(step)):
        count += magnons[spin]
    return count


@kernel(inner=True)
def diagonal_energy(model: VertexModel, magnons: Unsigned) -> float:
    """The diagonal energy of a configuration, counted from that of the polarised state."""
    energy = 0.0
    for spin in range(U(magnons.size)):
        energy += (magnons[spin] - 0.5) * _local_energy(model, magnons, spin) / 2
    return energy + model.h * _count(magnons, 0, 1) - model.polarised


@kernel(inline=True)
def move_magnon(model: VertexModel, magnons: Unsigned, bond: Any) -> float:
    """Move a magnon along this bond, and return the change of the diagonal energy."""
    change = 0.0
    for side in range(U(2)):
        spin = U(model.ends[bond, side])
        change += (1.0 - 2.0 * magnons[spin]) * _local_energy(model, magnons, spin)
        magnons[spin] ^= 1
    return change


@kernel(inner=True)
def add_measurements(sums: Real, sign: float, moments: Any, distances: Any) -> None:
    """Add the four ``moments`` N, N^2, H and H^2, and the products of the three ``distances``."""
    sums[0] += sign
    for index in range(4):
        sums[1 + index] += sign * moments[index]
    for index in range(9):
        sums[5 + index] += sign * distances[index // 3] * distances[index % 3]


@kernel(inner=True)
def _measure(
    model: VertexModel,
    state: Configuration,
    slots: Unsigned,
    vertices: int,
    beta: float,
    hopping: Unsigned,
    sums: Real,
) -> None:
    """Add the measurements of one sweep.

    With k hops, and the diagonal energy e_p of the n + 1 states between the vertices,

    H = <e> - k T,    H^2 = [(sum e)^2 + sum e^2] / ((n + 1)(n + 2)) - 2 <e> k T + k (k - 1) T^2.

    The length of the series would give the same means, with the noise of its constant on top.
    """
    magnons = state.magnons
    count = float(_count(magnons, 0, 1))
    energy = diagonal_energy(model, magnons)
    hops = U(0)
    for vertex in range(U(vertices)):
        code = state.codes[slots[vertex]]
        hopping[hops] = vertex
        hops += U((code ^ code >> 2) & 1)
    total = squares = phase = x = y = z = 0.0
    previous = -1
    for hop in range(hops):
        vertex = int(hopping[hop])
        slot = slots[vertex]
        total += (vertex - previous) * energy
        squares += (vertex - previous) * energy**2
        previous = vertex
        code = state.codes[slot]
        energy += move_magnon(model, magnons, U(state.bonds[slot]))
        phase += model.hops[code, 0]
        x += model.hops[code, 1]
        y += model.hops[code, 2]
        z += model.hops[code, 3]
    total += (vertices - previous) * energy
    squares += (vertices - previous) * energy**2
    mean, kinetic = total / (vertices + 1), hops / beta
    second = (
        (total**2 + squares) / ((vertices + 1.0) * (vertices + 2.0))
        - 2 * mean * kinetic
        + kinetic * (kinetic - 1 / beta)
    )
    sign = np.cos(phase)
    add_measurements(sums, sign, (count, count**2, mean - kinetic, second), (x, y, z))
    for site in range(model.sites):
        sums[MEASURED + site] += sign * _count(magnons, site, model.sites)


@kernel(inner=True, allocates=True)
def _empty_graph(vertices: int, spins: int) -> _Graph:
    return _Graph(
        np.empty(vertices, np.uint16), np.empty(4 * vertices, np.uint32), np.empty(spins, np.uint32)
    )


@kernel()
def sse_replica_sweeps(
    model: VertexModel,
    states: Configuration,
    beta: float,
    sweeps: int,
    loops: int,
    has_sign: bool,
    sums: Real,
) -> tuple[int, int]:
    """``sse_sweeps`` for up to four replicas. Their arrays other than ``random`` have a further first axis.

    Their loops are interleaved, which makes each faster. Every replica adds its measurements. Unless the
    lattice ``has_sign``, N and N^2 are means over the states after each loop.
    """
    replicas, spins = states.magnons.shape
    if sums.size not in (0, MEASURED + model.sites) or spins != len(model.neighbours):
        raise ValueError("sse_sweeps: sums must have shape (MEASURED + sites,), and the state fit the model")
    if replicas > REPLICAS:
        raise ValueError("sse_replica_sweeps: there must be at most four replicas")
    room = states.codes.shape[1] + 1 + spins // 4
    if (
        len(states.codes) != replicas
        or states.bonds.shape != states.codes.shape
        or 4 * replicas * room > _LEG
    ):
        raise ValueError("sse_sweeps: codes and bonds must have one shape, with fewer than 2^29 slots")
    slots, hopping = np.empty((replicas, room), np.uint32), np.empty(room, np.uint32)
    graph = _empty_graph(replicas * room, spins)
    walkers, vertices = np.zeros((REPLICAS, _COLUMNS), np.int64), np.zeros(replicas, np.int64)
    for replica in range(replicas):
        for code in states.codes[replica]:
            vertices[replica] += code != EMPTY
    total = passed = 0
    for _ in range(sweeps):
        for replica in range(replicas):
            state = _replica(states, replica)
            vertices[replica] = count = _diagonal_update(model, state, beta, vertices[replica])
            _link(model, state, U(replica * room), slots[replica], graph)
            total += count
            walkers[replica, _MAGNONS] = magnons = _count(state.magnons, 0, 1)
            walkers[replica, _LOOPS_LEFT] = loops * (count > 0)
            walkers[replica, _FIRST_LEG] = 4 * replica * room
            walkers[replica, _LEGS] = 4 * count
            if sums.size:
                _measure(model, state, slots[replica], count, beta, hopping, sums)
                if not has_sign and loops * count:  # the means over the loops take their place
                    sums[1] -= magnons
                    sums[2] -= float(magnons) ** 2
        states.random[0] = _loop_update(model.exits, graph, walkers, states.random[0])
        for replica in range(replicas):
            _unlink(_replica(states, replica), U(replica * room), vertices[replica], slots[replica], graph)
    for replica in range(replicas):
        passed += walkers[replica, _PASSED]
        if sums.size and not has_sign and loops:
            sums[1] += walkers[replica, _SUM] / loops
            sums[2] += walkers[replica, _SQUARES] / loops
    return total, passed


@kernel(inner=True, allocates=True)
def _replica(states: Configuration, index: int) -> Configuration:
    return Configuration(states.magnons[index], states.codes[index], states.bonds[index], states.random)


@kernel()
def sse_sweeps(
    model: VertexModel, state: Configuration, beta: float, sweeps: int, loops: int, sums: Real
) -> tuple[int, int]:
    """Advance a configuration in place. A sweep is one diagonal update and this many ``loops``.

    sums: (MEASURED + sites,) gains the measurements of each sweep; an empty one asks for none.
    Returns the sum over the sweeps of the number of vertices, and of the vertices that loops have passed.
    """
    magnons, codes, bonds, random = state
    alone = Configuration(magnons.reshape(1, -1), codes.reshape(1, -1), bonds.reshape(1, -1), random)
    return sse_replica_sweeps(model, alone, beta, sweeps, loops, True, sums)


@kernel()
def loop_susceptibility(model: VertexModel, state: Configuration, beta: float, loops: int) -> float:
    """An estimate of int_0^beta sum_x <b_x(tau) b+_0> dtau, for a lattice without a sign.

    The two ends of a loop are b and b+, and they visit each pair of links in proportion to that correlation.
    The integral is therefore the mean of a loop's length in imaginary time, times the length of its first
    link. Only the generator of ``state`` changes.
    """
    spins = state.magnons.size
    if spins != len(model.neighbours) or loops < 1:
        raise ValueError("loop_susceptibility: the state must fit the model, and loops be positive")
    room = state.codes.size + 1 + spins // 4
    graph = _empty_graph(room, spins)
    vertices = _link(model, state, U(0), np.empty(room, np.uint32), graph)
    random = state.random[0]
    lengths = 0.0
    for _ in range(loops * (vertices > 0)):
        random, bits = next_random(random)
        start = leg = below(bits, 4 * vertices)
        length = 0
        while True:
            random, bits = next_random(random)
            out = _pass_vertex(model.exits, graph.codes, leg, bits)[0]
            leg = U(graph.links[out] & _LEG)
            length += _link_length(out, leg, vertices)
            if (out == start) | (leg == start):
                break
        lengths += float(length) * _link_length(start, U(graph.links[start] & _LEG), vertices)
    state.random[0] = random
    return beta * lengths / (loops * max(vertices, 1) * spins)
