"""What the Python package adds to a solve, and what it takes to read a solution at many points. It must be installed."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import octoform

POINTS = 100_000
MESHES: dict[str, dict[str, Any]] = {
    "one tree": {"shape": "box", "refine": 5},
    "32,768 trees": {"shape": "box", "trees": [32] * 3},
    "curved tetrahedra": {"file": Path(__file__).parents[1] / "meshes/bracket.msh", "refine": 1},
}


def seconds(work: Callable[[], object]) -> str:
    """The best of three runs."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return f"{min(times):.2f}"


def main() -> None:
    print("| mesh | unknowns | solve with a formula | with a callable | values | gradients |\n|" + " --- |" * 6)
    for name, mesh in MESHES.items():
        case = {"mesh": mesh, "problem": {"source": 1}, "boundary": [{"dirichlet": 0}]}
        fields = ("2 + sin(x * y / 100)", lambda x, y, z: 2 + np.sin(x * y / 100))
        solves = [partial(octoform.solve, case, {"problem.coefficient": field}) for field in fields]
        solution = solves[0]()
        points = np.random.default_rng(0).choice(solution.centers, POINTS)
        readings = [partial(read, points) for read in (solution.values, solution.gradients)]
        times = " | ".join([*map(seconds, solves), *map(seconds, readings)])
        print(f"| {name} | {solution.summary['unknowns'] / 1e6:.2f} M | {times} |")


if __name__ == "__main__":
    main()
