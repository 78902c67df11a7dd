"""The correlations of a chain in space and time, in units of the model's largest coupling."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Index, Real
from ...base.blas import serial_blas
from ...base.numerics import smooth_step
from ...base.threads import interruptible
from ...lattice.network import Network
from . import measure
from .blocks import Blocks, blocks_of
from .chain import Chain
from .cooling import node_betas
from .window import LightCone

#: The splitting of fourth order with the least error in nine layers: Omelyan, Mryglod and Folk, Comput. Phys.
#: Commun. 146, 188 (2002).
_XI = 0.1786178958448091
_LAMBDA = -0.2123418310626054
_CHI = -0.06626458266981849
_HALF = [_XI, (1 - 2 * _LAMBDA) / 2, _CHI, _LAMBDA]
LAYERS = [*_HALF, 1 - 2 * (_CHI + _XI), *_HALF[::-1]]
#: The spacing of the nodes, in ln beta.
_COOLING_SPACING = 0.4
_LONGEST_COOLING_STEP = 0.3
#: The bond dimension of the undisturbed chain, over that of the disturbed window.
_SHARE_OF_CHAIN = 0.8
#: The sweeps that restore the canonical form end when no Schmidt value changes by more than this.
_CANONICAL_TOLERANCE = 1e-6
_MOST_SWEEPS = 300
#: The fraction of Jz that adds to the speed of a front. It is pi / 2 - 1 for the Heisenberg chain.
_SPEED_OF_JZ = 0.6
#: Jz moves nothing by itself, so the speed stays below this multiple of the hopping.
_MOST_OVER_HOPPING = 2.2
#: Static correlations are followed until they have fallen by this factor.
_FAINT = 3e-4
_MOST_BLOCKS = 320


class Cooled(NamedTuple):
    chain: Chain
    row: Real  #: of ``measure``
    states: int


class Disturbance(NamedTuple):
    cooled: Cooled
    network: Network
    site: int
    charge: int  #: 1, -1 or 0 for b+, b or n
    step: float
    splits: int  #: of each step
    times: int


@interruptible
@serial_blas()
def cooled_chain(network: Network, T: float, h: float, states: int, cutoff: float) -> Cooled:
    """The thermal state of a chain, in canonical form and with complex tensors."""
    blocks = blocks_of(network, may_rotate=False)
    speed = max(network.coupling_sum / 2, 0.5)
    chain = Chain(blocks, h, int(_SHARE_OF_CHAIN * states), cutoff)
    betas = node_betas(float(np.hypot(speed, h / 2)), _COOLING_SPACING, 1 / T)
    for beta in [*betas[1:][betas[1:] < 1 / T], 1 / T]:
        chain.cool_to(beta, _LONGEST_COOLING_STEP / speed**0.5)
    pairs = [*range(0, len(blocks.sites), 2), *range(1, len(blocks.sites), 2)]
    for _ in range(_MOST_SWEEPS):
        before = chain.schmidt[0]
        for pair in pairs:
            chain.update(pair, np.eye(len(blocks.hamiltonians[pair]), dtype=chain.tensors[0].dtype))
        if (
            before.shape == chain.schmidt[0].shape
            and np.abs(before - chain.schmidt[0]).max() < _CANONICAL_TOLERANCE
        ):
            break
    row = measure.measure(chain, h, network.site_count, 1e-7)
    with np.errstate(all="ignore"):
        chain.tensors = [tensor.astype(complex) for tensor in chain.tensors]
    return Cooled(chain, row, states)


def reach(network: Network, blocks: Blocks, time: Real | float) -> Index:
    """How many blocks to either side a disturbance can have reached. Its front widens like time^(1/3)."""
    hopping = network.hopping_strengths
    rates = np.minimum(hopping + _SPEED_OF_JZ * np.abs(network.interactions), _MOST_OVER_HOPPING * hopping)
    cells = network.per_site(rates * np.abs(network.steps[:, 0])).max() * time
    front = cells * network.site_count * len(blocks.sites) / blocks.spins
    return np.ceil(front + 2 * np.cbrt(front) + 2).astype(int)


def _gates(blocks: Blocks, step: float) -> list[list[Complex]]:
    """The gates of each layer and pair. The field only adds a phase, which is applied later."""
    systems = [np.linalg.eigh(own) for own in blocks.hamiltonians]
    return [
        [states * np.exp(-1j * levels * share * step) @ states.conj().T for levels, states in systems]
        for share in LAYERS
    ]


@interruptible
@serial_blas()
def follow(task: Disturbance) -> Complex:
    """<A_(R,i)(t) B_site> with A = B+, as (cells, times, i). The cells R lie symmetrically around 0."""
    chain = task.cooled.chain.copy()
    blocks, sites, period = chain.blocks, task.network.site_count, len(chain.tensors)
    means = [task.cooled.row[measure.ON_SITES][own] for own in blocks.sites]
    origin = next(block for block, own in enumerate(blocks.sites) if task.site in own)
    spin = blocks.sites[origin].tolist().index(task.site)
    window = LightCone(chain, origin, spin, task.charge, means[origin][spin], task.cooled.states)

    def around(count: int) -> range:
        return range(origin - count, origin + count + 1)

    static = np.abs(window.overlaps(around(_MOST_BLOCKS), means))
    owners = np.repeat(
        np.arange(-_MOST_BLOCKS, _MOST_BLOCKS + 1),
        [means[block % period].size for block in around(_MOST_BLOCKS)],
    )
    tail = int(np.abs(owners[static >= _FAINT * static.max()]).max()) + period
    radii = reach(task.network, blocks, task.step * np.arange(task.times))
    span = around(max(tail, radii[-1] + tail // 2))
    cells, kinds = blocks.places(span, sites)
    cells -= blocks.cells[origin][spin]
    half = int(np.abs(cells).max())
    table = np.zeros((2 * half + 1, task.times, sites), complex)
    gates = _gates(blocks, task.step / task.splits)
    for time in range(task.times if static.max() > _FAINT**2 else 0):
        if time:
            window.cover(origin - radii[time], origin + radii[time] + 1)
            for layer, own in [*enumerate(gates)] * task.splits:
                window.apply(layer % 2, own)
        table[cells + half, time, kinds] = window.overlaps(span, means)
    return _faded(table, blocks.spins // sites, not task.charge) if tail > _MOST_BLOCKS else table


def _faded(table: Complex, period: int, may_order: bool) -> Complex:
    """Fade out correlations that reach beyond the table.

    A constant part of Sz's is a Bragg peak, and goes.
    """
    half = len(table) // 2
    cells = np.arange(-half, half + 1)
    if may_order:
        table = table - table[half + (half // period - 2) * period + cells % period]
    return table * (1 - smooth_step(2 * np.abs(cells) / half - 1))[:, None, None]
