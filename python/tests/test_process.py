"""Threads, signals, child processes and ranks. The time limits only turn a hang into a failure."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import box

import octoform

LIMIT = 300


def script(text, launcher=()):
    environment = os.environ | {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    words = [*launcher, sys.executable, "-c", f"import octoform\ncase = {box(refine=4)}\n{text}"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=LIMIT, env=environment, check=False)
    assert done.returncode == 0, done.stderr
    return done


def test_ctrl_c_from_another_thread_ends_a_run_that_would_take_days(tmp_path):
    """The thread can only send it if the solve has released the interpreter's lock."""
    has_started = threading.Event()

    def interrupt():
        has_started.wait(LIMIT)
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()

    threading.Thread(target=interrupt).start()
    time = {"end": 1e10, "step": 1, "initial": lambda x, y, z: has_started.set() or 0}
    with pytest.raises(KeyboardInterrupt):
        octoform.solve(box(), {"time": time})
    assert octoform.solve(box()).converged


def test_a_solver_serves_on_after_ctrl_c():
    solver = octoform.Solver(box())
    has_returned = threading.Event()

    def source(x, y, z):
        if not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))
        has_returned.wait(LIMIT)
        raise RuntimeError("a late failure of abandoned work")

    sent = []
    with pytest.raises(KeyboardInterrupt):
        solver.solve(source)
    has_returned.set()
    for _ in range(3):
        assert solver.solve().summary["energy"] == pytest.approx(octoform.solve(box()).summary["energy"])


def test_threads_share_a_solver_and_keep_their_own_exceptions():
    solver = octoform.Solver(box(refine=4))
    unit = solver.solve().summary["energy"]

    def energy(load):
        try:
            return solver.solve(lambda x, y, z: load if load % 3 else 1 / 0).summary["energy"]
        except ZeroDivisionError:
            return 0

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(energy, range(24))) == pytest.approx([unit * n**2 if n % 3 else 0 for n in range(24)])


def test_the_threads_are_those_asked_for():
    assert [octoform.solve(box(), threads=count).summary["threads"] for count in (1, 3, 1)] == [1, 3, 1]
    with pytest.raises(octoform.InputError, match="threads"):
        octoform.solve(box(), threads=0)


def test_a_pool_of_forked_processes_sweeps_and_hands_back_errors():
    script("""
import multiprocessing, pickle
def energy(source):
    return octoform.solve(case, {"problem.source": source}, mesh=None).summary["energy"]
unit = energy(1)
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map(energy, [2, 4]) == [4 * unit, 16 * unit]
    try:
        pool.map(energy, ["q"])
    except octoform.InputError:
        raise SystemExit(0)
raise SystemExit(1)
""")


@pytest.mark.skipif(not octoform.HAS_MPI, reason="built without MPI")
def test_ranks_of_mpi4py_give_the_bits_of_one_and_fail_together():
    launcher = ["mpirun", "--oversubscribe", "--mca", "mpi_yield_when_idle", "1", "-n", "3"]
    script(
        """
from mpi4py import MPI
settings = {"solver.subdomains": 6, "problem.source": lambda x, y, z: x, "adapt.cycles": 2}
alone = octoform.solve(case, settings)
for comm in (MPI.COMM_WORLD, MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank // 2)):
    together = octoform.solve(case, settings, comm=comm, threads=1)
    assert together.summary["ranks"] == comm.size and together.summary["energy"] == alone.summary["energy"]
    points = [[0.1, 0.1], [0.9, 0.9]]
    assert (together.values(points) == alone.values(points)).all()
    assert comm.allreduce(len(together.centers)) == len(alone.centers)

comm = MPI.COMM_WORLD
def source(x, y, z):
    return 1 / (comm.rank - 1)
for settings, own in (({"problem.source": source}, ZeroDivisionError), ({"problem.source": 1j if comm.rank == 1 else 1}, octoform.InputError)):
    try:
        octoform.solve(case, settings, comm=comm)
        raise SystemExit(1)
    except own if comm.rank == 1 else octoform.InputError:
        pass
spread = octoform.Solver(case, comm=comm).solve(2)
for wrong in (
    lambda: spread.values(spread.centers),
    lambda: octoform.solve(case, {"problem.source": spread}, comm=comm),
    lambda: octoform.solve(case, comm=comm, threads=2),
):
    try:
        wrong()
        raise SystemExit(1)
    except octoform.InputError:
        pass
assert comm.allreduce(octoform.solve(case, {"mesh.refine": 0}, comm=comm).to_pyvista().n_cells) == 4
""",
        launcher,
    )


def test_what_is_no_communicator_is_refused():
    with pytest.raises(octoform.InputError, match="mpi4py"):
        octoform.solve(box(), comm=4)
