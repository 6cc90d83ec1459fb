"""Every constant that trades accuracy against time, with its reason."""

from typing import NamedTuple


class Guide(NamedTuple):
    """Beliefs for a readout. Their mean over the iterations evens out the oscillation that equivalent errors cause."""

    iterations: int
    unaveraged: int  # the first ones, which are left out of the mean
    check_power: float  # short loops repeat a check's message, so it is tempered
    settled_doubt: float  # stop early at this expected number of wrong columns, if the hard decision fits


OSD_GUIDE = Guide(iterations=12, unaveraged=4, check_power=1, settled_doubt=float("inf"))
LAST_RESORT_GUIDE = Guide(iterations=100, unaveraged=10, check_power=1, settled_doubt=float("inf"))
MARGINAL_ITERATIONS = 30  # for plain marginals, which are neither tempered nor averaged

# The look-ahead multiplies estimates that are not independent, so it is tempered too; a share of the priors keeps
# wrong but sure beliefs, or regions, from ruling the answer out.
LOOK_AHEAD = 0.8
PRIOR_SHARE = 0.1

# Memory strengths of the disordered guides. Mostly negative: that keeps beliefs open, where positive memory locks them.
MEMORY_RANGE = (-0.4, 0.2)

# Finding the leading class again is evidence in itself; a close call needs more, as a little lost weight can turn it.
AGREEMENT_BONUS = 1.0
CLOSE_CALL_PENALTY = 3.0

LAST_RESORT_OSD_ORDER = 10
# Where every scan has failed, OSD is right about two times in nine, and converged message passing nearly always.
MISSING_WEIGHT_AFTER_OSD, MISSING_WEIGHT_AFTER_CONVERGING = 3.5, 0.005

# Small models are summed exactly whatever the effort: it costs little, and they are what results get checked on.
SMALL_MODEL_COLUMNS = 32
MAX_EXACT_WIDTH = 4096


# The local search is sure of a shot if no rival class lies within the effort's margin. A rival's weight is less certain
# the longer it is, and where it undoes parts that vouch for each other. So each part that it takes out earns a bonus:
# GAIN times the part's weight, and DISTRUST times what its partners took off that weight.
GAIN, DISTRUST, MOST_BONUS = 0.2, 0.4, 6.0
MIXED_MARGIN = 1.25  # more, where a sector holds both bases: there a rival made of Y errors looks twice as far as it is
SLACK = 0.5  # in nats: a smaller saving is not worth searching on from the same open checks again
MARKUP = 1.5  # prices marked up are nearer to what a check really costs, and save a third of the work
LEAST_LOCAL_WORK = 1000  # work counts the columns looked at
PATIENCE = 1000  # for one search, in units of a check's columns. Past that, a spot is quicker
# It pays where at most this share of the checks fires or, at such low noise, FEW_CHECKS more than expected.
DENSEST, FEW_CHECKS = 0.075, 30
# Its second opinion has a multiple of the work. A class that the scans missed wins if one of its errors is likelier
# than their answer by so many nats.
SECOND_OPINION_WORK, DECISIVE_LEAD = 2.7, 2.5
MARGINS = (0, 3, 6, 9)  # in nats, at which the confidence looks for rivals

# A spot has at most this share of the checks, as a whole shot shares its messages' lanes with fifteen others.
LARGEST_SPOT, FEWEST_CHECKS_FOR_SPOTS = 0.25, 250
PULL = 15.0  # of a fired check, as a spot grows: it is the likely way on for a rival
SPOT_GUIDE = Guide(iterations=2, unaveraged=0, check_power=0.8, settled_doubt=-1)

# The scans below are set for faults of up to this weight, in nats. Each nat more lowers their cutoff, and raises their
# depth and the evidence that is enough, by so many nats: a cutoff of 1e-4 is none at p = 1e-4.
USUAL_WEIGHT, STRETCH_PER_NAT = 5.5, (5.0, 5.0, 2.0)

# Sectors
MOST_SECTOR_SHARE = 0.5  # of the columns: observed sectors that are larger save too little, unless the model is wide
CHECK_PASSES = 2  # in each iteration, as the checks have far fewer edges than the regions
UNSEEN_LEAD = 8.0  # in nats: the most that one readout's verdict counts against another's
# By the whole model's open checks: a small one is read out whole at once, and the scans of a wide one lose their way.
SMALL_MODEL_OPEN_CHECKS, WIDE_MODEL_OPEN_CHECKS = 40, 128
# With more open checks than these, the whole model's scans cost more and say less: they review only closer calls, and
# their share in the verdict falls towards a half.
REVIEW_OPEN_CHECKS, MOST_TRUST_IN_REVIEW = 56, 0.85
LEAST_EDGES_FOR_REGIONS = 4000  # before OSD; below that, their overhead would slow single calls


class Scans(NamedTuple):
    """Some scans of one kind, each in another order. The search ends when the evidence is `enough`."""

    times: int
    disordered: bool
    width: int
    depth: float
    cutoff: float
    enough: float
    prior_share: float = PRIOR_SHARE


class Calibration(NamedTuple):
    """The weight that the searches missed: see `confidence.missing_weight`.

    scripts/benchmarks/fit_confidence.py fits these. Run it after any change to the search.
    """

    constant: float
    per_nat_cleared: float
    per_nat_of_distance: float
    if_scanned: float
    per_nat_of_evidence: float


CALIBRATION = Calibration(-3.567, 0.37, 0.197, 5.502, 1.161)
LEAST_DOUBT = 1e-12  # a truncated search is never certain


class Effort(NamedTuple):
    guide: Guide
    exact_work: int  # a model is summed exactly if that takes at most so many entries in all
    ladder: tuple[Scans, ...]
    rival_work: float  # for the confidence: per part of the correction, in units of one check's columns
    rescan: tuple[Scans, ...]  # for the confidence, with beliefs that distrust the correction
    margin: float  # of the local search, in nats
    work_per_edge: float  # that it may do before it hands a shot over, for each one in H
    most_rare_work: int
    one_way: Guide  # for the regions, where the observed sectors only listen
    both_ways: Guide
    close_call: float  # in nats: a sector's smaller lead is weighed against the whole model's
    review: tuple[Scans, ...]  # of the whole model, for those close calls
    least_nearness: float  # of the checks of a spot
    spot: tuple[Scans, ...]


EFFORTS = {
    "fast": Effort(
        guide=Guide(iterations=4, unaveraged=2, check_power=0.8, settled_doubt=0.1),
        exact_work=500,
        ladder=(
            Scans(1, False, width=20, depth=6.5, cutoff=4e-4, enough=0.9),
            Scans(1, False, width=64, depth=10, cutoff=1e-5, enough=0.5),
            Scans(2, False, width=128, depth=12, cutoff=1e-8, enough=-9),
        ),
        rival_work=32,
        rescan=(Scans(1, False, width=48, depth=10, cutoff=1e-5, enough=0),),
        margin=1.5,
        work_per_edge=0.25,
        most_rare_work=30_000,
        one_way=Guide(2, 0, 1, -1),
        both_ways=Guide(3, 0, 1, -1),
        close_call=0,
        review=(),
        least_nearness=1.5e-2,
        spot=(Scans(2, False, width=48, depth=10, cutoff=1e-4, enough=1),),
    ),
    "balanced": Effort(
        guide=Guide(iterations=6, unaveraged=1, check_power=0.8, settled_doubt=0.01),
        exact_work=1500,
        ladder=(
            Scans(1, False, width=48, depth=10, cutoff=1e-4, enough=2.5),
            Scans(2, False, width=128, depth=12, cutoff=1e-6, enough=3.5),
            Scans(9, True, width=256, depth=13, cutoff=1e-7, enough=4),
        ),
        rival_work=32,
        rescan=(Scans(1, False, width=80, depth=11, cutoff=1e-6, enough=0),),
        margin=2.5,
        work_per_edge=1.2,
        most_rare_work=300_000,
        one_way=Guide(4, 1, 1, -1),
        both_ways=Guide(7, 1, 1, -1),
        close_call=5,
        review=(
            Scans(2, False, width=192, depth=12, cutoff=1e-5, enough=3),
            Scans(1, True, width=192, depth=12, cutoff=5e-6, enough=3),
        ),
        least_nearness=1e-2,
        spot=(
            Scans(1, False, width=48, depth=10, cutoff=1e-4, enough=2.5),
            Scans(2, False, width=128, depth=12, cutoff=1e-6, enough=3.5),
            Scans(2, True, width=128, depth=12, cutoff=1e-6, enough=4),
        ),
    ),
    "best": Effort(
        guide=Guide(iterations=6, unaveraged=1, check_power=0.8, settled_doubt=0.001),
        exact_work=10_000,
        ladder=(
            Scans(1, False, width=256, depth=14, cutoff=1e-7, enough=8),
            Scans(1, False, width=1024, depth=16, cutoff=1e-9, enough=12),
            Scans(12, True, width=1024, depth=16, cutoff=1e-10, enough=14),
            Scans(4, True, width=4096, depth=18, cutoff=0, enough=10),
        ),
        rival_work=80,
        rescan=(Scans(1, False, width=512, depth=14, cutoff=1e-8, enough=0),),
        margin=4.5,
        work_per_edge=2,
        most_rare_work=3_000_000,
        one_way=Guide(6, 1, 1, -1),
        both_ways=Guide(16, 2, 1, -1),
        close_call=8,
        review=(
            Scans(2, False, width=512, depth=14, cutoff=1e-7, enough=12),
            Scans(10, True, width=512, depth=14, cutoff=1e-8, enough=10),
        ),
        least_nearness=2e-3,
        spot=(
            Scans(2, False, width=512, depth=14, cutoff=1e-7, enough=8),
            Scans(6, True, width=512, depth=14, cutoff=1e-8, enough=10),
        ),
    ),
}
