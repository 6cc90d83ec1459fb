"""Files as other programs write them: labelled priors, size lines, arrays of shots, MATLAB's versions, code pages."""

import gzip
import io
import itertools
import json
import struct
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from qec_mite.formats.arrays.matlab_files import is_matlab_file, matlab_arrays
from qec_mite.formats.code_files import load_code
from qec_mite.formats.matrices import read_matrix, read_priors
from qec_mite.formats.shots import ShotLayout, read_shots

pytestmark = pytest.mark.filterwarnings("error")

PRIORS = [0.001, 0.2, 0.3]
H = np.array([[1, 1, 0, 0, 1], [0, 1, 1, 0, 0], [0, 0, 1, 1, 0], [1, 0, 0, 1, 1]])
SCIPY_FILES = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def written(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


@pytest.mark.parametrize("header", ["", "qubit,p\n", ",p\n"])
@pytest.mark.parametrize(
    "labels", ["q0 q1 q2", "0 1 2", "1 2 3", "Q1 q2 q3", "q[0] q[1] q[2]", "0.0 1.0 2.0", "e_00 e_01 e_02"]
)
def test_labelled_priors_go_by_their_labels(saved, header, labels):
    for rows in itertools.permutations(zip(labels.split(), PRIORS, strict=True)):
        text = header + "".join(f"{label},{prior}\n" for label, prior in rows)
        assert read_priors(saved(text)).tolist() == PRIORS, text


def test_labels_sorted_as_words_go_by_their_numbers(saved):
    text = "".join(sorted(f"q{index};0,{index + 10}\n" for index in range(12)))
    assert read_priors(saved("qubit;p\n" + text)).tolist() == [(index + 10) / 100 for index in range(12)]


@pytest.mark.parametrize(
    "content",
    [
        ",qubit,p\n0,q2,0.3\n1,q1,0.2\n2,q0,0.001\n",
        "qubit,p\nq3,0.001\nq5,0.2\nq9,0.3\n",
        "qubit,p\nleft,0.001\nmiddle,0.2\nbottom,0.3\n",
        "3\n0.001\n0.2\n0.3\n",
        "3\n0.001 0.2 0.3\n",
        written(np.savetxt, np.c_[range(3), PRIORS]),
        written(np.savetxt, np.c_[range(1, 4), PRIORS][::-1], delimiter=",", header="index,p"),
        written(np.save, np.c_[range(3), PRIORS][::-1]),
        str(list(np.array(PRIORS))),
        "p = " + str(list(np.array(PRIORS, np.float32))),
    ],
    ids=range(10),
)
def test_priors_as_programs_write_them(saved, content):
    assert read_priors(saved(content), 3).tolist() == PRIORS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("qubit,p\nq0,0.1\nq1,0.2\nq1,0.3\n", "two rows have the label 'q1'"),
        ("qubit,p\nq7,0.1\nq1,0.2\nq3,0.3\n", "out of order.*gap"),
        ("0.5,0.1\n0.25,0.2\n0.125,0.3\n", "a second row of 2 values"),
        ("qubit,p\nq0,n/a\nq1,0.2\nq2,0.3\n", "line 2: 'q0,n/a' has a row's label, but no prior"),
        ("4\n0.1\n0.2\n0.3\n", "line 1: got '4'"),
    ],
)
def test_labels_that_name_no_column_are_refused(saved, content, message):
    with pytest.raises(ValueError, match=message):
        read_priors(saved(content))


def test_labels_that_cannot_be_followed_are_warned_of(saved):
    with pytest.warns(UserWarning, match="'data0' is out of order"):
        assert read_priors(saved("qubit,p\ndata1,0.001\ndata0,0.2\nancilla0,0.3\n")).tolist() == PRIORS
    with pytest.warns(UserWarning, match="'c0' is out of order"):
        assert read_matrix(saved("check,a,b\nc1,1,0\nc0,1,1\n")).toarray().tolist() == [[1, 0], [1, 1]]


@pytest.mark.parametrize("matrix", [H, H.T, H[:, :2], H[:1], np.tile(H, (3, 2))[:10]], ids=lambda h: str(h.shape))
@pytest.mark.parametrize("separator", [" ", ",", ""])
@pytest.mark.parametrize("size", ["{0} {1}", "{1} {0}", "# a code\nIts checks\n{0},{1},,", "{0}x{1}"])
def test_a_first_line_may_give_the_size(saved, matrix, separator, size):
    rows = "".join(separator.join(map(str, row)) + "\n" for row in matrix)
    assert np.array_equal(read_matrix(saved(size.format(*matrix.shape) + "\n" + rows)).toarray(), matrix)


@pytest.mark.parametrize(
    ("text", "message"),
    [("4 3\n1 1 0\n0 1 1\n", "line 1: '4 3' seems to give the size, but 2 rows"), ("2 3\n1 1 0\n0 2 1\n", "line 3")],
)
def test_a_size_line_is_held_to(saved, text, message):
    with pytest.raises(ValueError, match=message):
        read_matrix(saved(text))


@pytest.mark.parametrize("dtype", [np.int64, np.uint8, bool, float])
def test_lists_of_numpy_rows_and_numbers(saved, dtype):
    for text in (str(list(H.astype(dtype))), str([list(row) for row in H.astype(dtype)])):
        assert np.array_equal(read_matrix(saved(text)).toarray(), H), text


SHOTS = np.tile(H, (20, 1))


def shots_in(data, shot_format=None, name="shots"):
    return list(read_shots(io.BytesIO(data), name, shot_format, ShotLayout(5), 64))


@pytest.mark.parametrize("shot_format", [None, "01"])
@pytest.mark.parametrize(
    "data",
    [
        json.dumps(SHOTS.tolist()).encode(),
        json.dumps(SHOTS.astype(bool).tolist(), indent=2).encode("utf-16"),
        json.dumps({"name": "run 1", "flips": SHOTS[:, :1].tolist(), "events": SHOTS.tolist()}).encode("utf-8-sig"),
        json.dumps(["".join(map(str, shot)) for shot in SHOTS]).encode(),
        "\r\n".join(map(json.dumps, SHOTS.tolist())).encode(),
        written(np.savez, SHOTS.astype(bool)),
        written(np.savez_compressed, flips=SHOTS[:, :1], events=SHOTS, seed=5, rates=np.zeros(5)),
        written(scipy.sparse.save_npz, scipy.sparse.coo_matrix(SHOTS)),
    ],
    ids=range(8),
)
def test_shots_as_json_or_npz(data, shot_format):
    for batches in (shots_in(data, shot_format), shots_in(gzip.compress(data), shot_format, "shots.gz")):
        assert [len(batch) for batch in batches] == [64, 16] and np.array_equal(np.vstack(batches), SHOTS)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (written(np.savez, a=SHOTS, b=SHOTS), r"has 2 \(of a, b\)"),
        (written(np.savez, np.packbits(SHOTS, axis=1)), "bit-packed"),
        (written(np.savez, SHOTS)[:-30], "damaged"),
        (b"[[0, 1, 0, 0, 2]]", "0 or 1"),
        (b"[[null, 1, 0, 0, 1]]", "real numbers"),
        (b"```json\n[[0, 1, 0, 0, 1]]\n```", "seems to be text"),
        (b"[[0, 1, 0, 0]]", "4 bits, but the model has 5"),
        (b"[[0, 1, 0, 0, 1], [0, 1", "cut short"),
    ],
    ids=range(8),
)
def test_bad_arrays_of_shots_name_the_cause(data, message):
    with pytest.raises(ValueError, match=message):
        shots_in(data)


def test_binary_shots_may_start_with_a_bracket():
    assert len(shots_in(b"[1\0\1\2")[0]) == 5 and len(shots_in(b"[[0,1,0,0,1]]", "b8")[0]) == 13


@pytest.mark.parametrize("name", ["h.mat", "h"])
@pytest.mark.parametrize(("order", "kind"), [("<", 0), (">", 1000)])
def test_matlabs_version_4_in_either_byte_order(saved, name, order, kind):
    data = struct.pack(f"{order}5i", kind, *H.shape, 0, 2) + b"H\0" + H.astype(f"{order}f8").tobytes("F")
    assert np.array_equal(read_matrix(saved(data, name)).toarray(), H)


def test_a_matlab_header_is_told_by_its_version_and_not_by_its_text(saved):
    data = written(scipy.io.savemat, {"H": H})
    assert np.array_equal(read_matrix(saved(b"Julia " + data[6:])).toarray(), H)
    with pytest.raises(ValueError, match=r"HDF5.*save -v7"):
        read_matrix(saved(data[:124] + b"\0\2IM" + bytes(400)))


@pytest.mark.skipif(not SCIPY_FILES.is_dir(), reason="this SciPy comes without its test files")
def test_scipys_own_matlab_files_are_read_as_it_reads_them():
    for path in sorted(SCIPY_FILES.glob("test*.mat")):
        data = path.read_bytes()
        assert is_matlab_file(data, path), path.name
        if scipy.io.matlab.matfile_version(path)[0] == 2:
            with pytest.raises(ValueError, match="HDF5"):
                matlab_arrays(data, path)
            continue
        with warnings.catch_warnings(action="ignore"):
            theirs, ours = scipy.io.loadmat(path), matlab_arrays(data, path)
        for name, array in theirs.items():
            if isinstance(array, np.ndarray) and array.dtype.kind in "buif" and not name.startswith("__"):
                assert np.array_equal(ours[name], array), path.name


def test_a_legacy_code_page_in_a_string_is_named(saved):
    with pytest.raises(ValueError, match=r"line 2: the byte 0xe9 is not UTF-8.*cp1252"):
        load_code(saved('family = "toric"\nname = "café"\ndistance = 3\n'.encode("cp1252")))
    with pytest.raises(ValueError, match=r"line 1: the byte 0xe9 is not UTF-8.*cp1252"):
        read_matrix(saved('{"title": "café", "h": [[1, 1]]}'.encode("cp1252")))
    with pytest.raises(ValueError, match="is not a code file"):
        load_code(saved("# café\nfamily = toric\n".encode("cp1252")))


def test_code_files_take_either_spelling(saved):
    assert str(load_code(saved('family = "colour"\ndistance = 5\n'))) == str(load_code("color:5"))
    assert load_code(saved('family = "stabiliser"\nstabilisers = ["XXXX", "ZZZZ"]\n')).k == 2
    with pytest.raises(ValueError, match="twice"):
        load_code(saved('family = "stabiliser"\nstabilisers = ["XX"]\nstabilizers = ["ZZ"]\n'))
