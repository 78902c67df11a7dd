"""Traces of the powers of the Hamiltonian of small clusters, which give the high-temperature series."""

import numpy as np
from numba import prange

from ._jit import ROWS, Complex, Index, Real, Worker, kernel, scratch
from ._lanes import WIDTH, load, multiply_parts, store, zero
from .connected_sets import Graphs

_MOST_GRAPH_SPINS = 16
#: Elements of lanes in a row of the states that H is applied to. With one, each sum would wait for the last.
_ELEMENTS = 2


@kernel(inner=True)
def _apply(
    counts: Index, targets: Index, amplitudes: Complex, states: int, is_real: bool, x: Real, y: Real
) -> None:
    """y = H x. Real states fill both parts of an element."""
    for row in range(states):
        first = second = zero(x)
        if is_real:
            for hop in range(counts[row]):
                first += load(x, targets[row, hop]) * amplitudes[row, hop].real
                second += load(x, targets[row, hop] + 1) * amplitudes[row, hop].real
        else:
            for hop in range(counts[row]):
                first += load(x, targets[row, hop]) * amplitudes[row, hop]
                second += load(x, targets[row, hop] + 1) * amplitudes[row, hop]
        store(y, _ELEMENTS * row, first)
        store(y, _ELEMENTS * row + 1, second)


@kernel(inner=True)
def _overlaps(x: Real, y: Real, states: int, out: Real, power: int) -> None:
    """Store <x|y> for this power of H and <y|y> for the next one, lane by lane."""
    for element in range(_ELEMENTS):
        mixed = square = zero(x)
        for row in range(element, _ELEMENTS * states, _ELEMENTS):
            mixed += multiply_parts(load(x, row), load(y, row))
            square += multiply_parts(load(y, row), load(y, row))
        store(out, _ELEMENTS * power + element, mixed)
        store(out, _ELEMENTS * (power + 1) + element, square)


@kernel()
def _traces_of_share(
    graphs: Graphs, hoppings: Complex, interactions: Real, out: Real, worker: Worker, workers: int
) -> None:
    count, spins, _ = graphs.shape
    _, sectors, operators, powers = out.shape
    is_real = True
    for hopping in hoppings:
        is_real &= hopping.imag == 0
    lanes = _ELEMENTS * ROWS
    at_once = lanes if is_real else lanes // 2

    rank = np.zeros(1 << spins, np.int64)
    dimensions = np.zeros(spins + 1, np.int64)
    basis = np.zeros((spins + 1, 1 << spins), np.int64)
    for state in range(1 << spins):
        magnons = 0
        for spin in range(spins):
            magnons += state >> spin & 1
        rank[state] = dimensions[magnons]
        basis[magnons, rank[state]] = state
        dimensions[magnons] += 1
    largest = dimensions[spins // 2]
    counts = np.zeros(largest, np.int64)
    targets = np.zeros((largest, spins * spins // 4 + 1), np.int64)
    amplitudes = np.zeros(targets.shape, np.complex128)
    links = np.zeros((spins * spins, 2), np.int64)
    x, y = scratch(_ELEMENTS * largest), scratch(_ELEMENTS * largest)
    diagonal = scratch(_ELEMENTS * (powers + 1))

    for number in range(worker, count, workers):
        graph = graphs[number]
        bonds = 0
        for i in range(spins):
            for j in range(i):
                if graph[i, j]:
                    links[bonds, 0], links[bonds, 1] = i, j
                    bonds += 1
        for magnons in range(sectors):
            states = dimensions[magnons]
            for row in range(states):
                state = basis[magnons, row]
                energy = 0.0
                counts[row] = 1
                for bond in range(bonds):
                    i, j = links[bond, 0], links[bond, 1]
                    if (state >> i ^ state >> j) & 1:
                        kind = graph[i, j] if state >> i & 1 else graph[j, i]
                        energy -= interactions[kind] / 2
                        targets[row, counts[row]] = _ELEMENTS * rank[state ^ (1 << i | 1 << j)]
                        amplitudes[row, counts[row]] = hoppings[kind]
                        counts[row] += hoppings[kind] != 0
                targets[row, 0] = _ELEMENTS * row
                amplitudes[row, 0] = energy

            for start in range(0, states, at_once):
                for entry in range(lanes * states):
                    x[entry] = 0.0
                for column in range(min(at_once, states - start)):
                    lane = column if is_real else column % WIDTH + column // WIDTH * ROWS
                    x[lanes * (start + column) + lane] = 1.0
                for lane in range(lanes):
                    diagonal[lane] = 1.0 if is_real or lane % ROWS < WIDTH else 0.0
                for power in range(1, powers, 2):
                    _apply(counts, targets, amplitudes, states, is_real, x, y)
                    _overlaps(x, y, states, diagonal, power)
                    x, y = y, x
                for lane in range(lanes):
                    column = lane if is_real else lane % WIDTH + lane // ROWS * WIDTH
                    if start + column >= states:
                        continue
                    for power in range(powers):
                        out[number, magnons, 0, power] += diagonal[lanes * power + lane]
                    for spin in range(spins if operators > 1 else 0):
                        if basis[magnons, start + column] >> spin & 1:
                            for power in range(powers):
                                out[number, magnons, 1 + graph[spin, spin], power] += diagonal[
                                    lanes * power + lane
                                ]


@kernel(parallel=True)
def add_traces(graphs: Graphs, hoppings: Complex, interactions: Real, out: Real, workers: int) -> None:
    """Add Tr(O H^k) among the states with p magnons to out[graph, p, O, k].

    H = sum_(a != b) hoppings[kind] b+_a b_b + sum_(a < b) interactions[kind] (Sz_a Sz_b - 1/4), with
    kind = graphs[graph, a, b]. The first O is 1, and any others count the magnons on the sites of a colour.
    graphs: (count, n, n), with n <= 16. out: (count, up to n + 1, 1 or 1 + colours, powers).
    """
    count, spins, _ = graphs.shape
    if graphs.shape[2] != spins or spins > _MOST_GRAPH_SPINS or len(out) != count or out.shape[1] > spins + 1:
        raise ValueError("add_traces: the shapes must be (count, n, n) and (count, at most n + 1, ...)")
    if hoppings.size != interactions.size:
        raise ValueError("add_traces: hoppings and interactions must have one entry for each kind")
    for worker in prange(workers):
        _traces_of_share(graphs, hoppings, interactions, out, np.int64(worker), workers)
