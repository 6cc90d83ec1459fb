import csv
import gzip
import io
import random

import pytest
import sinter

from qec_mite.experiments import read_results
from qec_mite.experiments.storing.results_file import open_results
from qec_mite.experiments.storing.rows import HEADER, Row, format_row

METADATA = {"qec_mite_format": 1, "code": "surface:5", "p": 0.1}


def row(start, stop, errors, decoder="mite:a=1,b=2"):
    return Row(stop - start, errors, 0, 0.25, decoder, "ab12", METADATA, seed=3, index_sum=sum(range(start, stop)))


ROWS = [row(0, 1000, 31), row(1500, 4000, 70), row(1000, 1500, 9)]
NEXT = row(4000, 4100, 5)
CLEAN = HEADER + "".join(map(format_row, ROWS))


def resaved(delimiter=",", change=lambda cells: cells, **dialect):
    output = io.StringIO()
    csv.writer(output, delimiter=delimiter, **dialect).writerows(map(change, csv.reader(io.StringIO(CLEAN))))
    return output.getvalue()


def total(path):
    [result] = read_results(path)
    return result.shots, result.errors, result.seconds


def append_next(path):
    with open_results(path) as (rows, append):
        append(NEXT)
    return rows


@pytest.fixture
def path(tmp_path):
    return tmp_path / "r.csv"


def test_the_documented_row(path):
    path.write_text(
        HEADER + '100,7,0,0.5,mite,ab12,"{""qec_mite_format"":1}",'
        '"{""seed=3:batches"":1,""seed=3:errors"":7,""seed=3:index_sum"":24950,""seed=3:shots"":100}"\n'
    )
    [read] = append_next(path)
    assert (read.seed, read.span, read.errors) == (3, range(200, 300), 7)


def test_a_file_cut_at_any_byte_keeps_its_whole_rows(path):
    for length in range(len(CLEAN) + 1):
        path.write_text(CLEAN[:length])
        whole = ROWS[: max(CLEAN[: length + 1].count("\n") - 1, 0)]
        assert sum(result.shots for result in read_results(path)) == sum(kept.shots for kept in whole)
        assert append_next(path) == whole
        assert path.read_text() == HEADER + "".join(map(format_row, [*whole, NEXT]))
        copies = list(path.parent.glob("*.bak*"))
        was_cut = length > len(HEADER) and "\n" not in CLEAN[length - 1 : length + 1]
        assert [copy.read_text() for copy in copies] == [CLEAN[:length]] * was_cut
        for copy in copies:
            copy.unlink()


SAVED_AS = {
    "CRLF": resaved().encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "CR below the header, and an unfinished line": (HEADER + CLEAN[len(HEADER) :].replace("\n", "\r") + "12,").encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 and tabs": resaved("\t").encode("utf-16"),
    "semicolons and decimal commas": resaved(";").replace(";0.25;", ";0,25;").encode(),
    "all quoted": resaved(quoting=csv.QUOTE_ALL).encode(),
    "columns reversed": resaved(change=lambda cells: cells[::-1]).encode(),
    "a column of notes": resaved(change=lambda cells: [*cells, "note"]).encode(),
    "a title and empty rows": f"My results,,,\n\n{CLEAN},,,,,,,\n".encode(),
    "repeated header": (HEADER + CLEAN + sinter.CSV_HEADER + "\n").encode(),
    "joined to itself": (CLEAN + CLEAN).encode(),
    "zeros after a power cut": CLEAN.encode() + b"12,1,0" + bytes(99),
    "gzipped": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_resaved_file_is_read_and_resumed_and_its_original_survives(form, path):
    path.write_bytes(SAVED_AS[form])
    older_backup = path.with_name("r.csv.bak")
    older_backup.write_text("precious")
    assert total(path) == (4000, 110, 0.75)
    append_next(path)
    [stats] = sinter.read_stats_from_csv_files(path)
    assert total(path) == (stats.shots, stats.errors, stats.seconds) == (4100, 115, 1.0)
    assert any(file.read_bytes().startswith(SAVED_AS[form]) for file in path.parent.iterdir())
    assert older_backup.read_text() == "precious"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,age\nAda,36\n", "not a results file"),
        ("shots,errors\n", "not a results file"),
        ("12", "not a results file"),
        ("\x89PNG\0\0", "not a text file"),
        (CLEAN.replace('format"":1', 'format"":2'), "line 2: it has format 2.*upgrade"),
        (HEADER + format_row(NEXT).replace('format"":1', 'format"":2').strip(), "format 2"),
        (CLEAN.replace("\n2500,", "\n2.5E+03,"), "line 3: its shots column"),
        (CLEAN.replace("\n1000,", "\n1.000,"), "line 2: its shots column"),
        (CLEAN.replace("\n500,9,", "\n500,8,").strip(), "line 4: its errors column says 8"),
        (CLEAN[:-50] + "\n" + format_row(NEXT), "line 4"),
        (CLEAN.replace("\n1000,", "\n#REF!,"), "line 2: its shots column"),
        (CLEAN + "a note of mine", "line 5"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_untouched(content, message, path):
    path.write_text(content)
    with pytest.raises(ValueError, match=message):
        read_results(path)
    with pytest.raises(ValueError, match=message):
        append_next(path)
    assert path.read_text() == content


def test_sinters_own_rows_are_read_and_left_as_they_are(path):
    stats = sinter.TaskStats(strong_id="f00", decoder="pymatching", json_metadata={"d": 3, "r": 9}, shots=90, errors=9)
    content = f"{sinter.CSV_HEADER}\n{stats.to_csv_line()}\n{stats.to_csv_line()}\n"
    path.write_text(content)
    append_next(path)
    assert path.read_text().startswith(content)
    theirs, ours = read_results(path)
    assert (theirs.shots, theirs.errors, ours.shots) == (180, 18, 100)
    assert theirs.rate("round") == pytest.approx(sinter.shot_error_rate_to_piece_error_rate(0.1, pieces=9))


def test_overlapping_rows_give_the_most_shots_that_are_distinct(path):
    path.write_text(HEADER + "".join(map(format_row, [row(0, 60, 1), row(0, 50, 2), row(50, 100, 4), row(60, 70, 8)])))
    assert total(path)[:2] == (100, 6)


def test_a_damaged_file_gives_its_counts_or_a_clear_error(path):
    rng, refused = random.Random(1), 0
    for _ in range(1500):
        data = bytearray(CLEAN.encode())
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 4)] = rng.choices(b'019",\n\r{}-.e \xff', k=rng.randint(0, 2))
        path.write_bytes(data)
        try:
            assert sum(result.shots for result in read_results(path)) <= 4000
        except ValueError as error:
            assert "r.csv" in str(error) or "strong_id" in str(error)
            refused += 1
    assert 0 < refused < 1500
