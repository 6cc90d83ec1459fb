"""Lambda and the footprint, on made-up counts whose truth is known."""

from pathlib import Path

import numpy as np
import pytest

from qec_mite.cli import main
from qec_mite.experiments import Estimate, NoSuppressionError, Result, fit_suppression, plot_distance


def per_shot(per_round, rounds):
    return (1 - (1 - 2 * per_round) ** rounds) / 2


def facts(d, **changes):
    return {"d": d, "rounds": 3 * d, "p": 0.001, "n": d * d, "k": 1, "noise": "circuit"} | changes


def counted(rates, failures=10_000, rng=None, **changes):
    results = []
    for d, rate in rates.items():
        chance = per_shot(rate, 3 * d)
        shots = round(failures / chance)
        results.append(Result("x", facts(d, **changes), shots, int(rng.binomial(shots, chance)) if rng else failures))
    return results


def law(factor, distances=(3, 5, 7)):
    return {d: 0.01 / factor ** ((d - 3) / 2) for d in distances}


def test_the_factor_is_per_round_and_the_footprint_is_the_least_odd_distance():
    found = fit_suppression(counted(law(4), 10**6))
    assert found.factor == pytest.approx(4, rel=1e-3) and found.rate(11)[0] == pytest.approx(0.01 / 256, rel=1e-3)
    assert found.footprint(1e-12) == (37, (37, 37), 2 * 37**2 - 1, (2737, 2737))  # 0.01 / 4^17 = 5.8e-13
    assert found.footprint(0.5).distance == 3


@pytest.mark.parametrize(
    ("changes", "qubits"),
    [
        (lambda d: {"noise": "bitflip"}, 19**2),
        (lambda d: {"q": 3 * d * d + d}, 3 * 19**2 + 19),
        (lambda d: {"n": None}, None),
        (lambda d: {"n": {3: 72, 5: 90, 7: 95}[d]}, None),
    ],
)
def test_qubits_are_projected_only_by_a_law_that_the_results_show(changes, qubits):
    results = [counted({d: rate}, **changes(d))[0] for d, rate in law(10).items()]
    assert fit_suppression(results).footprint(2e-10)[::2] == (19, qubits)


def test_uncertainties_cover_with_few_failures():
    rng = np.random.default_rng(0)
    fits = [fit_suppression(counted(law(5, (3, 5, 7, 9)), 30, rng)) for _ in range(300)]
    assert 0.92 < np.mean([abs(fit.factor - 5) < 2 * fit.uncertainty for fit in fits]) < 0.995
    assert np.mean([fit.rate(25)[1] < 0.01 / 5**11 < fit.rate(25)[2] for fit in fits]) > 0.92


def test_estimates_count_beside_sweeps_unless_they_have_not_converged():
    def estimate(d, rate, reason=""):
        return Estimate("x", facts(d), rate, (rate / 1.1, rate * 1.1), "annealing", reason)

    good, wrong = estimate(9, per_shot(law(10, [9])[9], 27)), estimate(11, 1e-20, "time ran out")
    found = fit_suppression([*counted(law(10, (3, 5))), good, wrong, Result("x", facts(13), 1000, 0)])
    assert found.distances == (3, 5, 9) and found.factor == pytest.approx(10, rel=0.01)


def test_a_small_code_off_the_line_is_dropped():
    found = fit_suppression(counted(law(4, (5, 7, 9)) | {3: 0.005}))
    assert found.distances == (5, 7, 9) and found.factor == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize(
    ("results", "message"),
    [
        ([], "3 distances"),
        (counted(law(4, (3, 5))), "3 distances"),
        (counted(law(4), 3), "3 distances"),
        (counted({3: 0.2, 5: 0.15, 7: 0.1}), "rate of guessing"),
        (counted(law(0.9)), "not clearly better"),
        (counted(law(1.05), 20), "not clearly better"),
        (counted({3: 1e-3, 5: 1e-4, 7: 1e-5, 9: 8e-6}), "error floor"),
        (counted({3: 1e-3, 4: 1e-3, 5: 1e-4, 6: 1e-4}), "odd and even"),
        (counted(law(4)) + counted(law(2), p=0.002), "mix"),
        (counted(law(4)) + counted(law(4), n=200), "not one family"),
        (counted(law(4), rounds=None), "needs rounds"),
    ],
)
def test_what_cannot_carry_a_factor_is_refused(results, message):
    with pytest.raises(NoSuppressionError, match=message):
        fit_suppression(results)


def test_what_cannot_carry_a_projection_is_refused():
    with pytest.raises(NoSuppressionError, match="too far beyond d=7"):
        fit_suppression(counted(law(1.3))).footprint(1e-12)
    with pytest.raises(NoSuppressionError, match="anything from"):
        fit_suppression(counted(law(2), 12)).footprint(1e-4)
    with pytest.raises(ValueError, match="between 0 and 1"):
        fit_suppression(counted(law(4))).footprint(0)


def test_the_picture_has_a_curve_for_each_p_and_a_line_only_where_one_fits():
    [axes] = plot_distance(counted(law(4)) + counted(law(0.9), p=0.01), target=1e-6).axes
    labels = [text.get_text() for text in axes.get_legend().get_texts()]
    assert labels == ["x, p=0.01", "x, p=0.001: Λ = 4.000 ± 0.029, needs d=17", "target 1e-06"]


@pytest.mark.usefixtures("in_process")
def test_the_command_fits_a_sweep(capsys):
    flags = "--noise bitflip --p 0.03 0.2 --decoders pymatching --max-shots 20000 --seed 1 --out r.csv"
    assert main(f"sweep --code surface:3 surface:5 surface:7 {flags}".split()) == 0
    capsys.readouterr()
    assert main(["plot", "r.csv", "--kind", "distance", "--target", "1e-6", "--out", "d.svg"]) == 0
    below, above = capsys.readouterr().out.splitlines()
    assert "Lambda 2." in below and "data qubits" in below and "no Lambda" in above and Path("d.svg").exists()
    for wrong in ("--kind distance --target 2", "--kind distance --per shot", "--target 1e-9", "--kind budget"):
        assert main(["plot", "r.csv", *wrong.split()]) == 1
