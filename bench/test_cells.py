"""What several sites in a cell cost, at the same number of spins."""

from references import supercell
from workloads import MODEL, best_time, iteration_time, one_solution

COPIES = (1, 2, 3, 4, 8)


def test_larger_cells(report):
    cases = [(supercell(MODEL, copies), (48 // copies, 48)) for copies in COPIES]
    measured = {
        "imaginary axis": [best_time(lambda: one_solution(mesh, model=model)) for model, mesh in cases],  # noqa: B023
        "real-axis iteration": [
            iteration_time(mesh, 1024, iterations=4, model=model) for model, mesh in cases
        ],
    }
    for name, seconds in measured.items():
        growth = ", ".join(f"{value / seconds[0]:.1f}" for value in seconds[1:])
        report(f"48 x 48 spins in cells of 2, 3, 4 and 8 sites, over 1: {name}", growth, "first <= 4")
