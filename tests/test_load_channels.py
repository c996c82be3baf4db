"""The reader of channel files. Every file is made here."""

import bz2
import gzip
import io
import pickle
import re
import struct
import sys
import tracemalloc
import uuid
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import isaclib as isac
from isaclib.files import _stored

H = isac.rayleigh(6, 4, rng=0) * 1e-5
pytestmark = pytest.mark.filterwarnings("error")
FORMATS = ["v6", "v7", "v73", "npy", "npz", "npz-compressed", "h5"]
MATLAB = ["v6", "v7", "v73"]


def cell(*items, shape=None):
    array = np.empty(len(items), object)
    for n, item in enumerate(items):
        array[n] = item
    return array.reshape(shape or (1, -1))


def structs(shape=None, **fields):
    """A struct array, from the values of each field."""
    return np.rec.fromarrays([cell(*v, shape=shape) for v in fields.values()], names=[*fields])


def put(group, name, value):
    """Store a value as MATLAB's save -v7.3 does."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, item in value.items():
            put(node, field, item)
    elif isinstance(value, np.ndarray) and value.dtype.names:  # a struct array
        node, kind = group.create_group(name), "struct"
        for field in value.dtype.names:
            del put(node, field, value[field]).attrs["MATLAB_class"]
    elif scipy.sparse.issparse(value):
        node, kind = group.create_group(name), "double"
        node.attrs["MATLAB_sparse"] = value.shape[0]
        node["ir"], node["jc"] = value.indices, value.indptr
    elif isinstance(value, str):
        node, kind = group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"), "char"
    else:
        value, kind = np.atleast_2d(value).T, "double"
        if value.dtype == object:
            refs = group.file.require_group("#refs#")
            items = [put(refs, uuid.uuid4().hex, item).ref for item in value.flat]
            value, kind = np.array(items, h5py.ref_dtype).reshape(value.shape), "cell"
        elif value.dtype == bool:
            value, kind = value.astype("u1"), "logical"
        elif value.dtype.kind == "c":
            value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
        node = group.create_dataset(name, data=value, compression="gzip")
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def write(folder, form, **variables):
    path = folder / ("site.mat" if form in MATLAB else f"site.{form[:3]}")
    if form == "v73":
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                put(file, name, value)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    elif form == "h5":
        with h5py.File(path, "w") as file:
            for name, value in variables.items():
                file.create_dataset(
                    name, data=value, compression="gzip" if np.ndim(value) else None
                )
    elif form in MATLAB:
        scipy.io.savemat(path, variables, do_compression=form == "v7")
    elif form == "npy":
        np.save(path, *variables.values())
    else:
        (np.savez if form == "npz" else np.savez_compressed)(path, **variables)
    return path


def refused(path, cause, **options):
    with pytest.raises(ValueError, match=cause) as caught:
        isac.load_channels(path, **options)
    assert path.name in str(caught.value)
    assert cause not in str(path), "the folder's name must not be what matches"


def refused_cheaply(path, cause, **options):
    tracemalloc.start()
    try:
        refused(path, cause, **options)
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


@pytest.fixture
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("d")


@pytest.mark.parametrize("form", FORMATS)
def test_any_order_precision_and_scale_comes_back_exactly(folder, form):
    rng = np.random.default_rng(1)
    for _ in range(30):
        names = ["draw", "antenna", "user"][rng.integers(2) :]
        shape = rng.integers(1, 5, len(names))
        true = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * 10 ** rng.uniform(-15, 6)
        true = true.astype(rng.choice(["c8", "c16"]))
        order, conjugate = rng.permutation(len(names)), bool(rng.integers(2))
        stored = (true.conj() if conjugate else true).transpose(order)
        while form in MATLAB and stored.ndim > 2 and stored.shape[-1] == 1:
            stored = stored[..., 0]
        axes = ",".join(names[axis] for axis in order)
        loaded = isac.load_channels(write(folder, form, H=stored), None, axes, conjugate)
        np.testing.assert_array_equal(loaded, true.astype(complex), strict=True)


@pytest.mark.parametrize("form", FORMATS)
def test_damage_gives_a_value_error_and_never_a_crash(folder, form):
    rng = np.random.default_rng(2)
    value = {"f": 3.5e9, "name": "a", "H": cell(*H.T[:, :, None])} if form in MATLAB else H
    path = write(folder, form, H=value)
    whole = path.read_bytes()
    for size in [*range(0, 140, 7), *rng.integers(len(whole), size=40), len(whole) - 1]:
        path.write_bytes(whole[:size])
        refused(path, "truncated|empty|nothing")
    if form in ("v73", "h5"):  # the inside of an HDF5 file's index is the HDF5 library's to check
        return
    for _ in range(300):
        damaged = bytearray(whole)
        damaged[rng.integers(len(whole))] = rng.integers(256)
        path.write_bytes(damaged)
        try:
            loaded = isac.load_channels(path)
        except ValueError as error:
            assert path.name in str(error)
        else:
            assert np.isfinite(loaded).all()
            assert form in ("v6", "npy") or np.array_equal(loaded, H), "these have checksums"


@pytest.mark.parametrize("form", FORMATS)
def test_axes_are_never_guessed(folder, form):
    path = write(folder, form, H=H[None])
    refused(path, r"\(1, 6, 4\).*axes=")
    assert np.array_equal(isac.load_channels(path, axes="Antennas, users"), H)
    for axes in ("antenna,draw", "antenna,user,user", "antenna,user,time", "", (0, 1, 2)):
        refused(path, "axes must be", axes=axes)
    refused(write(folder, form, H=np.ones((2, 3, 4))), "names 2 axes", axes="antenna,user")


def test_conjugate_is_a_truth_value(folder):
    with pytest.raises(ValueError, match="conjugate must be True or False"):
        isac.load_channels(write(folder, "npy", H=H), conjugate="no")


def test_only_matlab_files_gain_trailing_axes(folder):
    assert isac.load_channels(write(folder, "v7", H=H), axes="antenna,user,draw").shape == (1, 6, 4)
    refused(write(folder, "npy", H=H), "names 3 axes", axes="draw,antenna,user")
    assert isac.load_channels(write(folder, "npy", H=H[:, 0])).shape == (6, 1)


def test_several_draw_axes_and_an_axis_of_parts(folder):
    true = isac.rayleigh(6, 4, 6, rng=0).reshape(2, 3, 6, 4)
    path = write(folder, "npy", H=np.stack([true.real, true.imag], axis=1).astype(">f8"))
    assert np.array_equal(isac.load_channels(path, axes="draw,re_im,draw,antenna,user"), true)
    refused(path, "length 2", axes="draw,draw,re_im,antenna,user")


@pytest.mark.parametrize("form", [*MATLAB, "npz", "h5"])
def test_the_one_plausible_array_is_found(folder, form):
    others = {"xyz": np.ones((3, 4)), "alpha": 0.1j, "note": "text", "mask": H.real > 0}
    assert np.array_equal(isac.load_channels(write(folder, form, G=H, **others)), H)
    assert np.array_equal(isac.load_channels(write(folder, form, G=H.real, f=1.0)), H.real)
    refused(write(folder, form, note="text", mask=H.real > 0, f=1.0), "no array of channels")
    refused(write(folder, form, G=H.real, pilots=H[0]), "Candidates: pilots .*; G ")
    path = write(folder, form, down=H, up=2 * H, **others)
    refused(path, r"key=.*down \(6, 4\); up \(6, 4\)$")
    refused(path, "no array 'H'.*down", key="H")
    refused(path, "not numbers", key="mask")
    assert np.array_equal(isac.load_channels(path, "up"), 2 * H)


@pytest.mark.parametrize("form", ["v7", "v73", "npz"])
def test_real_and_imaginary_parts_are_joined(folder, form):
    for real, imag in [("H_real", "H_imag"), ("Hr", "Hi"), ("reH", "imH"), ("rayRe", "rayIm")]:
        path = write(folder, form, **{real: H.real, imag: H.imag}, xyz=np.ones((3, 4)))
        assert np.array_equal(isac.load_channels(path), H)
    path = write(folder, form, A=H.real, B=H.imag, row=H.real[:1])
    refused(path, "Candidates")
    assert np.array_equal(isac.load_channels(path, "A + 1i*B"), H)
    refused(path, "one shape", key="A+1j*row")


@pytest.mark.parametrize("form", MATLAB)
def test_structs_and_cells(folder, form):
    path = write(folder, form, sim={"name": "a", "link": {"f": 3.5e9, "H": H}})
    assert np.array_equal(isac.load_channels(path), H)
    assert np.array_equal(isac.load_channels(path, "sim.link.H"), H)
    refused(path, "It holds sim.link.H", key="sim")
    columns = H.T[:, :, None]
    assert np.array_equal(isac.load_channels(write(folder, form, C=cell(*columns))), H)
    users = cell(*({"h": h, "id": 1.0} for h in columns))
    assert np.array_equal(isac.load_channels(write(folder, form, users=users), "users.h"), H)
    path = write(folder, form, C=cell(*(n * H for n in range(6)), shape=(2, 3)))
    loaded = isac.load_channels(path, axes="antenna,user,draw,draw")
    assert np.array_equal(loaded, np.arange(6).reshape(2, 3, 1, 1) * H)
    refused(write(folder, form, C=cell(H, H[:, :2]), xyz=H.real), r"ragged.*\(6, 4\) and \(6, 2\)")
    refused(write(folder, form, C=cell(H, "text")), "ragged")
    refused(write(folder, form, S=scipy.sparse.csc_array(H), xyz=H.real), "sparse")


@pytest.mark.parametrize("form", MATLAB)
def test_a_struct_array_has_a_user_in_each_element(folder, form):
    users = structs(h=H.T[:, :, None], name="abcd")
    assert np.array_equal(isac.load_channels(write(folder, form, users=users)), H)


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_values_that_are_not_finite(folder, form, bad):
    refused(write(folder, form, H=np.where(H.real > 0, bad, H)), "NaN or infinity")


def test_files_that_are_not_what_they_are_named(folder):
    path = write(folder, "v7", H=H).rename(folder / "SITE.MAT")
    assert np.array_equal(isac.load_channels(str(path)), H)
    refused(path.rename(folder / "site.npy"), "holds a .mat file")
    refused(write(folder, "npz", H=H).rename(folder / "site.mat"), "holds a .npz file")
    refused(write(folder, "npy", H=H).rename(folder / "site.csv"), "must end in.*a .npy file")
    refused(write(folder, "v73", H=H).rename(folder / "site.h5"), "holds a .mat file")
    refused(write(folder, "h5", H=H).rename(folder / "site.npz"), "holds a .h5 file")
    refused(write(folder, "v7", H=np.zeros((0, 0))), "H is empty")
    path = folder / "site.mat"
    path.write_text("# Created by Octave 7.3.0\n# name: H\n# type: complex matrix\n")
    refused(path, "Octave.*-v7")
    for name in ("H", "H/value"):  # as h5py and as Octave write HDF5
        with h5py.File(path, "w") as file:
            file[name] = H
        refused(path, "not MATLAB's.*h5")
    with pytest.raises(FileNotFoundError):
        isac.load_channels(folder / "missing.mat")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(folder):
    trap = Trap(folder / "sprung")
    for form in ("npy", "npz"):
        refused(write(folder, form, H=cell(trap)), "pickled")
    (folder / "site.npy").write_bytes(pickle.dumps(trap))
    refused(folder / "site.npy", "a pickle")
    assert not trap.path.exists()


@pytest.mark.parametrize("how", ["link", "soft", "storage", "virtual"])
@pytest.mark.parametrize("form", ["v73", "h5"])
def test_hdf5_data_in_other_files_are_not_read(folder, form, how):
    other, raw = folder / "other.h5", folder / "other.bin"
    with h5py.File(other, "w") as file:
        file["H"] = H
    H.tofile(raw)
    path = write(folder, form)
    with h5py.File(path, "r+") as file:
        if how == "link":
            file["H"] = h5py.ExternalLink(other, "H")
        elif how == "soft":
            file["#refs#"], file["H"] = h5py.ExternalLink(other, "/"), h5py.SoftLink("/#refs#/H")
        elif how == "storage":
            file.create_dataset("H", H.shape, H.dtype, external=[(raw, 0, H.nbytes)])
        else:
            layout = h5py.VirtualLayout(H.shape, H.dtype)
            layout[:] = h5py.VirtualSource(other, "H", H.shape)
            file.create_virtual_dataset("H", layout)
    refused(path, "not followed")


def test_a_struct_that_contains_itself(folder):
    path = write(folder, "v73", sim={})
    with h5py.File(path, "r+") as file:
        file["sim/again"] = file["sim"]
    refused(path, "deep")


@pytest.mark.parametrize("form", FORMATS)
def test_limits_apply_before_the_array_is_allocated(folder, form, monkeypatch):
    refused_cheaply(write(folder, form, H=np.ones((70_000, 8))), "antennas.*limit.*user,antenna")
    monkeypatch.setattr(_stored, "MAX_BYTES", 2**20)
    refused_cheaply(write(folder, form, H=np.ones((1000, 500), "i1")), "above the limit")
    if form != "npy":
        path = write(folder, form, big=np.ones((1000, 500)), H=H)
        assert np.array_equal(isac.load_channels(path), H)


def test_sizes_that_a_file_only_declares(folder):
    path = write(folder, "v73")
    with h5py.File(path, "r+") as file:
        file.create_dataset("H", (10**9, 4, 16), "f8", chunks=(1, 4, 16))
    refused_cheaply(path, "above the limit", axes="antenna,user,draw")

    header = io.BytesIO()
    description = {"descr": "<c16", "fortran_order": False, "shape": (60_000, 1000)}
    np.lib.format.write_array_header_1_0(header, description)
    with zipfile.ZipFile(folder / "site.npz", "w") as archive:
        archive.writestr("H.npy", header.getvalue())
    refused_cheaply(folder / "site.npz", "truncated")

    for value in (H, cell(*[H] * 24, shape=(6, 4))):
        path = write(folder, "v6", H=value)
        shapes = struct.pack("2i", 6, 4), struct.pack("2i", 60_000, 1000)
        path.write_bytes(path.read_bytes().replace(*shapes, 1))
        refused_cheaply(path, "truncated")


def test_data_that_unpack_to_more_than_they_declare(folder):
    padding = bytes(2**24)
    path = write(folder, "v6", H=H)
    whole = path.read_bytes()
    packed = zlib.compress(whole[128:] + padding)
    path.write_bytes(whole[:128] + struct.pack("2I", 15, len(packed)) + packed)
    refused_cheaply(path, "does not unpack")

    for form in ("v73", "h5"):
        path = write(folder, form, H=H)
        with h5py.File(path, "r+") as file:
            file["H"].id.write_direct_chunk((0, 0), zlib.compress(padding))
        refused_cheaply(path, "does not unpack")

    member = write(folder, "npy", H=H).read_bytes()
    with zipfile.ZipFile(folder / "site.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("H.npy", member + padding)
    refused_cheaply(folder / "site.npz", "do not match")


def test_hdf5_shuffle_and_checksum(folder):
    path = write(folder, "v73")
    with h5py.File(path, "r+") as file:
        filters = {"compression": "gzip", "shuffle": True, "fletcher32": True}
        file.create_dataset("H", data=H.T, chunks=(3, 4), **filters)
    assert np.array_equal(isac.load_channels(path), H)


def test_a_missing_h5py_names_the_extra(folder, monkeypatch):
    path = write(folder, "v73", H=H)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="'mat' extra"):
        isac.load_channels(path)


@pytest.mark.parametrize("form", ["v7", "v73", "npz", "h5"])
def test_a_precoder_is_not_taken_for_the_channel(folder, form):
    W, wide = isac.mrt(H, 1.0), isac.rayleigh(6, 5, rng=1)
    for real, imag in [("H_I", "H_Q"), ("I", "Q"), ("h_i", "h_q"), ("HR", "HI"), ("RE", "IM")]:
        parts = {real: H.real, imag: H.imag}
        assert np.array_equal(isac.load_channels(write(folder, form, **parts)), H)
        refused(write(folder, form, **parts, W=W), rf"Candidates: W .*{real}\+1j\*{imag}")
    for variables in [
        {"A": H.real, "B": H.imag, "W": wide},
        {"A": H.real, "B": H.imag, "P": W.T},
        {"A": np.stack([H.real, H.imag]), "P": W},
        {"H_abs": abs(H), "H_phase": np.angle(H), "P": wide},
        {"H_real": H.real[:, :1], "W": W[:, :1]},
        {"G": H.real, "precoder": wide},
        {"H": H.real, "H_est": H},
    ]:
        refused(write(folder, form, **variables), "Candidates: .*" + next(iter(variables)))
    path = write(folder, form, H=H, H_abs=abs(H), x=H.real, y=H.imag)
    assert np.array_equal(isac.load_channels(path), H)


@pytest.mark.parametrize("form", ["v7", "npz", "h5"])
def test_half_a_channel_warns(folder, form):
    for name in "H_real H_imag Hr HIm reH Hreal H_Q H_abs Hphase gain_dB".split():
        path = write(folder, form, **{name: H.real}, f=1.0)
        for key in (None, name):
            with pytest.warns(RuntimeWarning, match=f"{name} is real.*one part") as caught:
                assert np.array_equal(isac.load_channels(path, key), H.real)
            assert caught[0].filename == __file__
    for name in ("H", "channel", "H_rician", "H1"):
        assert np.array_equal(isac.load_channels(write(folder, form, **{name: H.real})), H.real)
    path = write(folder, form, H_re_im=np.stack([H.real, H.imag]))
    assert np.array_equal(isac.load_channels(path, axes="re_im,antenna,user"), H)
    with pytest.warns(RuntimeWarning, match="H_real is real"):
        isac.load_channels(write(folder, "npy", H=H.real).rename(folder / "H_real.npy"))


@pytest.mark.parametrize("form", MATLAB)
def test_a_cell_of_columns_reads_like_the_array_that_joins_them(folder, form):
    true = isac.rayleigh(16, 1, 10, rng=0)
    fields = cell(*({"h": h} for h in true))
    for value in (cell(*true), cell(*true, shape=(10, 1)), fields, true.transpose(1, 2, 0)):
        path = write(folder, form, C=value)
        loaded = isac.load_channels(path, axes="antenna,user,draw")
        np.testing.assert_array_equal(loaded, true, strict=True)
        assert np.array_equal(isac.load_channels(path, axes="antenna,user"), true[..., 0].T)
    path = write(folder, form, A=cell(*true.real), B=cell(*true.imag))
    assert np.array_equal(isac.load_channels(path, "A+1j*B", "antenna,user,draw"), true)
    grid = true.reshape(2, 5, 16, 1)
    for value in (cell(*true, shape=(2, 5)), cell(*(cell(*grid[:, n]) for n in range(5)))):
        path = write(folder, form, C=value)
        assert np.array_equal(isac.load_channels(path, axes="antenna,user,draw,draw"), grid)
        assert np.array_equal(
            isac.load_channels(path, axes="antenna,user,draw"), grid[..., 0].transpose(1, 2, 0)
        )


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "types", [("i4", "i4"), ("u4", "i2"), ("i4", "f8"), ("f4", "f8"), ("u1", "i8")]
)
def test_doubles_that_matlab_packs_as_other_types_are_exact(folder, order, types):
    codes = {"u1": 2, "i2": 3, "i4": 5, "u4": 6, "f4": 7, "f8": 9, "i8": 12}
    large = {"u1": 255, "i2": -(2**15), "f4": 0.5, "f8": 0.1}
    parts = [np.array([large.get(t, 2**31 - 1), 3], order + t) for t in types]

    def element(kind, data):
        return struct.pack(order + "II", kind, len(data)) + data + bytes(-len(data) % 8)

    body = element(6, struct.pack(order + "II", 0x806, 0))  # a complex double
    body += element(5, struct.pack(order + "ii", 2, 1)) + element(1, b"H")
    body += b"".join(element(codes[t], p.tobytes()) for t, p in zip(types, parts, strict=True))
    header = b"MATLAB 5.0".ljust(124) + struct.pack(order + "HH", 0x100, 0x4D49)
    (folder / "site.mat").write_bytes(header + element(14, body))
    expected = [[complex(re, im)] for re, im in zip(*parts, strict=True)]
    assert isac.load_channels(folder / "site.mat").tolist() == expected


@pytest.mark.parametrize("form", MATLAB)
def test_one_item_of_a_cell(folder, form):
    ragged = cell(H, H[:, :2], "text", 4 * H, shape=(2, 2))
    nested = {"C": cell(cell(H, 2 * H, 3 * H), {"H": 5 * H}), "one": cell(6 * H)}
    path = write(folder, form, C=ragged, sim=nested, P=cell(H.real, H.imag))
    for key, expected in {
        "C{1}": H,
        "C{3}": H[:, :2],  # MATLAB counts down the columns
        "C{1, 2}": H[:, :2],
        "C{2,2}": 4 * H,
        "sim.C{1}{3}": 3 * H,
        "sim.C{2}.H": 5 * H,
        "sim.one{1}": 6 * H,
        "P{1} + 1i*P{2}": H,
    }.items():
        assert np.array_equal(isac.load_channels(path, key), expected), key
    refused(path, r"ragged, with 4 items.*C\{1\}", key="C")
    refused(path, "not numbers", key="C{2}")
    for key in (
        "C{0}",
        "C{5}",
        "C{3,1}",
        "C{1,1,2}",
        "C[1]",
        "C(1)",
        "C{1}{1}",
        "sim.C{3}",
        "C{-1}",
    ):
        refused(path, "no array.*counted from 1", key=key)
    refused(path, "no array", key="C{" + "9" * 30 + "}")
    with pytest.raises(ValueError, match="slice the result"):
        isac.load_channels(path, "C{1}(:,1)")


@pytest.mark.parametrize("form", MATLAB)
def test_an_index_belongs_to_the_name_before_it(folder, form):
    def users(scale):
        return structs(h=scale * H.T[:, :, None], C=[cell(H, n * scale * H) for n in range(4)])

    grid = structs((2, 3), H=[n * H for n in range(6)])
    ragged = structs(h=[H, H[:, :2]])
    sim = {"users": users(1), "grid": grid, "deep": {"er": {"u": ragged}}, "C": cell(users(7))}
    path = write(folder, form, sim=sim, sites=structs(users=[users(2), users(3)]), u=ragged)
    for key, expected in {
        "sim.users.h": H,
        "sim(1).users.h": H,
        "sim(1, 1).users.h": H,
        "sim.users(2).h": H[:, 1:2],
        "sim(1).users(1,3).h": H[:, 2:3],
        "sim.users(4).C{2}": 3 * H,
        "sim.grid(2,1).H": 3 * H,
        "sim.grid(3).H": H,
        "sim.deep(1).er(1).u(2).h": H[:, :2],
        "sim.C{1}(2).h": 7 * H[:, 1:2],
        "sites(2).users.h": 3 * H,
        "sites(2).users(4).h": 3 * H[:, 3:],
        "sites.users(4).h": H[:, 3:] * [2, 3],
        "u(2).h": H[:, :2],
    }.items():
        assert np.array_equal(isac.load_channels(path, key), expected), key
    loaded = isac.load_channels(path, "sim.users.C{2}", "antenna,user,draw")
    assert np.array_equal(loaded, [n * H for n in range(4)])
    for key in ("sim(2).users.h", "sim.users(5).h", "sim.users{2}.h", "sim.users.h(2)", "u.h{2}"):
        refused(path, "no array", key=key)
    refused(path, "ragged", key="u.h")


@pytest.mark.parametrize("form", ["h5", "npz"])
def test_the_literal_name_comes_first(folder, form):
    names = ["snr_0/5", "snr_0.5", "Nt=16,K=4", "H(1, 2)", "H(1,2)", "C{1}", "t=0:9, a", "#1"]
    names += ["a.b/c", "a/b.c", "a/b/c", "a.b.c", "A+1j*B", "A + 1j*B", " x ", "信道", "A", "B"]
    path = write(folder, form, **{name: (n + 1) * H.real for n, name in enumerate(names)})
    for n, name in enumerate(names):
        assert np.array_equal(isac.load_channels(path, name), (n + 1) * H.real), name
    loaded = isac.load_channels(path, "Nt=16,K=4+1j*snr_0.5")
    assert np.array_equal(loaded, 3 * H.real + 2j * H.real)
    refused(path, "pass it as axes=", key="user,antenna")
    for key in ("/", ".", "./A", "a//b"):
        refused(path, "no array", key=key)
    path = write(folder, form, **{"snr_0/5": H, "snr_0.5": 2 * H})
    refused(path, "Candidates: (snr_0[./]5 .*){2}")
    refused(write(folder, form, **{"snr_0.5": H}), "no array", key="snr_0/5")


@pytest.mark.parametrize("form", ["v7", "v73", "h5", "npz"])
def test_a_key_opens_nothing_beside_its_array(folder, form, monkeypatch):
    drops = {f"d{n}": n * H for n in range(50)}
    flat = {f"drops/{name}": value for name, value in drops.items()}
    path = write(folder, form, **({"drops": drops} if form in MATLAB else flat))
    opened = []
    monkeypatch.setattr(_stored, "require_few", lambda *counts: opened.append(counts))
    assert np.array_equal(isac.load_channels(path, "drops/d5"), 5 * H)
    assert len(opened) < 10


def test_broken_siblings_do_not_matter(folder):
    path = write(folder, "h5", **{"drops/5": H})
    with h5py.File(path, "r+") as file:
        file.create_dataset("drops/null", (3,), h5py.ref_dtype)
    assert np.array_equal(isac.load_channels(path), H)
    refused(path, "is empty", key="drops/null{2}")
    with h5py.File(path, "r+") as file:
        file["drops/loop"] = file["drops"]
    assert np.array_equal(isac.load_channels(path, "drops/5"), H)
    path = write(folder, "npz", H=H)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("cut.npy", b"\x93NUMPY")
        archive.writestr("packed.npy", b"", zipfile.ZIP_BZIP2)
    assert np.array_equal(isac.load_channels(path, "H"), H)
    refused(path, "not compressed as NumPy", key="packed")


def test_a_path_does_not_pass_through_a_link(folder):
    other = write(folder, "h5", **{"site/H": H}).rename(folder / "other.h5")
    with h5py.File(path := folder / "site.h5", "w") as file:
        file["link"] = h5py.ExternalLink(other, "site")
    for key in ("link/H", "link.H"):
        refused(path, "no array.*not followed", key=key)


@pytest.mark.parametrize("steps", ["cg", "csg", "scg", "gc", "c", "cs", "sc", "cgc"])
def test_hdf5_filters_in_any_order(folder, steps):
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_chunk((4, 3))
    filters = {"c": layout.set_fletcher32, "s": layout.set_shuffle, "g": layout.set_deflate}
    for step in steps:
        filters[step]()
    with h5py.File(path := folder / "site.h5", "w") as file:
        kind, space = h5py.h5t.py_create(H.dtype), h5py.h5s.create_simple(H.shape)
        h5py.Dataset(h5py.h5d.create(file.id, b"H", kind, space, layout))[()] = H
    assert np.array_equal(isac.load_channels(path), H)
    if "g" in steps:
        with h5py.File(path, "r+") as file:
            file["H"].id.write_direct_chunk((0, 0), zlib.compress(bytes(2**24)) + bytes(4))
        refused_cheaply(path, "does not unpack")


@pytest.mark.parametrize("size", [512, 1024, 4096, 2**21])
def test_hdf5_after_a_user_block(folder, size):
    with h5py.File(path := folder / "site.h5", "w", userblock_size=size) as file:
        file["H"] = H
    with path.open("r+b") as file:
        file.write(b"1, 2, 3\n")
    assert np.array_equal(isac.load_channels(path), H)
    if size > 512:  # MATLAB's has 512 bytes
        refused(path.rename(folder / "site.mat"), "not MATLAB's")


def test_elements_that_are_records_or_arrays(folder):
    for form in ("h5", "npy", "npz"):
        for names in ("imag,real", "Im,Re", "i,r", "Q,I"):
            path = write(folder, form, H=np.rec.fromarrays([H.imag, H.real], names=names))
            assert np.array_equal(isac.load_channels(path), H)
        path = write(folder, form, H=np.rec.fromarrays([H.real, H.imag], names="mag,phase"))
        refused(path, "type.*mag.*phase.*not numbers")
    with h5py.File(path := folder / "site.h5", "w") as file:
        file.create_dataset("H", H.shape, ("f8", 2), compression="gzip")[()] = np.dstack(
            [H.real, H.imag]
        )
    refused(path, r"\(6, 4, 2\).*axes='antenna,user,re_im'")
    assert np.array_equal(isac.load_channels(path, axes="antenna,user,re_im"), H)


@pytest.mark.parametrize("form", FORMATS)
def test_the_bands_come_before_the_antennas(folder, form):
    true = isac.rayleigh(6, 4, 15, rng=0).reshape(3, 5, 6, 4)
    path = write(folder, form, H=true[0].T)
    assert np.array_equal(isac.load_channels(path, axes="user,antenna,band"), true[0])
    path = write(folder, form, H=true.transpose(1, 2, 3, 0))
    assert np.array_equal(isac.load_channels(path, axes="bands,antennas,users,draws"), true)
    refused(path, "band at most once", axes="band,antenna,user,band")
    if form in MATLAB:  # it drops the axis of a single band
        path = write(folder, form, H=true[0, 0].T)
        assert np.array_equal(isac.load_channels(path, axes="user,antenna,band"), true[0, :1])
        path = write(folder, form, H=cell(*true[0]))
        assert np.array_equal(isac.load_channels(path, axes="antenna,user,band"), true[0])


@pytest.mark.parametrize("form", FORMATS)
def test_reading_takes_the_memory_that_is_documented(folder, form):
    def peak(path):
        tracemalloc.start()
        try:
            size = isac.load_channels(path, axes="antenna,user").nbytes
            return tracemalloc.get_traced_memory()[1] - 4 * size
        finally:
            tracemalloc.stop()

    pool = isac.rayleigh(16, 1000, 20, rng=0).transpose(1, 0, 2).reshape(16, -1)
    assert peak(write(folder, form, H=pool)) < 0
    if form in MATLAB:
        assert peak(write(folder, form, H=cell(*pool.T[:500, :, None]))) < 500 * 1200


def test_plain_hdf5(folder):
    path = folder / "site.HDF5"
    with h5py.File(path, "w") as file:
        file["run 1/snr_0.5/H"], file["note"], file["type"] = H, "text", np.dtype("f4")
        file["nothing"] = h5py.Empty("f8")
    for key in (None, "run 1/snr_0.5/H", "/run 1/snr_0.5/H", "run 1.snr_0.5.H"):
        assert np.array_equal(isac.load_channels(path, key), H)
    refused(path, "names 3 axes", axes="antenna,user,draw")
    whole = np.array([[2**31 - 1, 1], [2, 3], [4, 5]], "i4")
    for names in ("real,imag", "Re,Im", "I,Q", "r,i"):
        path = write(folder, "h5", H=np.rec.fromarrays([whole, -whole], names=names))
        assert np.array_equal(isac.load_channels(path), whole * (1 - 1j))
    refused(write(folder, "h5", H=np.rec.fromarrays([whole, whole], names="x,y")), "not numbers")
    with h5py.File(path, "w") as file:
        file.create_dataset("H", data=H, compression="lzf")
    refused(path, "gzip")
    with h5py.File(path, "w") as file:
        file["H/value"], file["H"].attrs["OCTAVE_NEW_FORMAT"] = H, 1
    refused(path, "Octave's -hdf5")


@pytest.mark.parametrize("form", ["v6", "npy"])
def test_a_pool_of_users_is_limited_by_the_solver_only(folder, form):
    pool = np.arange(480_000).reshape(60_000, 8) * 1j
    loaded = isac.load_channels(write(folder, form, H=pool), axes="user,antenna")
    assert np.array_equal(loaded, pool.T)
    with pytest.raises(ValueError, match="users.*limit"):
        isac.solve(isac.Scenario(isac.ula(8), isac.ula(8), [isac.Target()]), loaded)


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((3000, 64, 4), "draw,antenna,user"),
        ((1024, 64, 4), "draw,antenna,user"),
        ((10, 64, 4), "draw,antenna,user"),
        ((1, 16, 4), "draw,antenna,user"),
        ((3000, 4, 64), "draw,user,antenna"),
        ((16, 4, 100), "antenna,user,draw"),
        ((16, 1, 10), "antenna,user,draw"),
        ((4, 12, 100), "user,antenna,draw"),
        ((16, 4, 64, 10), "antenna,user,draw,draw"),
        ((100, 16, 4, 2), "draw,antenna,user,re_im"),
    ],
)
def test_the_suggested_axes_fit_the_shape(folder, shape, axes):
    path = write(folder, "npy", H=np.ones(shape, "i1"))
    refused(path, f"axes='{axes}' if it has {shape[axes.split(',').index('antenna')]} antennas")


def test_other_formats_are_named(folder):
    path = write(folder, "v7", H=H)
    whole = path.read_bytes()
    for value in (H, H.real, H.real.astype("f4"), "text"):
        scipy.io.savemat(path, {"H": value}, format="4")
        refused(path, "save -v4.*save -v7")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("site.mat", whole)
    refused(path, "zip archive")
    for content, cause in {
        struct.pack(">5i2sd", 1000, 1, 1, 0, 2, b"H", 1.0): "save -v4",
        gzip.compress(whole): "gzip.*Octave's save -zip",
        bz2.compress(whole): "compressed archive",
        b"   1.0000000e+00  -2.5000000e-01\r\n": "save -ascii.*np.loadtxt",
        b"version https://git-lfs.github.com/spec/v1\n": "Git LFS",
        b"\n<!DOCTYPE html>": "web page",
    }.items():
        path.write_bytes(content)
        refused(path, cause)
    path.write_bytes(gzip.compress(whole))
    refused(path.rename(folder / "site.mat.gz"), "gzip")


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("site.csv", "1+2i,-0.5-1e-05i\n3,4i\n", "ascii"),
        ("Ann's.CSV", "1 + 2i, -0.5 - 1E-05i\r\n3, 0 + 4i\r\n", "utf-8-sig"),
        ("site.csv", '"1+2i","-0.5-1e-05i"\n"3","4i"\n', "ascii"),
        ("site.csv", "1+2i;-0,5-0,00001i\n3;4i\n", "ascii"),
        ("site.txt", "1+2i\t-0.5-1e-05i\n3\t4i\n", "utf-16"),
        ("site.csv", "# channels\n1+2i,-0.5-1e-05i\n3,4i\n", "ascii"),
        ("site.dat", " (1+2j)  (-0.5-1e-05j)\n (3+0j)  (0+4j)\n", "ascii"),
    ],
)
def test_a_table_gets_a_line_of_numpy_that_reads_it(folder, name, text, encoding):
    (folder / name).write_bytes(text.encode(encoding))
    with pytest.raises(ValueError, match="must end in .mat") as caught:
        isac.load_channels(folder / name)
    loaded = eval(re.search("np.loadtxt.*", str(caught.value))[0])
    assert loaded.tolist() == [[1 + 2j, -0.5 - 1e-5j], [3, 4j]]


def test_that_line_does_not_skip_a_row_with_a_spreadsheet_error(folder):
    (folder / "site.csv").write_text("1,2\n#N/A,4\n")
    with pytest.raises(ValueError, match="np.loadtxt") as caught:
        isac.load_channels(folder / "site.csv")
    with pytest.raises(ValueError, match="#N/A"):
        eval(re.search("np.loadtxt.*", str(caught.value))[0])
