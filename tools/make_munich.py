"""Ray-trace isaclib/data/munich.mat. Needs sionna-rt and LLVM 19; docs/files.md has the command.

The scene is Sionna RT's Munich, from OpenStreetMap data (ODbL). The file's frame has its origin on
the ground below the station, x along broadside, y along the array and z up.
"""

import argparse
from pathlib import Path

import mitsuba as mi
import numpy as np
import sionna.rt as rt
from scipy.io import savemat

ANTENNAS, USERS, DRAWS = 16, 4, 100
FREQUENCY = 3.5e9
STATION = np.array([12.0, 24.0, 30.0])  # in the scene: above the roofs, at the edge of a square
BEARING = np.deg2rad(72)  # of broadside, from the scene's x axis: across the square
USER_HEIGHT = 1.5
LOW, HIGH = (20, -130), (220, 130)  # corners of the area that users stand in, in metres
WEAKEST = 1e-13  # users with a lower gain an antenna are out of coverage, and left out
BATCH = 50
CREDIT = (
    "Ray-traced with Sionna RT in its Munich scene. Contains information from OpenStreetMap, "
    "(c) OpenStreetMap contributors. Available under the Open Database License (ODbL) 1.0: "
    "https://openstreetmap.org/copyright"
)


def to_scene(xy: np.ndarray, z: float) -> np.ndarray:
    """Scene coordinates (n, 3) of points (n, 2) in the file's frame, at height z."""
    turned = (xy[:, 0] + 1j * xy[:, 1]) * np.exp(1j * BEARING)
    return np.column_stack([turned.real + STATION[0], turned.imag + STATION[1], [z] * len(xy)])


def roof_height(scene: rt.Scene, xy: np.ndarray) -> np.ndarray:
    """The height of whatever a ray dropped on each point hits first."""
    rays = mi.Ray3f(mi.Point3f(to_scene(xy, 500.0).T), mi.Vector3f(0, 0, -1))
    return np.array(scene.mi_scene.ray_intersect(rays).p.z)


def sees_station(scene: rt.Scene, xy: np.ndarray) -> np.ndarray:
    """Whether nothing stands between each user and the station."""
    offset = to_scene(xy, USER_HEIGHT) - STATION
    distance = np.linalg.norm(offset, axis=1)
    rays = mi.Ray3f(mi.Point3f(STATION.tolist()), mi.Vector3f(offset.T / distance))
    return np.array(scene.mi_scene.ray_intersect(rays).t) > distance


def trace(scene: rt.Scene, xy: np.ndarray) -> np.ndarray:
    """The channels h (users, antennas) at the carrier, in isaclib's conventions."""
    for k, position in enumerate(to_scene(xy, USER_HEIGHT)):
        scene.add(rt.Receiver(f"user{k}", position=position.tolist()))
    paths = rt.PathSolver()(
        scene, max_depth=4, samples_per_src=200_000, refraction=False, diffraction=True, seed=0
    )
    rows = paths.cfr(mi.Float(0), normalize_delays=False, out_type="numpy")
    for k in range(len(xy)):
        scene.remove(f"user{k}")
    # Sionna gives the row g with y = gᵀx, so h is its conjugate. It numbers antennas towards +y and
    # a delay lowers its phase, so h is a(θ), and not a(-θ), only when they are numbered from +y.
    return rows.reshape(len(xy), ANTENNAS).conj()[:, ::-1]


def main(output: Path) -> None:
    scene = rt.load_scene(rt.scene.munich)
    scene.frequency = FREQUENCY
    element = {"num_rows": 1, "pattern": "iso", "polarization": "V"}
    scene.tx_array = rt.PlanarArray(num_cols=ANTENNAS, **element)
    scene.rx_array = rt.PlanarArray(num_cols=1, **element)
    scene.add(rt.Transmitter("station", STATION.tolist(), orientation=[float(BEARING), 0, 0]))

    spots = np.random.default_rng(0).uniform(LOW, HIGH, (20 * USERS * DRAWS, 2))
    spots = spots[roof_height(scene, spots) < 0.1]
    h = np.empty((0, ANTENNAS), np.complex64)
    covered = np.empty(0, int)
    while len(covered) < USERS * DRAWS:
        h = np.concatenate([h, trace(scene, spots[len(h) :][:BATCH])])
        covered = np.flatnonzero(np.mean(np.abs(h) ** 2, axis=1) > WEAKEST)
    print(f"{len(covered)} of {len(h)} outdoor spots are covered")
    chosen = covered[: USERS * DRAWS].reshape(DRAWS, USERS)

    positions = np.column_stack([spots, np.full(len(spots), USER_HEIGHT)])
    map_x, map_y = np.arange(-20.0, 241), np.arange(-150.0, 151)
    grid = np.stack(np.meshgrid(map_x, map_y), axis=-1)
    variables = {
        "H": h[chosen].T,
        "positions": positions[chosen].T,
        "line_of_sight": sees_station(scene, spots)[chosen].T,
        "station": [0, 0, STATION[2]],
        "frequency": FREQUENCY,
        "map_x": map_x,
        "map_y": map_y,
        "buildings": (roof_height(scene, grid.reshape(-1, 2)) > 0.1).reshape(grid.shape[:2]),
        "credit": CREDIT,
    }
    savemat(output, variables, do_compression=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).parents[1] / "isaclib" / "data" / "munich.mat"
    parser.add_argument("output", nargs="?", type=Path, default=default)
    main(parser.parse_args().output)
