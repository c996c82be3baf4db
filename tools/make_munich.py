"""Ray-trace the files in isaclib/data. Needs sionna-rt and LLVM 19; docs/files.md has the commands.

The scene is Sionna RT's Munich, from OpenStreetMap data (ODbL). The files' frame has its origin on
the ground below the station, x along broadside, y along the array and z up.
"""

import argparse
from pathlib import Path

import mitsuba as mi
import numpy as np
import sionna.rt as rt
from scipy.io import loadmat, savemat

ANTENNAS, USERS, DRAWS = 16, 4, 100
FREQUENCY = 3.5e9
STATION = np.array([12.0, 24.0, 30.0])  # in the scene: above the roofs, at the edge of a square
BEARING = np.deg2rad(72)  # of broadside, from the scene's x axis: across the square
USER_HEIGHT = 1.5
LOW, HIGH = (20, -130), (220, 130)  # corners of the area that users stand in, in metres
WEAKEST = 1e-13  # users with a lower gain an antenna are out of coverage, and left out
BATCH = 50
PATH_DRAWS, PATHS = 16, 64  # so many draws keep so many paths a user, which keeps the file small
DATA = Path(__file__).parents[1] / "isaclib" / "data"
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


def trace(scene: rt.Scene, xy: np.ndarray, deterministic: bool = False) -> rt.Paths:
    """The paths from the station to users at the points (n, 2)."""
    for k, position in enumerate(to_scene(xy, USER_HEIGHT)):
        scene.add(rt.Receiver(f"user{k}", position=position.tolist()))
    paths = rt.PathSolver(deterministic)(
        scene, max_depth=4, samples_per_src=200_000, refraction=False, diffraction=True, seed=0
    )
    for k in range(len(xy)):
        scene.remove(f"user{k}")
    return paths


def channels(paths: rt.Paths, offset: float = 0.0) -> np.ndarray:
    """The channels h (users, antennas) `offset` hertz above the carrier, as isaclib has them."""
    rows = paths.cfr(mi.Float(offset), normalize_delays=False, out_type="numpy")
    # Sionna gives the row g with y = gᵀx, so h is its conjugate. It numbers antennas towards +y and
    # a delay lowers its phase, so h is a(θ), and not a(-θ), only when they are numbered from +y.
    return rows.reshape(-1, ANTENNAS).conj()[:, ::-1]


def strongest(paths: rt.Paths) -> dict[str, np.ndarray]:
    """Each user's strongest paths (users, PATHS), with the gain from the middle of the array."""
    gains, delays = paths.cir(normalize_delays=False, out_type="numpy")
    gains, delays = gains[:, 0, 0, ::-1, :, 0], delays[:, 0]  # antennas numbered as in `channels`
    sines = (np.sin(paths.theta_t.numpy()) * np.sin(paths.phi_t.numpy() - BEARING))[:, 0]
    places = np.arange(ANTENNAS) - (ANTENNAS - 1) / 2
    gains = np.mean(gains * np.exp(1j * np.pi * places[:, None] * sines[:, None]), axis=1)
    order = np.argsort(-np.abs(gains), axis=1)[:, :PATHS]
    azimuths = np.arcsin(sines).astype(np.float32)
    found = {"gain": gains.astype(np.complex64), "delay": delays, "azimuth": azimuths}
    return {
        name: np.take_along_axis(np.where(gains != 0, value, 0), order, axis=1)
        for name, value in found.items()
    }


def load_scene() -> rt.Scene:
    """Munich, with the station in it."""
    scene = rt.load_scene(rt.scene.munich)
    scene.frequency = FREQUENCY
    element = {"num_rows": 1, "pattern": "iso", "polarization": "V"}
    scene.tx_array = rt.PlanarArray(num_cols=ANTENNAS, **element)
    scene.rx_array = rt.PlanarArray(num_cols=1, **element)
    scene.add(rt.Transmitter("station", STATION.tolist(), orientation=[float(BEARING), 0, 0]))
    return scene


def make_channels(scene: rt.Scene, output: Path) -> None:
    """Place the users, and write their channels at the carrier and the map."""
    spots = np.random.default_rng(0).uniform(LOW, HIGH, (20 * USERS * DRAWS, 2))
    spots = spots[roof_height(scene, spots) < 0.1]
    h = np.empty((0, ANTENNAS), np.complex64)
    covered = np.empty(0, int)
    while len(covered) < USERS * DRAWS:
        h = np.concatenate([h, channels(trace(scene, spots[len(h) :][:BATCH]))])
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


def make_paths(scene: rt.Scene, output: Path) -> None:
    """Write the paths to the first users of munich.mat, and where all its users stand."""
    site = loadmat(DATA / "munich.mat")
    positions = site["positions"].T
    paths = trace(scene, positions[:PATH_DRAWS, :, :2].reshape(-1, 2), deterministic=True)
    found = strongest(paths) | {"H_50MHz": channels(paths, 50e6)}
    kept = {name: value.reshape(PATH_DRAWS, USERS, -1) for name, value in found.items()}
    kept["H_50MHz"] = kept["H_50MHz"].transpose(0, 2, 1)
    np.savez_compressed(
        output,
        **kept,
        positions=positions,
        line_of_sight=site["line_of_sight"].T == 1,
        station=site["station"][0],
        frequency=FREQUENCY,
        credit=CREDIT,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, help="by default, in isaclib/data")
    parser.add_argument("--paths", action="store_true", help="make munich_paths.npz")
    options = parser.parse_args()
    if options.paths:
        make_paths(load_scene(), options.output or DATA / "munich_paths.npz")
    else:
        make_channels(load_scene(), options.output or DATA / "munich.mat")
