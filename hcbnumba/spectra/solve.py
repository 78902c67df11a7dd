"""``solve``: the spectrum at one temperature and field."""

from collections.abc import Callable
from typing import Any

from ..base import checks
from ..base.errors import ConvergenceError, ValidityWarning, warn_accuracy
from ..base.executors import as_executor, mapper_of
from ..interface.point import Request
from ..interface.spectra import Iteration, Solved, SpectraRequest
from ..methods.caveats import caveats
from ..methods.table import WITH_UNCERTAIN_LINES, find_method, solve_spectra, spectral_method
from ..model import SpinModel, require_model
from .solution import Solution, require_solution

_MAX_ITER = 400
_MIXING = "anderson"


def solve(
    model: SpinModel,
    T: float,
    B: float | None = None,
    *,
    gap: float | None = None,
    method: str = "ladder",
    kmesh: Any = None,
    n_omega: int | None = None,
    omega_max: float | None = None,
    tol: float | None = None,
    max_iter: int = _MAX_ITER,
    mixing: str | float = _MIXING,
    initial: Solution | None = None,
    callback: Callable[[Iteration], Any] | None = None,
    progress: bool | None = None,
    resolution: float | None = None,
    executor: Any = None,
) -> Solution:
    """The spectrum at temperature T, in the field B or at the given gap.

    Parameters
    ----------
    model : SpinModel
        Its ``units`` are those of all energies here.
    T : float
        The temperature: in kelvin, or as an energy if the model's units are "natural". With a
        ``resolution`` it may be 0.
    B : float, optional
        The field along z, of either sign: in tesla, or as the Zeeman energy h if the units are "natural".
    gap : float, optional
        In place of B: the lowest energy of a magnon, which is negative below saturation.
    method : str
        Use "auto" to compare with experiment. It chooses among "clusters", "matrix-product",
        "linked-clusters" and "weak-bonds", which have S^zz and state their uncertainty. The default,
        "ladder", is the paper's approximation, and "full-ladder" and "hartree-fock" are its relatives. These
        three are the boson methods. An option that a method does not take is an error.
    kmesh : tuple of int, optional
        A fixed mesh for a boson method, which is a periodic cluster of that size. Without it the result is
        that of the infinite lattice.
    n_omega, omega_max : optional
        A fixed grid for a boson method, on which ``n_omega`` points span |omega| < ``omega_max``. Half of
        them are a margin against wrap-around, and the other half are centred on the band.
    tol : float, optional
        A boson method computes the density and the energy to ``tol``, which is 1e-4 by default. It computes
        line shapes to sqrt(tol) of their peak, where that is affordable. The other methods aim at this
        uncertainty of the line shapes, which is 0.05 by default.
    max_iter : int
        The most iterations of a boson method, summed over all grids that it tries.
    mixing : "anderson", "linear" or a weight in (0, 1]
        How a boson method mixes its iterates. "linear" is the paper's weight of 0.5.
    initial : Solution, optional
        A warm start for a boson method. It may have other conditions, couplings and grids.
    callback : callable, optional
        It is called with an ``Iteration`` after each iteration of a boson method.
    progress : bool, optional
        By default a bar appears after a few seconds.
    resolution : float
        The FWHM of the Gaussian with which all spectra are convolved. Every method needs it, except for the
        boson methods.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        It spreads the work of the methods that take a ``resolution``.

    Returns
    -------
    Solution
        The density and energy per spin, and the spectra at any momentum and energy.

    Raises
    ------
    ValueError
        For a bad argument, or a request beyond a limit of work.
    MemoryError
        For a grid that is too large.
    ConvergenceError
        If there is no physical solution, or the spectrum is not finite, negative or far off its sum rule.

    Examples
    --------
    >>> sol = hcb.solve(hcb.models.cs2cucl4(), T=1, B=9)
    >>> round(sol.density, 4)
    0.0268
    """
    require_model(model)
    T = checks.real_number("T", T)
    name, given = checks.field_or_gap(B, gap)
    value = checks.real_number(name, given)
    at = model.conditions(T, name, value)
    field = value if name == "B" else model.field(value)
    chosen = spectral_method(method)
    shape = find_method(method, model, kmesh, tol)[1]
    options = {
        "kmesh": shape,
        "n_omega": n_omega,
        "omega_max": omega_max,
        "tol": None if tol is None else checks.tolerance(tol),
        "max_iter": None if max_iter == _MAX_ITER else max_iter,
        "mixing": None if isinstance(mixing, str) and mixing == _MIXING else mixing,
        "callback": callback,
        "resolution": None if resolution is None else checks.positive_number("resolution", resolution),
    }
    assert chosen.spectra is not None
    chosen.refuse_other_options(chosen.spectra.options, **options, initial=initial, executor=executor)
    if T < 0 or (T == 0 and "resolution" not in chosen.spectra.options):
        advice = f"; T=0 needs {WITH_UNCERTAIN_LINES} and a resolution" if T == 0 else ""
        raise ValueError(f"T must be positive, got {T:g}{advice}")
    if "resolution" in chosen.spectra.options and resolution is None:
        raise ValueError(
            f'method="{method}" needs resolution=, the FWHM of a Gaussian in the unit of the model'
        )
    request = SpectraRequest(
        model,
        at,
        {key: option for key, option in options.items() if option is not None},
        mapper_of(as_executor(executor)),
        progress,
        None if initial is None else require_solution("initial", initial).sigma,
    )
    try:
        solved = solve_spectra(chosen, request)
    except ConvergenceError as error:
        if isinstance(error.last_iterate, Solved):
            error.last_iterate = Solution._of(method, T, field, error.last_iterate)
        raise
    if not chosen.states_uncertainty:  # the others have warned about their line shapes
        for text in caveats(chosen, [(Request(model, at, shape, chosen.default_tol, {}), solved.point)]):
            warn_accuracy(text, ValidityWarning)
    return Solution._of(solved.point.method_used or method, T, field, solved)
