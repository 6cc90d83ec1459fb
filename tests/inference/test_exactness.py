"""With the loop bound fulfilled, every method gives every quantity exactly."""

import itertools

import numpy as np
import pytest
from inference.reference import assert_exact, random_cactus, random_tables, scopes_of

from qec_mite.inference import GraphicalModel, infer

VARIANTS = [
    {"method": "mite"},
    {"method": "mite", "neighbourhoods": "tnmp"},
    {"method": "mite", "schedule": "serial", "damping": 0.2},
    {"method": "te"},
    {"method": "te", "neighbourhoods": "tnmp", "schedule": "serial"},
    {"method": "exact"},
]
each_variant = pytest.mark.parametrize("options", VARIANTS, ids=lambda options: "-".join(map(str, options.values())))


def random_hypergraph(rng):
    return [tuple(rng.permutation(7)[: rng.integers(5)].tolist()) for _ in range(rng.integers(1, 8))]


@each_variant
@pytest.mark.parametrize("form", ["tensor", "network"])
def test_trees_and_cacti_at_the_smallest_loop_parameter(form, options):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        longest = seed % 5 + 1
        model = random_tables(scopes_of(random_cactus(rng, longest, 8), form, rng), rng, zeros=0.2 * (seed % 2))
        evidence = {model.variables[-1]: 0} if seed % 3 == 0 else None
        result = infer(model, loop_parameter=max(longest - 2, 0), form=form, evidence=evidence, **options)
        assert_exact(result, model, evidence)
        on_factor_graph = infer(model, loop_parameter=2 * longest - 2, form="factor", evidence=evidence, **options)
        assert_exact(on_factor_graph, model, evidence)


@each_variant
def test_hyperedges_with_overlapping_loops(options):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        model = random_tables(random_hypergraph(rng), rng, zeros=0.3 * (seed % 2))
        assert_exact(infer(model, loop_parameter=12, **options), model)


@pytest.mark.parametrize("form", ["tensor", "network"])
def test_a_loop_just_beyond_the_bound_is_not_exact(form):
    rng = np.random.default_rng(1)
    model = random_tables(scopes_of([(0, 1), (1, 2), (2, 3), (3, 0), (3, 4)], form, rng), rng, sizes=[2])
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        assert_exact(infer(model, loop_parameter=1, form=form), model)
    assert_exact(infer(model, loop_parameter=2, form=form), model)


@pytest.mark.parametrize("form", ["tensor", "network"])
def test_te_from_every_seed(form):
    rng = np.random.default_rng(4)
    edges = random_cactus(rng, 4, 9)
    model = random_tables(scopes_of(edges, form, rng), rng, sizes=[2])
    for seed in set(itertools.chain(*edges)):
        assert_exact(infer(model, "te", 2, seed=seed, form=form), model)


def test_te_on_blocks_that_form_a_junction_tree():
    for seed in range(15):
        rng = np.random.default_rng(seed)
        model = random_tables(random_hypergraph(rng), rng, zeros=0.2)
        order = rng.permutation(len(model.factors))
        assert_exact(infer(model, "te", blocks=[order[::2], order[1::2]]), model)
    model = random_tables([*map(tuple, ["hab", "hcd", "hbc", "he", "a"])], np.random.default_rng(0), sizes=[2])
    assert_exact(infer(model, "te", blocks=[]), model)


@pytest.mark.parametrize("mapping", ["to_tensor_network", "to_network"])
def test_mappings_keep_every_quantity(mapping):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        model = random_tables(random_hypergraph(rng), rng, zeros=0.2)
        form = "tensor" if mapping == "to_tensor_network" else "network"
        assert_exact(infer(getattr(model, mapping)(), loop_parameter=60, form=form), model)


@each_variant
def test_models_with_next_to_nothing_in_them(options):
    for model in [
        GraphicalModel([]),
        GraphicalModel([((), 2.0)]),
        GraphicalModel([], sizes={"a": 3}),
        GraphicalModel([("a", [1, 3]), ("a", [2, 1]), ("a", [1, 5])], sizes={"unused": 4, "single": 1}),
    ]:
        assert_exact(infer(model, **options), model)
    pair = GraphicalModel([(("a", "b"), [[1, 2], [3, 4]])])
    assert_exact(infer(pair, evidence={"a": 1, "b": 0}, **options), pair, {"a": 1, "b": 0})


@pytest.mark.parametrize("method", ["mite", "te", "exact"])
def test_a_hub_of_huge_tables_neither_overflows_nor_underflows(method):
    rng = np.random.default_rng(0)
    tables = np.exp(rng.normal(size=(1200, 2, 2)))
    result = infer(GraphicalModel([(("hub", i), 1e300 * table) for i, table in enumerate(tables)]), method, 0)
    logs = np.log(tables.sum(axis=2)).sum(axis=0)
    assert result.log_partition == pytest.approx(np.logaddexp(*logs) + 1200 * np.log(1e300), rel=1e-13)
    np.testing.assert_allclose(result.marginals["hub"], np.exp(logs - np.logaddexp(*logs)), rtol=1e-9)


def test_tiny_probabilities_travel_before_the_messages_count_as_converged():
    chain = [((i, i + 1), np.eye(2)) for i in range(30)]
    fields = [((0,), [1, 1e-40]), ((10,), [1, 1e-40]), ((20,), [1e-40, 1]), ((30,), [3e-40, 1])]
    result = infer(GraphicalModel(chain + fields), loop_parameter=0)
    np.testing.assert_allclose(list(result.marginals.values()), [[0.75, 0.25]] * 31)
