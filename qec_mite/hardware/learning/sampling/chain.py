"""A Markov chain over the errors that explain each shot: started by a decoder, and moved by Gibbs sampling."""

import numpy as np

from qec_mite.binary import Bits
from qec_mite.decoding.decoder import Decoder
from qec_mite.hardware.learning.columns import Columns
from qec_mite.hardware.learning.sampling.kernels import WORDS, gibbs_sweep
from qec_mite.hardware.learning.sampling.moves import Moves
from qec_mite.hardware.learning.sampling.planes import TILE, Floats, Planes

NEVER = 1e-12  # stands for a prior of 0, whose weight would be infinite
BURN_IN = 12  # sweeps that take a decoder's likeliest errors to typical ones
_PATH_STEPS = 96
_BATCH_ENTRIES = 2**24


def quick_decoder(columns: Columns, priors: Floats) -> Decoder:
    return Decoder(columns.matrix, np.clip(priors, NEVER, 1 - NEVER), effort="fast")


def explain(decoder: Decoder, packed: Bits) -> Planes:
    """Return an error for each packed shot."""
    errors = Planes.zeros(len(packed), decoder.num_columns)
    batch = int(np.clip(_BATCH_ENTRIES // decoder.num_columns, 64, 8 * TILE))
    for start in range(0, len(packed), batch):
        syndromes = np.unpackbits(packed[start : start + batch], axis=1, count=decoder.num_checks, bitorder="little")
        errors.fill(start, decoder.decode_batch(syndromes))
    return errors


def sweep(groups: list[Planes], moves: Moves, priors: Floats, rng: np.random.Generator, times: int = 1) -> None:
    """Move the errors of each group of shots, in place."""
    if not len(moves.members):
        return
    priors = np.clip(priors, NEVER, 1 - NEVER)
    weights = np.log1p(-priors) - np.log(priors)
    own = weights[moves.members]
    totals = np.add.reduceat(own, moves.starts[:-1])
    hazards = np.logaddexp(0, 2 * own - np.repeat(totals, np.diff(moves.starts)))
    tables = (*moves, weights, hazards, np.logaddexp(0, -totals))
    scratch, state = np.zeros((4, WORDS), np.uint64), rng.integers(0, 2**64, 1, np.uint64)
    for errors in groups:
        present = errors.present()
        for _ in range(times):
            gibbs_sweep.run(errors.words, present, *tables, scratch, state)


def likelihood_gains(errors: Planes, moves: Moves, old: Floats, new: Floats, rng: np.random.Generator) -> Floats:
    """Estimate ln P(shot | new) - ln P(shot | old) for each shot, and leave its error typical of the new priors.

    The slope of a shot's log-likelihood is the mean slope of its errors', so the gain is an integral along a path
    between the two models. A chain that lags behind the path makes the estimate too low.
    """
    start, end = (np.arcsin(np.sqrt(np.clip(priors, NEVER, 1 - NEVER))) for priors in (old, new))
    sweep([errors], moves, old, rng, BURN_IN)
    gains = np.zeros(errors.shots)
    for step in range(_PATH_STEPS):
        angle = start + (end - start) * (step + 0.5) / _PATH_STEPS
        sweep([errors], moves, np.sin(angle) ** 2, rng)
        turn = 2 * (end - start) / _PATH_STEPS
        gains += errors.sparse() @ (turn * (1 / np.tan(angle) + np.tan(angle))) - turn @ np.tan(angle)
    return gains
