"""Designs a heat sink: a loop that moves a conducting material around one mesh, so that a heated plate stays cool.

The method is SIMP with the optimality criterion, after Bendsøe and Sigmund.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize

import octoform

Array = NDArray[np.float64]

TREES, REFINE = 8, 4
PIXELS = TREES << REFINE
SHARE = 0.3  # of the plate that may conduct
FILLER = 1e-3  # the conductivity of the rest
MOVE = 0.2  # the most that a density changes in a round


def plate() -> octoform.Mesh:
    """The unit square, with a sink in the middle of its left side."""
    line = np.linspace(0, 1, TREES + 1)
    points = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1).reshape(-1, 2)
    at = np.arange(len(points)).reshape(TREES + 1, TREES + 1)
    quads = np.stack([at[:-1, :-1], at[1:, :-1], at[1:, 1:], at[:-1, 1:]], axis=-1).reshape(-1, 4)
    return octoform.Mesh(points, {"quad": quads}, point_sets={"sink": at[0, TREES // 2 - 1 : TREES // 2 + 2]})


def smoothed(image: Array) -> Array:
    """Gives the design a least width, without which it would be a checkerboard."""
    return np.asarray(ndimage.gaussian_filter(image, 1))


def improved(design: Array, gains: Array) -> Array:
    """Moves material to where it gains most, and keeps its share."""

    def moved(log_price: float) -> Array:
        wanted: Array = design * np.sqrt(gains / np.exp(log_price))
        return wanted.clip(design - MOVE, design + MOVE).clip(1e-3, 1)

    return moved(optimize.brentq(lambda log_price: moved(log_price).mean() - SHARE, -50, 50))


def main(rounds: int = 50) -> list[float]:
    mesh, design = plate(), np.full((PIXELS, PIXELS), SHARE)
    centers = (np.moveaxis(np.indices(design.shape), 0, -1) + 0.5) / PIXELS
    solution, temperatures = None, []
    for _ in range(rounds):
        density = smoothed(design)
        case = {
            "mesh": {"refine": REFINE},
            "problem": {"degree": 1, "coefficient": octoform.Image(FILLER + (1 - FILLER) * density**3), "source": 1},
            "boundary": [{"on": "sink", "dirichlet": 0}],
        }
        solution = octoform.Solver(case, mesh=mesh).solve(guess=solution)
        # With a unit source the energy is the mean temperature, and its derivative by the conductivity is -|grad u|².
        temperatures.append(solution.summary["energy"])
        design = improved(design, smoothed(density**2 * (solution.gradients(centers) ** 2).sum(axis=-1)))

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    left.imshow(density.T, origin="lower", extent=(0, 1, 0, 1), cmap="Greys")
    right.semilogy(temperatures)
    right.set(xlabel="round", ylabel="mean temperature")
    figure.savefig("redesign.png")
    print(f"wrote redesign.png; the mean temperature fell from {temperatures[0]:.3g} to {temperatures[-1]:.3g}")
    return temperatures


if __name__ == "__main__":
    main()
