import pytest
import stim

from qec_mite import codes
from qec_mite.hardware.learning.source import Source


def relabelled(dem, coordinates):
    lines = [str(line) for line in dem.flattened() if line.type == "error"]
    for detector, old in dem.get_detector_coordinates().items():
        if new := coordinates(detector, *old):
            lines.append(f"detector({', '.join(map(str, new))}) D{detector}")
    return stim.DetectorErrorModel("\n".join(lines))


@pytest.mark.parametrize(
    "coordinates",
    [
        lambda d, x, y, t: (x, y, t),
        lambda d, x, y, t: (x, y, t, x % 3),
        lambda d, x, y, t: (t,),
        lambda d, x, y, t: (d,),
        lambda d, x, y, t: (),
    ],
    ids=["usual", "with a colour", "time alone", "numbered", "none"],
)
def test_copies_are_one_round_apart_however_the_detectors_are_labelled(coordinates):
    dem = codes.memory_circuit(codes.named("bb72"), 0.001, rounds=5).detector_error_model()
    rounds = Source(relabelled(dem, coordinates), False).rounds
    assert rounds.copies((40, 76)) == [(4 + 36 * t, 40 + 36 * t) for t in range(5)]
