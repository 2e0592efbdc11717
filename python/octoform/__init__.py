"""High-order finite elements for diffusion and elasticity on adaptive forests of octrees.

>>> import octoform
>>> case = {
...     "mesh": {"shape": "box", "upper": [1, 1], "refine": 3},
...     "problem": {"source": lambda x, y, z: 2 + 0 * x},
...     "boundary": [{"on": ["xmin", "xmax"], "dirichlet": 0}],
... }
>>> octoform.solve(case).values([[0.5, 0.3]]).round(6)
array([0.25])
"""

from . import _native
from ._jobs import Effective, Modes, compare, homogenize, modes, solve, steps
from ._mesh import Mesh
from ._solution import Estimate, Solution
from ._solver import Solver
from ._values import Image
from .errors import (
    ConvergenceWarning,
    Error,
    FieldError,
    InputError,
    InternalError,
    MemoryLimitError,
    MeshError,
    Note,
    SingularError,
    WriteError,
)

__version__: str = _native.VERSION
HAS_MPI: bool = _native.HAS_MPI

__all__ = [
    "HAS_MPI",
    "ConvergenceWarning",
    "Effective",
    "Error",
    "Estimate",
    "FieldError",
    "Image",
    "InputError",
    "InternalError",
    "MemoryLimitError",
    "Mesh",
    "MeshError",
    "Modes",
    "Note",
    "SingularError",
    "Solution",
    "Solver",
    "WriteError",
    "compare",
    "homogenize",
    "modes",
    "solve",
    "steps",
]
