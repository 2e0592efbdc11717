"""Exact against inexact BDDC, as the subdomains grow in size and in number.

Both work on the same subdomains. One factorises each, and the other gives each a multigrid cycle.
"""

import matplotlib.pyplot as plt

import octoform

METHODS = {"bddc-exact": "exact", "bddc-multigrid": "inexact"}
QUANTITIES = ("iterations", "seconds", "peak memory, MB")


def measure(subdomains: int, refine: int) -> list[list[float]]:
    """The quantities of each method, on a cube with so many `subdomains` along each edge."""
    case = {
        "mesh": {"shape": "box", "trees": [subdomains] * 3, "refine": refine},
        "problem": {"degree": 1, "source": 1},
        "boundary": [{"dirichlet": 0}],
        "solver": {"subdomains": subdomains**3},
    }
    return [
        [run["iterations"], run["setup_seconds"] + run["solve_seconds"], run["peak_bytes"] / 1e6]
        for run in octoform.compare(case, METHODS)
    ]


def main() -> None:
    sweeps = {
        "cells in each of 27 subdomains": {8**refine: measure(3, refine) for refine in (2, 3, 4)},
        "subdomains of 512 cells": {edge**3: measure(edge, 3) for edge in (3, 4, 5, 6)},
    }
    figure, rows = plt.subplots(2, 3, figsize=(10, 6), layout="constrained")
    for row, (varied, results) in zip(rows, sweeps.items()):
        for column, (axes, quantity) in enumerate(zip(row, QUANTITIES)):
            for index, name in enumerate(METHODS.values()):
                axes.semilogx(list(results), [runs[index][column] for runs in results.values()], "o-", label=name)
            axes.set(xlabel=varied, ylabel=quantity, ylim=(0, None))
            axes.set_xticks(list(results), map(str, results))
            axes.minorticks_off()
    rows[0, 0].legend()
    figure.savefig("exact_against_inexact.png")
    print("wrote exact_against_inexact.png")


if __name__ == "__main__":
    main()
