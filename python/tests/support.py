"""What the tests share."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

PROJECT = Path(__file__).resolve().parents[2]


def box(dimension=2, refine=3, **problem):
    """The unit square or cube, held at zero all round."""
    return {
        "mesh": {"shape": "box", "upper": [1] * dimension, "refine": refine},
        "problem": {"source": 1, **problem},
        "boundary": [{"dirichlet": 0}],
    }


def bar(dimension=3):
    """Pulled along x with a stress of 3, and free to contract."""
    held = [["free"] * axis + [0] + ["free"] * (dimension - axis - 1) for axis in range(dimension)]
    return {
        "mesh": {"shape": "box", "upper": [1] * dimension, "refine": 1},
        "problem": {"equation": "elasticity", "young": 10, "poisson": 0.25},
        "boundary": [
            *({"on": f"{'xyz'[axis]}min", "dirichlet": held[axis]} for axis in range(dimension)),
            {"on": "xmax", "traction": [3] + [0] * (dimension - 1)},
        ],
        "solver": {"rtol": 1e-12},
    }


def scattered(count, dimension):
    return np.random.default_rng(0).random((count, dimension))


def command(*words):
    return subprocess.run(
        [sys.executable, "-m", "octoform", *map(str, words)], capture_output=True, text=True, check=False
    )


def answer(*words):
    done = command(*words, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
