"""The messages that tell the user why the tori cannot answer."""

from ...lattice.gauge import has_sign
from ...lattice.network import Network
from ..common.singlets import find_singlets


def cause_of_failure(network: Network, h: float) -> str:
    """Why the tori fail for a connected network, and what else to try. Couplings and h share one unit."""
    if not network.dim:
        return "single precision cannot resolve the levels of a large molecule to within this T; raise T"
    if network.dim == 1:
        return (
            'the correlations along the chain are longer than the largest ring; use method="matrix-product"'
        )
    others = "" if has_sign(network) else '; method="monte-carlo" has its thermodynamics'
    if _is_made_of_singlets(network, h):
        return (
            "the model consists of coupled singlets, and the largest tori hold too few of them to agree on "
            f"their excitations{others}"
        )
    return (
        "the correlations reach beyond the largest torus, as in a cold frustrated magnet or in or near an "
        f"ordered phase{others}"
    )


def advice_for_spectra(network: Network, h: float) -> str:
    if _is_made_of_singlets(network, h):
        return ' When cold, method="linked-clusters" has their triplons.'
    return " For the spin waves of an ordered magnet, use SpinW or Sunny."


def _is_made_of_singlets(network: Network, h: float) -> bool:
    """Whether the strong bonds form molecules whose ground state has no moment, and a gap, in this field."""
    singlets = find_singlets(network)
    return singlets is not None and h < singlets.gap
