"""What a worker does for an estimate: one run, which the seed and the run's index determine."""

import math
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import stim
from numpy.typing import NDArray

from qec_mite.experiments.decoders.identity import digest
from qec_mite.experiments.estimating.annealing import anneal, resample
from qec_mite.experiments.estimating.faults import Errors, FaultModel, Floats, Indices
from qec_mite.experiments.estimating.heat import Heater
from qec_mite.experiments.estimating.kinds import NoiseKinds
from qec_mite.experiments.estimating.lightest import as_failing_error, fatal_errors, lightest, pruned
from qec_mite.experiments.estimating.seeding.logicals import find_logicals
from qec_mite.experiments.estimating.seeding.seeds import Seeds
from qec_mite.experiments.estimating.seeding.sharing import NOTHING_SEEDED, Seeded, sample_seeds, seeds_alone, shared
from qec_mite.experiments.estimating.thrift import LEAST_POPULATION, Plan, fit_to_time, refit
from qec_mite.experiments.running.runners import Runner, runner_for
from qec_mite.experiments.running.tasks import Task
from qec_mite.experiments.storing.runs import Run
from qec_mite.formats.dem import dem_matrices

_PROBE_SHOTS = 256  # per member of the population: about as many decodes as an annealing run takes
_PROBE_FAILURES = 5  # with so many in those shots, direct sampling is the cheaper way
_PROBE_SHARE = 0.15  # of the time, at most, for the probe's shots; and as much again for single faults and pairs
_PROBE_PAIRS = 64  # per member of the population, as are the next three
_SEARCH_WIDTH = 8
_SEEDED_SHOTS = 8  # kept ones; so many direct shots follow, which measure the share kept
_MOST_SEEDS = 16
_LEAST_SEEDED = 48  # those three stop shrinking here with a population that is short of time
_LEAST_KEPT = 1 / 256  # where fewer shots are kept, a run takes no more to make up for it
_FATAL_ERRORS = 64  # that the probe reports, and later runs take as seeds
_DIRECT_FAILURES = 16  # expected in the first direct run; later ones grow, so that files stay small
_POPULATION_TIMES_FAULTS = 2**20  # small models decode quickly, and can afford larger populations
_POPULATIONS = 128, 512
_MAX_HELD = 2**24  # bytes of shots, or faults, at a time
_PIECE_SECONDS = 0.25  # between looks at the clock
_KEPT_ERRORS = 3
_SHOTS_TO_PRUNE = 50  # per fault: in a shorter direct run, pruning an error would take most of the time


class _OutOfTimeError(Exception):
    pass


def was_cut_short(probe: Run) -> bool:
    """Say whether time ran out before the probe had its failures, or the shots of even the smallest population."""
    return probe.errors < _PROBE_FAILURES and probe.shots < _PROBE_SHOTS * LEAST_POPULATION


class RunOrder(NamedTuple):
    """Run 0 is the probe, whose direct shots decide how the others run. The result is None if time ran out."""

    task: Task
    span: range  # of the run's index alone
    seconds: float
    population: int | None
    probe: Run | None
    fair_seconds: float = math.inf  # what an annealing run should aim to stay within

    def run(self) -> Run | None:
        runner = runner_for(self.task, _FaultRunner)
        start = time.monotonic()
        runner.deadline = start + self.seconds
        noise = digest(self.task.circuit_text or self.task.model_text)
        rng = np.random.default_rng(int(digest([noise, self.task.seed, self.span.start]), 16))
        population = self.population or runner.default_population
        if self.probe is None:
            run = runner.probe(population, self.seconds * _PROBE_SHARE, rng)
        elif self.probe.errors * _PROBE_SHOTS * population >= _PROBE_FAILURES * self.probe.shots > 0:
            wanted = _DIRECT_FAILURES * math.sqrt(self.span.start) * self.probe.shots / self.probe.errors
            run = runner.sample_directly(math.ceil(wanted), math.inf, rng)
        else:
            try:
                run = runner.sample_rare(population, self.probe, self.fair_seconds, rng)
            except _OutOfTimeError:
                return None
        return run._replace(seed=self.task.seed, number=self.span.start, seconds=time.monotonic() - start)


class _FaultRunner(Runner):
    def __init__(self, task: Task, dem: stim.DetectorErrorModel) -> None:
        source = stim.Circuit(task.circuit_text) if task.circuit_text else dem
        matrices = dem_matrices(source, allow_gauge_detectors=task.allow_gauge_detectors)
        self._model = FaultModel(matrices, task.detector_mask, task.observable_mask)
        self._kinds, self._num_columns = NoiseKinds(source, self._model), len(matrices.priors)
        super().__init__(task, dem)
        self._heater, rates = Heater(self._model), self._model.rates
        self._most_shots = int(np.clip(_MAX_HELD / (self._model.shot_bytes + rates.sum()), 1, 8192))
        self._piece = 1
        self._plans: dict[tuple[int, float], Plan] = {}
        self.deadline = math.inf
        self.default_population = int(np.clip(_POPULATION_TIMES_FAULTS // max(len(rates), 1), *_POPULATIONS))
        self.warm_up(self._model.shots(self._model.sample(128, np.random.default_rng(0)))[0])

    def probe(self, population: int, seconds: float, rng: np.random.Generator) -> Run:
        """Sample directly. If that finds little, try faults alone and in pairs, which no population is sure to do."""
        self.deadline = time.monotonic() + seconds
        run = self.sample_directly(_PROBE_SHOTS * population, _PROBE_FAILURES, rng)
        if run.errors >= _PROBE_FAILURES:
            return run
        self.deadline = time.monotonic() + seconds
        fatal = []
        with suppress(_OutOfTimeError):
            for faults in fatal_errors(self._model, self._fails, _PROBE_PAIRS * population, population):
                fatal.append(faults)
        found = tuple(as_failing_error(self._model, faults) for faults in lightest(self._model, fatal, _FATAL_ERRORS))
        return run._replace(lightest=run.lightest + found)

    def sample_directly(self, shots: int, enough: float, rng: np.random.Generator) -> Run:
        done = errors = discards = 0
        failing: list[Indices] = []
        of_failures, of_kept = np.zeros((2, len(self._kinds.names)))
        with suppress(_OutOfTimeError):
            while done < shots and errors < enough:
                size = min(shots - done, max(done // 2, 16), self._most_shots)
                batch = self._model.sample(size, rng)
                failed, discarded = self._judge(batch)
                done, errors, discards = done + size, errors + int(failed.sum()), discards + int(discarded.sum())
                if failed.any():
                    failures = batch.pick(np.flatnonzero(failed))
                    of_failures += self._kinds.scores(failures).sum(axis=0)
                    failing = lightest(self._model, failing + failures.split(), 1)
                if discarded.any():  # as a covariance, which has little noise where few shots are discarded
                    of_kept += (discarded.mean() - discarded) @ self._kinds.scores(batch) * size / max(size - 1, 1)
        if enough == math.inf:  # the probe always reports its error
            failing = [faults for faults in failing if _SHOTS_TO_PRUNE * len(faults) <= done]
        scores = self._named(of_failures / max(errors, 1), of_kept / max(done - discards, 1))
        return self._with_lightest(Run(shots=done, errors=errors, discards=discards, scores=scores), failing)

    def sample_rare(self, population: int, probe: Run, seconds: float, rng: np.random.Generator) -> Run:
        key, heats = (population, seconds), not self._model.watches_all
        if key not in self._plans:
            trials = rng.spawn(1)[0]  # which leaves the run's own random numbers as they are
            self._plans[key] = fit_to_time(self._heater, self._fails, *key, trials) if heats else Plan(population)
        plan, began = self._plans[key], time.monotonic()
        kept = max((probe.shots - probe.discards + 1) / (probe.shots + 1), _LEAST_KEPT)
        size = max(plan.population, min(population, _LEAST_SEEDED))
        shots, seeds = round(_SEEDED_SHOTS * size / kept), self._seeds(size, probe, rng)
        seeded = sample_seeds(seeds, self._fails, shots, self._most_shots, rng) if seeds else NOTHING_SEEDED
        direct = self.sample_directly(shots, math.inf, rng)
        if heats:
            found = shared(seeds, seeded, anneal(self._heater, self._fails, plan.population, rng, plan.start))
        else:
            found = seeds_alone(seeded)
        self._plans[key] = refit(plan, *key, time.monotonic() - began)

        rate, failures = float(found.weights.sum()), Errors.of(found.errors)
        shares = found.weights / (rate or 1)
        of_kept = np.array([score for _, score in direct.scores.values()])
        final = failures.pick(resample(shares, plan.population if rate else 0, rng))
        run = direct._replace(
            rate=rate,
            ancestors=float(found.ancestors),
            check=found.check,
            scores=self._named(shares @ self._kinds.scores(failures), of_kept),
            final_errors=final._replace(faults=self._model.columns[final.faults]).matrix(self._num_columns),
        )
        return self._with_lightest(run, lightest(self._model, final.split(), _KEPT_ERRORS) + self._surprises(seeded))

    def _seeds(self, population: int, probe: Run, rng: np.random.Generator) -> Seeds | None:
        logicals = find_logicals(self._model, _SEARCH_WIDTH * population, rng)
        # With every detector post-selected, the search alone must stand for all failures.
        known = () if self._model.watches_all else probe.lightest
        fatal = [np.searchsorted(self._model.columns, error.columns) for error in known if error.columns]
        if not (logicals.operators or fatal):
            return None
        return Seeds(self._model, logicals, fatal, _MOST_SEEDS * population, rng)

    def _surprises(self, seeded: Seeded) -> list[Indices]:
        """Return the lightest seeds that fail by themselves. A decoder's floor shows in them, covered or not."""
        light = lightest(self._model, seeded.planted, _KEPT_ERRORS)
        return [faults for faults, failed in zip(light, self._fails(Errors.of(light)), strict=True) if failed]

    def _named(self, of_failures: Floats, of_kept: Floats) -> dict[str, tuple[float, float]]:
        return dict(zip(self._kinds.names, zip(of_failures.tolist(), of_kept.tolist(), strict=True), strict=True))

    def _with_lightest(self, run: Run, errors: list[Indices]) -> Run:
        with suppress(_OutOfTimeError):
            errors = [pruned(faults, self._fails) for faults in errors]
        return run._replace(lightest=tuple(as_failing_error(self._model, faults) for faults in errors))

    def _fails(self, errors: Errors) -> NDArray[np.bool_]:
        return self._judge(errors)[0]

    def _judge(self, errors: Errors) -> NDArray[np.bool_]:
        """Return which errors failed and which were discarded, in pieces short enough to keep the deadline."""
        events, flips = self._model.shots(errors)
        verdicts, done = np.empty((2, errors.size), bool), 0
        while done < errors.size:
            if time.monotonic() > self.deadline:
                raise _OutOfTimeError
            piece = slice(done, min(done + self._piece, errors.size))
            verdicts[0, piece], verdicts[1, piece], _, seconds = self.judge(events[piece], flips[piece])
            fitting = _PIECE_SECONDS * (piece.stop - done) / max(seconds, 1e-6)
            self._piece, done = int(np.clip(fitting, 1, min(4 * self._piece, self._most_shots))), piece.stop
        return verdicts
