import itertools
import re

import numpy as np
import pymatching
import pytest
import scipy.optimize
import stim

from qec_mite import Decoder, codes
from qec_mite.formats.dem import dem_matrices
from qec_mite.hardware import learn_model
from qec_mite.hardware.learning import learn
from qec_mite.hardware.learning.source import Source


def memory(basis="z", p=0.004, rounds=4):
    noise = ("after_clifford_depolarization", "before_measure_flip_probability", "after_reset_flip_probability")
    task = f"surface_code:rotated_memory_{basis}"
    return stim.Circuit.generated(task, distance=3, rounds=rounds, **dict.fromkeys(noise, p))


SOURCE = memory().detector_error_model(decompose_errors=True).flattened()


def model_of(priors, effects):
    return stim.DetectorErrorModel("\n".join(f"error({p}) {e}" for p, e in zip(priors, effects, strict=True)))


def sample(dem, shots, seed=1):
    return dem.compile_sampler(seed=seed).sample(shots)[:2]


def table(dem):
    """The prior of each effect, named as stim would name it undecomposed."""
    checks, observables, priors, _ = dem_matrices(dem)
    columns = zip(checks.T.toarray(), observables.T.toarray(), strict=True)
    names = (" ".join([*(f"D{i}" for i in d.nonzero()[0]), *(f"L{i}" for i in o.nonzero()[0])]) for d, o in columns)
    return dict(zip(names, priors, strict=True))


def divergence(truth, model):
    """Of the errors themselves: a bound on that of the shots."""
    p, q = table(truth), table(model)
    return sum(p[e] * np.log(p[e] / q.get(e, 1e-7)) - p[e] for e in p) + sum(q.values())


def uneven(dem, seed):
    priors = table(dem)
    return model_of(np.array([*priors.values()]) * np.random.default_rng(seed).lognormal(0, 0.7, len(priors)), priors)


@pytest.mark.parametrize(
    ("effects", "with_flips"),
    [
        (["D0 L0", "D0 D1", "D1 D2", "D2", "D1", "D0 D2"], False),
        (["D0 L0", "D0 D1", "D1 D2", "D2 D3", "D3"], False),  # its only cycle has five columns
        (["D0 L0", "D0", "D0 D1", "D1", "D0 D1 L0"], True),
    ],
)
def test_a_tiny_model_agrees_with_brute_force_maximum_likelihood(effects, with_flips):
    source = model_of([0.1] * len(effects), effects)
    syndromes, flips = sample(model_of([0.2, 0.04, 0.16, 0.06, 0.25, 0.03][: len(effects)], effects), 20_000)
    checks, observables, _, _ = dem_matrices(source)
    matrix = np.vstack([checks.toarray(), observables.toarray()[:with_flips]])
    errors, powers = np.array(list(itertools.product([0, 1], repeat=len(effects)))), 2 ** np.arange(len(matrix))
    counts = np.bincount(np.hstack([syndromes, flips[:, :with_flips]]) @ powers, minlength=2 ** len(matrix))

    def cost(priors):
        chances = np.where(errors, priors, 1 - priors).prod(axis=1)
        return -counts @ np.log(np.bincount(errors @ matrix.T % 2 @ powers, chances))

    best = scipy.optimize.minimize(cost, np.full(len(effects), 0.1), bounds=[(1e-4, 0.5)] * len(effects))
    learnt = dem_matrices(learn_model(source, syndromes, flips if with_flips else None)).priors
    assert learnt == pytest.approx(best.x, abs=0.002)
    assert cost(learnt) - best.fun < 0.5  # sampling noise alone puts the truth about 2.5 away


@pytest.mark.parametrize("shots", [1000, 50_000])
def test_a_true_source_stays_as_it_is(shots):
    learnt = learn_model(SOURCE, sample(SOURCE, shots)[0])
    assert learnt.num_errors == SOURCE.num_errors
    assert divergence(SOURCE, learnt) < 0.1 * len(table(SOURCE)) / (2 * shots)  # a tenth of a free fit's


def test_rates_and_missing_errors_are_learnt_and_pymatching_can_use_them():
    unknown = {"D4 D6 D12 D14": 0.01, "D1 D30": 0.008, "D9 D25": 0.006}
    observables = Decoder.from_dem(SOURCE).predict([[f"D{d}" in e.split() for d in range(32)] for e in unknown])
    unknown = {e + " L0" * int(flip): p for (e, p), (flip,) in zip(unknown.items(), observables, strict=True)}
    assert not unknown.keys() & table(SOURCE).keys()
    chip = uneven(SOURCE, 1) + model_of(unknown.values(), unknown)
    learnt = learn_model(SOURCE, sample(chip, 15_000)[0])
    added = {effect: p for effect, p in table(learnt).items() if effect not in table(SOURCE)}
    assert {effect: added.pop(effect) for effect in unknown} == pytest.approx(unknown, rel=0.3)
    assert sum(added.values()) < 0.001
    assert divergence(chip, learnt) < 0.08 * divergence(chip, SOURCE)
    assert learnt.get_detector_coordinates() == SOURCE.get_detector_coordinates()
    assert all(piece.count("D") in (1, 2) for e in learnt if e.type == "error" for piece in str(e).split("^"))
    syndromes, flips = sample(chip, 20_000, seed=2)
    old, new = (
        (
            pymatching.Matching(m, enable_correlations=True).decode_batch(syndromes, enable_correlations=True) != flips
        ).sum()
        for m in (SOURCE, learnt)
    )
    assert new < 0.9 * old


def test_code_capacity_of_an_ldpc_code():
    source = codes.memory_circuit(codes.named("bb72"), 0.02, noise="bitflip").detector_error_model()
    chip = uneven(source, 2)
    learnt = learn_model(source, sample(chip, 5000)[0])
    assert learnt.num_errors == 72 and divergence(chip, learnt) < 0.06 * divergence(chip, source)


def without_coordinates(dem):
    return stim.DetectorErrorModel("\n".join(str(line) for line in dem if line.type == "error"))


@pytest.mark.parametrize("strip", [False, True])
def test_copies_in_other_rounds_share_their_evidence(strip):
    source = memory(rounds=14).detector_error_model().flattened()
    groups = Source(source, False).columns.groups
    priors, factors = table(source), np.random.default_rng(3).lognormal(0, 0.7, groups.max() + 1)
    chip = model_of(np.array([*priors.values()]) * factors[groups], priors)
    learnt = learn_model(without_coordinates(source) if strip else source, sample(chip, 2000)[0])
    assert divergence(chip, learnt) < 0.3 * len(priors) / (2 * 2000)


def test_an_error_of_every_round_is_found_though_no_copy_shows_alone():
    source = memory(rounds=30).detector_error_model().flattened()
    at = {tuple(place): f"D{detector}" for detector, place in source.get_detector_coordinates().items()}
    unknown = [f"{at[2, 2, t]} {at[2, 2, t + 2]}" for t in range(29)]
    added = table(learn_model(source, sample(source + model_of([0.001] * 29, unknown), 3500)[0]))
    assert [added.get(effect, 0) for effect in unknown] == pytest.approx([0.001] * 29, rel=0.6)


def test_later_blocks_count_too(monkeypatch):
    effects = ["D0 L0", "D0 D1", "D1 D2", "D2", "D1", "D0 D2"]
    chip, source = model_of([0.2, 0.04, 0.16, 0.06, 0.25, 0.03], effects), model_of([0.1] * 6, effects)
    monkeypatch.setattr(learn, "_MOST_SHOTS", 2048)
    assert divergence(chip, learn_model(source, sample(chip, 60_000)[0])) < 0.25 * 6 / (2 * 2048)


def test_the_seed_and_the_shots_decide_the_model():
    circuit = memory(rounds=2)
    syndromes, flips = sample(uneven(circuit, 4), 1000)
    packed = [np.packbits(bits, axis=1, bitorder="little") for bits in (syndromes, flips)]
    first = learn_model(circuit, syndromes, flips[:, 0])
    assert "^" in str(first) and first == learn_model(str(circuit), *packed, bit_packed=True)
    assert first != learn_model(circuit, syndromes, flips, seed=1)


def test_errors_that_the_shots_cannot_tell_apart_keep_their_proportions():
    text = (
        "error[a(b)]({}) D0\nerror({}) D0 L0\nerror(0.01) L0\nerror(0) D1\nerror(0.5) D2\nerror(1) D3\nerror(0.1) D0 D1"
    )
    learnt = learn_model(text.format(0.02, 0.01), sample(stim.DetectorErrorModel(text.format(0.1, 0.05)), 20_000)[0])
    assert [error.args_copy()[0] for error in learnt] == pytest.approx([0.1, 0.05, 0.01, 0, 0.5, 1, 0.1], abs=0.01)
    assert learnt[0].tag == "a(b)"


def test_errors_that_no_sum_of_the_sources_can_make():
    source = model_of([0.05] * 4, ["D0 D1 L0", "D1 D2", "D2 D3", "D3 D0"])
    syndromes, flips = sample(source + model_of([0.02, 0.03], ["D2", "L0"]), 10_000)
    learnt = table(learn_model(source, syndromes, flips))
    assert (learnt["D2"], learnt["L0"]) == pytest.approx((0.02, 0.03), rel=0.25)
    Decoder.from_dem(model_of(learnt.values(), learnt)).predict(syndromes)


def test_a_model_that_explains_the_held_back_shots_worse_is_not_returned(monkeypatch, capsys):
    def spoil(fit, groups):
        fit.start(groups)
        fit.priors = fit.priors * 3

    monkeypatch.setattr(learn, "_find_errors", spoil)
    assert table(learn_model(SOURCE, sample(SOURCE, 2000)[0], report=True)) == pytest.approx(table(SOURCE))
    assert "returned unchanged" in " ".join(capsys.readouterr().out.split())


def test_the_report_names_what_changed(capsys, tmp_path):
    chip = SOURCE + model_of([0.05], ["D1 D30"])
    learn_model(SOURCE, *sample(chip, 5000), report=True, picture=tmp_path / "report.png", progress=True)
    output = capsys.readouterr()
    assert re.search(
        r"explains them better.*2 of 32 detectors.*\n  D(1|30) at .*error\(0.0[45]\d*\) D1 ", output.out, re.S
    )
    assert "learning" in output.err and (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")


SHOTS, FLIPS = sample(SOURCE, 5000)
ORDER = np.random.default_rng(5).permutation(32)


@pytest.mark.parametrize(
    ("syndromes", "flips", "message"),
    [
        (SHOTS[:0], None, "too few shots"),
        (SHOTS[:99], None, "too few shots"),
        (SHOTS & (np.arange(5000) < 5)[:, None], None, "too few shots: the 5,000 hold"),
        (SHOTS & False, None, "never fire"),
        (SHOTS & (np.arange(32) != 7), None, "detector D7 never fires"),
        (SHOTS | (np.arange(32) == 7), None, "detector D7 fires in 100%"),
        (memory().compile_sampler(seed=1).sample(5000)[:, :32], None, "raw measurements"),
        (SHOTS[:, :-1], None, "another circuit"),
        (SHOTS[:, ORDER], None, "another circuit"),
        (memory("x").compile_detector_sampler(seed=1).sample(5000), None, "another circuit"),
        (np.random.default_rng(6).random((5000, 32)) < 0.05, None, "another circuit"),
        (np.packbits(SHOTS, axis=1), None, "bit_packed=True"),
        (2 * SHOTS, None, "0 or 1"),
        (SHOTS, FLIPS[1:], "5,000 shots, but flips has 4,999"),
        (SHOTS, FLIPS[::-1], "true flips of L0"),
        (SHOTS, ~FLIPS, "true flips of L0"),
        (SHOTS, FLIPS & False, "true flips of L0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unfit_shots_are_refused(syndromes, flips, message):
    with pytest.raises(ValueError, match=message):
        learn_model(SOURCE, syndromes, flips)


def test_shots_that_the_source_half_explains_get_a_warning():
    source = model_of([0.01] * 15, [f"D{d} D{d + 1}" for d in range(13)] + ["D0", "D13"])
    chip = source + model_of([0.03] * 7, [f"D{d} D{d + 7}" for d in range(7)])
    with pytest.warns(UserWarning, match="no error of the source links"):
        learn_model(source, sample(chip, 4000)[0])


def test_few_shots_get_a_warning_and_a_noiseless_source_an_error():
    with pytest.warns(UserWarning, match="too few to learn much"):
        assert divergence(SOURCE, learn_model(SOURCE, SHOTS[:150])) < 0.03
    with pytest.raises(ValueError, match="noisy model"):
        learn_model(memory().without_noise(), SHOTS)
