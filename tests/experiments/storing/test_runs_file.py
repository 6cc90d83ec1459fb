import gzip
import json

import pytest

from qec_mite.experiments.storing.runs import FailingError, Run, holds_runs, open_runs, read_runs

LIGHTEST = (FailingError((3,), ("error(1e-7) L0",), 1e-7),)
RUNS = [Run("ab12", "mité", {"p": 0.1}, 3, number, rate=1e-9, lightest=LIGHTEST) for number in range(3)]
NEXT = RUNS[0]._replace(number=3)


def append(path, *runs):
    with open_runs(path) as (saved, add):
        for run in runs:
            add(run)
    return saved


@pytest.fixture
def path(tmp_path):
    append(tmp_path / "runs.jsonl", *RUNS)
    return tmp_path / "runs.jsonl"


SAVED_AS = {
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "CR and an unfinished line": lambda text: (text.replace("\n", "\r") + text[:50]).encode(),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "no last line end": lambda text: text.strip().encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "UTF-16, big-endian": lambda text: text.encode("utf-16-be"),
    "zeros after a power cut": lambda text: (text + text[:9]).encode() + bytes(99),
    "gzipped": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_resaved_file_is_read_and_resumed_and_its_original_survives(form, path):
    content = SAVED_AS[form](path.read_text().replace('"seed"', '"note":"mine","seed"'))
    path.write_bytes(content)
    assert holds_runs(path) and read_runs(path) == append(path, NEXT) == RUNS
    assert read_runs(path) == [*RUNS, NEXT]
    assert [json.loads(line).get("note") for line in path.read_text().splitlines()] == ["mine"] * 3 + [None]
    assert any(file.read_bytes().startswith(content) for file in path.parent.iterdir())


def test_a_file_cut_at_any_byte_keeps_its_whole_runs_and_a_copy(path):
    clean, copy = path.read_bytes(), path.with_name("runs.jsonl.bak")
    for length in range(clean.index(b"\n"), clean.rindex(b"\n", 0, -1) + 2):
        path.write_bytes(clean[:length])
        whole = RUNS[: clean[: length + 1].count(b"\n")]
        assert append(path, NEXT) == whole and read_runs(path) == [*whole, NEXT]
        assert (copy if copy.exists() else path).read_bytes().startswith(clean[:length])
        copy.unlink(missing_ok=True)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.replace(b"\n", b""), "line 1: it is not a run"),
        (lambda data: data.replace(b"\n", b"\x1e"), "line 1: it is not a run"),
        (lambda data: data[:40] + data.splitlines()[0], "line 1: it is not a run"),
        (lambda data: data.strip() + b" my note", "line 3: it is not a run"),
        (lambda data: data.splitlines()[0].replace(b"\\u00e9", b"\xe9"), "line 1: it is not UTF-8"),
    ],
)
def test_a_last_line_that_is_more_than_unfinished_is_refused_and_untouched(spoil, message, path):
    content = spoil(path.read_bytes())
    path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        append(path, NEXT)
    assert path.read_bytes() == content
