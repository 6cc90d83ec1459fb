import numpy as np
import pytest
import sinter
import stim
from experiments.stand_ins import Guesser, coin

from qec_mite import codes
from qec_mite.cli import main
from qec_mite.experiments import memory_experiments, read_results, sweep
from qec_mite.experiments.running.sampling import ShotSequence

pytestmark = pytest.mark.usefixtures("in_process")

THREE = stim.Circuit("""
    X_ERROR(0.1) 0 2
    X_ERROR(0.3) 1
    M 0 1 2
    DETECTOR(7, 1) rec[-1]
    DETECTOR(8, 1) rec[-2]
    OBSERVABLE_INCLUDE(0) rec[-3]
    OBSERVABLE_INCLUDE(1) rec[-2]
    OBSERVABLE_INCLUDE(2) rec[-1]
""")


@pytest.mark.parametrize(
    ("own", "ours", "shots"),
    [
        ({"max_shots": 100}, {}, 100),
        ({"max_shots": 5000}, {}, 1000),
        ({"max_errors": 1}, {"max_errors": 999}, 128),
        ({"max_errors": 999}, {"max_errors": 1}, 128),
    ],
)
def test_the_lower_of_a_tasks_limit_and_the_sweeps_holds(own, ours, shots):
    task = sinter.Task(circuit=coin().circuit, collection_options=sinter.CollectionOptions(**own))
    limited, other = sweep([task, coin(1e-9)], Guesser(), max_shots=1000, **ours)
    assert (limited.shots, other.shots) == (shots, 1000)


def test_errors_are_counted_by_observable(capsys):
    THREE.to_file("c.stim")
    command = "sweep --circuit c.stim --decoders vacuous --seed 2 --out r.csv --count_observable_error_combos"
    assert [main([*command.split(), "--max-shots", shots]) for shots in ("300", "900")] == [0, 0]
    flips = np.unpackbits(next(ShotSequence(str(THREE), 2).pieces(range(900)))[1], 1, 3, "little")
    assert read_results("r.csv")[0].errors_per_observable() == flips.sum(axis=0).tolist()
    assert capsys.readouterr().out.split()[-3:] == list(map(str, flips.sum(axis=0)))
    [theirs] = sinter.read_stats_from_csv_files("r.csv")
    assert theirs.custom_counts["obs_mistake_mask=EE_"] == (flips == [1, 1, 0]).all(axis=1).sum()
    with pytest.raises(ValueError, match="count_observable_error_combos"):
        sweep(THREE, "vacuous", max_shots=100, seed=2)[0].errors_per_observable()


def test_predicates_are_masks():
    options = {"max_shots": 500, "seed": 1, "count_observable_error_combos": True}
    masks = {"postselection_mask": np.array([1], np.uint8), "postselected_observables_mask": np.array([1], np.uint8)}
    [masked] = sweep(sinter.Task(circuit=THREE, json_metadata={"x": 7}, **masks), "vacuous", **options)
    [chosen] = sweep(
        sinter.Task(circuit=THREE, json_metadata={"x": 7}),
        "vacuous",
        postselected_detectors_predicate=lambda index, metadata, coordinates: coordinates[0] == metadata["x"],
        postselected_observables_predicate=lambda index, metadata: index == 0,
        **options,
    )
    assert (chosen.metadata, chosen.discards) == (masked.metadata, masked.discards) and masked.discards > 50
    assert chosen.errors_per_observable() == [0, masked.errors, 0]
    with pytest.raises(TypeError, match="must be a function"):
        sweep(THREE, "vacuous", postselected_detectors_predicate="index == 0", **options)


def test_our_coordinates_change_no_id_and_other_coordinates_do():
    circuit = codes.memory_circuit(codes.surface(3), 0.05, noise="bitflip")
    bare = stim.Circuit("\n".join(line for line in str(circuit).splitlines() if "QUBIT_COORDS" not in line))
    theirs = stim.Circuit("QUBIT_COORDS(1, 1) 0") + bare
    results = [sweep(one, "vacuous", max_shots=200, seed=1)[0] for one in (circuit, bare, theirs)]
    assert circuit != bare and results[0].metadata == results[1].metadata != results[2].metadata
    assert results[0].errors == results[1].errors


def test_both_spellings_of_a_noise_are_one_study():
    [ours], [theirs] = (memory_experiments("colour:3", noise, 0.1) for noise in ("depolarising", "depolarizing"))
    assert ours == theirs
    command = "sweep --code color:3 --noise depolarising --p 0.1 --decoders vacuous --max-shots 9 --out r.csv"
    assert main(command.split()) == 0 and read_results("r.csv")[0].metadata["noise"] == "depolarizing"
