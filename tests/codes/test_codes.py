import itertools
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
from ldpc import mod2

from qec_mite import codes

HAMMING = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])


def product(a, b):
    return a.toarray().astype(float) @ b.toarray().T % 2


def rank(matrix):
    return mod2.rank(matrix) if matrix.nnz else 0


def assert_consistent(code):
    for matrix in (code.hx, code.hz, code.lx, code.lz):
        assert isinstance(matrix, scipy.sparse.csr_matrix)
        assert matrix.dtype == np.uint8
        assert matrix.shape[1] == code.n
        assert matrix.toarray().max(initial=0) <= 1
    assert code.k == code.n - rank(code.hx) - rank(code.hz)
    assert not product(code.hx, code.hz).any()
    assert not product(code.hx, code.lz).any()
    assert not product(code.hz, code.lx).any()
    assert np.array_equal(product(code.lx, code.lz), np.eye(code.k))


def brute_force_distance(checks, logicals):
    checks, logicals = checks.toarray(), logicals.toarray()
    for weight in itertools.count(1):
        supports = np.array(list(itertools.combinations(range(checks.shape[1]), weight)))
        silent = ~(checks[:, supports].sum(axis=2) % 2).any(axis=0)
        if (logicals[:, supports[silent]].sum(axis=2) % 2).any():
            return weight


@pytest.mark.parametrize("d", [2, 3, 4])
def test_lattice_codes_have_their_parameters(d):
    families = [
        (codes.surface(d), d * d, 1),
        (codes.surface(d, rotated=False), d * d + (d - 1) ** 2, 1),
        (codes.toric(d), 2 * d * d, 2),
    ]
    for code, n, k in families:
        assert_consistent(code)
        assert (code.n, code.k, code.distance) == (n, k, d)
        assert brute_force_distance(code.hz, code.lz) == brute_force_distance(code.hx, code.lx) == d


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("bb72", (72, 12, 6)),
        ("bb90", (90, 8, 10)),
        ("bb108", (108, 8, 10)),
        ("gross", (144, 12, 12)),
        ("bb288", (288, 12, 18)),
        ("bb360", (360, 12, None)),
        ("bb756", (756, 16, None)),
    ],
)
def test_published_codes_have_their_parameters(name, parameters):
    code = codes.named(name)
    assert_consistent(code)
    assert (code.n, code.k, code.distance) == parameters
    assert code.name == name


def test_published_codes_have_other_names():
    names = ["Gross", "bb144", "[[144, 12, 12]]", "two-gross", "[[360,12,<=24]]", "BB_72"]
    assert [codes.named(name).n for name in names] == [144, 144, 144, 288, 360, 72]


def test_bicycle_matrices_follow_the_definition():
    x = np.kron(np.roll(np.eye(5, dtype=int), 1, axis=1), np.eye(3, dtype=int))
    y = np.kron(np.eye(5, dtype=int), np.roll(np.eye(3, dtype=int), 1, axis=1))
    a, b = np.eye(15) + x @ x @ y, y + x.T + x @ y @ y
    code = codes.bivariate_bicycle(5, 3, "1+x^2*y", "y+x^-1+xy^2")
    assert np.array_equal(code.hx.toarray(), np.hstack([a, b]))
    assert np.array_equal(code.hz.toarray(), np.hstack([b.T, a.T]))


@pytest.mark.parametrize(
    "a", ["x**3 + y + y**2", "X^3+Y+Y^2", "x³+y+y²", "x^{3}+y^(-5)+y y", "x3+y1+y2", "x^9+y+y^2*x^0+1+x^6"]
)
def test_polynomials_can_be_spelled_in_many_ways(a):
    assert (codes.bivariate_bicycle(6, 6, a, "y^3+x+x^2").hx != codes.named("bb72").hx).nnz == 0


@pytest.mark.parametrize("a", ["", "x+", "z", "x^", "2x", "x^1.5", "x-1", "x-y", "x^1 2", "x*2", "x(1+y)", "x(2)", "0"])
def test_unclear_polynomials_are_refused(a):
    with pytest.raises(ValueError, match="a has the term"):
        codes.bivariate_bicycle(6, 6, a, "1+y")


@pytest.mark.parametrize("seed", range(40))
def test_random_css_codes_get_paired_logicals(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 40)
    hx = (rng.random((rng.integers(1, n + 2), n)) < rng.random() / 2).astype(np.uint8)
    kernel = mod2.nullspace(hx).toarray()
    hz = rng.integers(2, size=(rng.integers(n), len(kernel))) @ kernel % 2
    code = codes.css(hx, scipy.sparse.coo_array(hz))
    assert_consistent(code)
    assert np.array_equal(code.hx.toarray(), hx)
    assert np.array_equal(code.hz.toarray(), hz)


def test_overlaps_past_255_keep_their_parity():
    assert codes.css(np.ones((1, 256)), np.ones((1, 256))).k == 254
    with pytest.raises(ValueError, match="odd number"):
        codes.css(np.ones((1, 257)), np.ones((1, 257)))


def test_a_code_pickles_and_describes_itself():
    code = pickle.loads(pickle.dumps(codes.css(HAMMING, HAMMING.tolist(), name="steane", distance=3)))
    assert repr(code) == "<CssCode steane [[7,1,3]]>"
    assert brute_force_distance(code.hz, code.lz) == 3


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: codes.surface(1), ValueError, "at least 2"),
        (lambda: codes.surface(3.5), TypeError, "whole number"),
        (lambda: codes.surface(10**9), ValueError, "limit"),
        (lambda: codes.toric(np.int32(2**16)), ValueError, "limit"),
        (lambda: codes.bivariate_bicycle(10**6, 10**6, "x", "y"), ValueError, "limit"),
        (lambda: codes.bivariate_bicycle(6, 6, "1+x^6", "y"), ValueError, "cancels to zero"),
        (lambda: codes.bivariate_bicycle(6, 6, "x", [1, 2]), TypeError, "b must be a polynomial"),
        (lambda: codes.named("[[144,12,11]]"), ValueError, "bb72, bb90"),
        (lambda: codes.css(HAMMING, HAMMING[:, :6]), ValueError, r"\(3, 7\).*\(3, 6\)"),
        (lambda: codes.css([[1, 1, 0]], [[1, 1, 1], [0, 1, 1]]), ValueError, "row 0 of hx and row 1 of hz"),
        (lambda: codes.css([[2, 0]], [[0, 0]]), ValueError, "hx holds 2"),
        (lambda: codes.css(HAMMING, HAMMING, distance=8), ValueError, "only 7 qubits"),
        (lambda: codes.css(*[scipy.sparse.coo_matrix((5, 10**6))] * 2), ValueError, "limit"),
    ],
)
def test_bad_arguments_are_named(build, error, message):
    with pytest.raises(error, match=message):
        build()


def test_building_a_code_imports_nothing_heavy():
    script = "import sys; from qec_mite import codes; codes.named('gross'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"ldpc", "numba", "sinter", "matplotlib"} & set(modules)
