"""CVCF against MDTraj, its memory against the number of frames, and IDE against PCA. CPU time, one thread."""

import time
import tracemalloc

import mdtraj
import numpy as np
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

from biasengine.analysis.cvcf import CVCF
from biasengine.analysis.ide import IDE
from biasengine.analysis.pca import PCA

CHUNK = 1000


def frames(count, atoms):
    rng = np.random.default_rng(0)
    shaken = rng.normal(size=(atoms, 3)) + 0.1 * rng.normal(size=(count, atoms, 3))
    return (shaken @ Rotation.random(count, rng=rng).as_matrix()).astype(np.float32)


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def ours(chunks):
    cvcf = CVCF(chunks[0].shape[1])
    for chunk in chunks:
        cvcf.add(chunk)
    return cvcf.value


def theirs(trajectory):
    """The final value alone, in single precision; ours is the whole trace, in double."""
    return trajectory.superpose(trajectory, 0, parallel=False).xyz.var(axis=0, ddof=1).sum()


def peak_memory(chunk, count):
    tracemalloc.start()
    ours([chunk] * (count // CHUNK))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def modes(accumulator, positions):
    accumulator.add(positions)
    return accumulator.modes()


def main():
    chunk = frames(CHUNK, 600)
    ours([chunk])  # compiles
    positions = np.tile(chunk, (50, 1, 1))
    our_time, our_value = min(timed(ours, np.split(positions, 50)) for _ in range(3))
    their_time, their_value = min(timed(theirs, mdtraj.Trajectory(positions.copy(), None)) for _ in range(3))
    print("CVCF, 600 atoms × 50,000 frames")
    print(f"  biasengine {our_time:.2f} s ({our_value:.4f} nm²), MDTraj {their_time:.2f} s ({their_value:.4f} nm²)")
    print(f"  {their_time / our_time:.1f} times as fast")
    for count in (5_000, 50_000, 200_000):
        print(f"  peak memory for {count:,} frames: {peak_memory(chunk, count):.2f} MB")
    positions = frames(3000, 1000)
    modes(PCA(10), positions[:20])  # compiles
    ide_time, pca_time = timed(modes, IDE(1000), positions)[0], timed(modes, PCA(1000), positions)[0]
    print("Matrix and all modes, 1,000 atoms × 3,000 frames")
    print(f"  IDE {ide_time:.2f} s, PCA {pca_time:.2f} s: {pca_time / ide_time:.1f} times as fast")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
