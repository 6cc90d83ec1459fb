"""Run the tests that sinter holds its own decoders to, on ours alone."""

import os
import subprocess
import sys
from importlib.util import find_spec
from xml.etree import ElementTree

from qec_mite import sinter_decoders


def test_sinters_own_decoder_tests_pass(tmp_path):
    report = tmp_path / "report.xml"
    command = [sys.executable, "-m", "pytest", find_spec("sinter._decoding._decoding_test").origin]
    command += ["-q", "-k", "[mite", "-p", "no:cacheprovider", "-c", os.devnull, f"--junitxml={report}"]
    environment = os.environ | {"SINTER_PYTEST_CUSTOM_DECODERS": "qec_mite:sinter_decoders"}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=900)
    assert run.returncode == 0, run.stdout[-5000:] + run.stderr[-2000:]
    passed = {case.get("name") for case in ElementTree.parse(report).iter("testcase") if len(case) == 0}
    assert {f"test_full_scale[{name}]" for name in sinter_decoders()} <= passed
