import gzip
import io
import pickle
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from qec_mite.formats import text as text_module
from qec_mite.formats.matrices import read_matrix, read_priors

H = [[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]]
CSV = "1,1,0,0\n0,1,1,0\n0,0,1,1\n"
ALIST = "4 3\n2 2\n1 2 2 1\n2 2 2\n1 0\n1 2\n2 3\n3 0\n1 2\n2 3\n3 4\n"
BANNER = "%%MatrixMarket matrix coordinate integer general\n"
MARKET = BANNER + "3 4 7\n1 1 1\n1 2 1\n2 2 1\n2 3 1\n3 3 1\n3 4 1\n3 1 0\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file"):
        path = tmp_path / name
        if callable(content):
            buffer = io.BytesIO()
            content(buffer)
            content = buffer.getvalue()
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


WRITERS = {
    "npy": np.save,
    "fortran bool npy": lambda file, h: np.save(file, np.asfortranarray(h, dtype=bool)),
    "big-endian npy": lambda file, h: np.save(file, h.astype(">f4")),
    "dense npz": lambda file, h: np.savez_compressed(file, hx=h),
    **{
        f"{layout} npz": lambda file, h, layout=layout: scipy.sparse.save_npz(
            file, scipy.sparse.coo_array(h).asformat(layout)
        )
        for layout in ("csr", "csc", "coo", "bsr", "dia")
    },
    "array mtx": scipy.io.mmwrite,
    "real mtx": lambda file, h: scipy.io.mmwrite(file, scipy.sparse.coo_matrix(h, dtype=float)),
    "pattern mtx": lambda file, h: scipy.io.mmwrite(file, scipy.sparse.coo_matrix(h), field="pattern"),
    "savetxt": np.savetxt,
    "savetxt csv": lambda file, h: np.savetxt(file, h, fmt="%d", delimiter=",", header="a matrix"),
    "packed rows": lambda file, h: np.savetxt(file, h, fmt="%d", delimiter=""),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_reads_what_numpy_and_scipy_write(saved, writer):
    rng = np.random.default_rng(5)
    square = rng.integers(0, 2, (6, 6))
    matrices = [rng.integers(0, 2, shape) for shape in [(5, 9), (9, 5), (1, 7), (7, 1), (2, 2)]]
    for matrix in [*matrices, square | square.T, np.zeros((3, 4), int)]:
        path = saved(lambda file, matrix=matrix: WRITERS[writer](file, matrix))
        for read in read_matrix(path), read_matrix(saved(gzip.compress(path.read_bytes()), "file.gz")):
            assert read.format == "csr" and read.dtype == np.uint8
            assert np.array_equal(read.toarray(), matrix)


@pytest.mark.parametrize(
    "content",
    [
        CSV.replace(",", ";"),
        CSV.replace(",", "\t"),
        CSV.replace(",", "   "),
        CSV.replace(",", ", "),
        CSV.replace(",", ",\t"),
        CSV.replace(",", ";").replace("1", "1,0"),
        CSV.replace("1", "1.0"),
        CSV.replace("1", '"1"'),
        CSV.replace("1", "TRUE").replace("0", "FALSE"),
        CSV.replace("\n", ",\n\n"),
        CSV.replace("\n", " # a row\r\n"),
        CSV.encode("utf-16"),
        CSV.encode("utf-8-sig"),
        ("# café\n" + CSV).encode("cp1252"),
        "sep=,\nMy code, version two\n,,,\nq0,q1,q2,q3\n" + CSV,
        "0,1,2,3\n" + CSV,
        ",0,1,2,3\n0,1,1,0,0\n1,0,1,1,0\n2,0,0,1,1\n",
        "check,a,b,c,d\nx,1,1,0,0\ny,0,1,1,0\nz,0,0,1,1\n",
        ",1,1,0,0\n,0,1,1,0\n,0,0,1,1\n",
        ALIST,
        ALIST.replace(" 0\n", "\n").replace("\n", "\r\n\r\n").encode("utf-16"),
        MARKET,
        MARKET.replace(" 1\n", "\t1.0\n\n% note\n").encode("utf-8-sig"),
    ],
    ids=repr,
)
def test_text_as_people_save_it(saved, content):
    assert read_matrix(saved(content)).toarray().tolist() == H


def test_an_alist_that_starts_with_the_smaller_size_says_how_it_was_read(saved, tmp_path):
    from ldpc.alist import save_alist

    wide = np.random.default_rng(1).integers(0, 2, (11, 20))
    save_alist(tmp_path / "ldpc.alist", wide)
    with pytest.warns(UserWarning, match="11 rows and 20 columns, as ldpc"):
        assert np.array_equal(read_matrix(tmp_path / "ldpc.alist").toarray(), wide)
    with pytest.warns(UserWarning, match="3 rows and 2 columns"):
        tall = read_matrix(saved("2 3\n2 2\n2 2\n1 2 1\n1 2\n2 3\n1 0\n1 2\n2 0\n"))
    assert tall.toarray().tolist() == [[1, 0], [1, 1], [0, 1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,1,0\n0,2,1\n", "line 2: value 2 is '2'"),
        ("x,1,0\n0,1,1\n", "line 1: value 1 is 'x'"),
        ("#N/A,1,0\n0,1,1\n", "line 1: value 1 is '#N/A'"),
        ("1,,0\n0,1,1\n", "line 1: value 2 is empty"),
        ("1,1,0\n\n0,1\n", "line 3: 2 values, but line 1 has 3"),
        ("110\n01\n", "line 2: 2 bits"),
        ("a,b,c\n1,1,\n0,1,\n", "line 2: no value under the heading 'c'"),
        ("a,b,c\n", "no row of numbers"),
        ("\n", "empty"),
        (b"\x01\x00\x00\x01\x00\x00", "not a text file"),
        (gzip.compress(CSV.encode())[:-9], "damaged gzip"),
        (MARKET.replace("2 2 1", "2 2 0.5"), "line 5.*'0.5'"),
        (MARKET.replace("2 2 1", "2 2 256"), "line 5.*256"),
        (MARKET.replace("2 2 1", "0 2 1"), "line 5.*count from 1"),
        (MARKET.replace("2 2 1", "1 2 1"), r"\(1, 2\) more than once"),
        (MARKET.replace("3 4 7", "3 4 8"), "ends before entry 8"),
        (MARKET.replace("3 4 7", "3 4 6"), "line 9: more than the 6"),
        (MARKET.replace("3 4 7", "4000000000 4 7"), "limit"),
        (MARKET.replace("3 4 7", "3 4 4000000000"), "limit"),
        (MARKET.replace("integer", "complex"), "pattern, integer or real"),
        (ALIST.replace("3 4\n", "2 4\n"), "disagree at row 3, column 2"),
        (ALIST.replace("3 0", "9 0"), "line 8: index 9"),
        (ALIST[:-4], "ends early"),
        (ALIST.replace("4 3", "4000000000 3"), "limit"),
        (lambda file: np.save(file, np.array([[1, 0.5]])), r"0.5 at \[0, 1\]"),
        (lambda file: np.save(file, np.zeros((2, 2, 2))), "two axes"),
        (lambda file: np.savez(file, hx=H, hz=H), r"2 arrays \(hx, hz\)"),
        (lambda file: scipy.sparse.save_npz(file, scipy.sparse.coo_matrix((4 * 10**9, 3))), "limit"),
        (lambda file: np.savez(file, format="csr", shape=[1, 2], data=[1], indices=[10**9], indptr=[0, 1]), "damaged"),
        (
            lambda file: np.lib.format.write_array_header_1_0(
                file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
            ),
            "needs 8,000,000,000,000 bytes",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "binary",
)
def test_a_bad_matrix_names_the_cause(saved, content, message):
    with pytest.raises(ValueError, match=message):
        read_matrix(saved(content))


class LeavesAMark:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("read", [read_matrix, read_priors])
def test_nothing_is_unpickled(saved, tmp_path, read):
    mark = tmp_path / "mark"
    objects = np.array([LeavesAMark(mark)])
    for write in (
        lambda file: np.save(file, objects),
        lambda file: np.savez(file, format="csr", shape=[1, 1], data=objects, indices=[0], indptr=[0, 1]),
        lambda file: pickle.dump(objects, file),
    ):
        with pytest.raises(ValueError, match="pickle"):
            read(saved(write))
    assert not mark.exists()


def test_a_spreadsheet_is_named_as_such(saved):
    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("xl/workbook.xml", "")

    with pytest.raises(ValueError, match="save the table as CSV"):
        read_matrix(saved(write))


def test_the_size_limit_holds_after_decompression(saved, monkeypatch):
    monkeypatch.setattr(text_module, "MAX_FILE_BYTES", 1000)
    large = CSV.encode() * 100
    understated = gzip.compress(large) + gzip.compress(b"\n")
    for content in large, gzip.compress(large), understated, lambda file: np.savez_compressed(file, np.zeros((99, 99))):
        with pytest.raises(ValueError, match="limit of 1,000 bytes"):
            read_matrix(saved(content))


PRIORS = [0.1, 0.0, 1e-300, 1.0]


@pytest.mark.parametrize(
    "content",
    [
        "0.1\n0\n1e-300\n1\n",
        "prior\n0.1\n\n0\n1E-300\n1.0\n".encode("utf-16"),
        "0.1, 0, 1e-300, 1",
        "0,1;0;1e-300;1",
        '"0,1"\n"0,0"\n"1e-300"\n"1,0"\n',
        ",0\n0,0.1\n1,0\n2,1e-300\n3,1\n",
        "column,p\n1,0.1\n2,0\n3,1e-300\n4,1\n",
        lambda file: np.save(file, PRIORS),
        lambda file: np.savez(file, priors=np.array(PRIORS)[:, None]),
    ],
    ids=lambda value: "numpy" if callable(value) else repr(value),
)
def test_priors(saved, content):
    assert read_priors(saved(content)).tolist() == PRIORS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1\n0,1\n", "line 2.*decimal comma"),
        ("nan\n0.1\n", "line 1: got 'nan'"),
        ("n/a\n0.1\n", "line 1: got 'n/a'"),
        (",0.1,0.2\n", "line 1: got ''"),
        ("0.1\n5%\n", "line 2: got '5%'"),
        ("0.1\n1.5\n", "line 2: got '1.5'"),
        (lambda file: np.save(file, [0.1, -0.1]), r"-0.1 at \[1\]"),
        (lambda file: np.save(file, np.zeros((2, 2))), "one row or column"),
    ],
)
def test_bad_priors_name_the_cause(saved, content, message):
    with pytest.raises(ValueError, match=message):
        read_priors(saved(content))
