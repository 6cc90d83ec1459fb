from pathlib import Path

import pytest


@pytest.mark.parametrize(("part", "rows"), [("figure", 6), ("gain", 1), ("tail", 1), ("speed", 3)])
def test_each_part_prints_its_table(run, part, rows):
    table = run(f"benchmarks/benchmark_measurements.py {part} --distances 3 --shots 100")
    assert len(table.splitlines()) == rows + 2 and Path("loss.png").exists() == (part == "figure")
