"""Beyond the loop bound: against the authors' figures, the update rules written out, and quimb's BP."""

import networkx as nx
import numpy as np
import pytest
from inference.reference import plain_n_mite, plain_t_mite, random_tables, short_cycles_through

from qec_mite.inference import GraphicalModel, infer
from qec_mite.inference.lattices import ising_tensors, kagome_lattice, square_lattice
from qec_mite.inference.options import checked_options
from qec_mite.inference.solving.solvers import MessageSolver, loaded_memory
from qec_mite.regions import Graph, tnmp_neighbourhood

pytestmark = pytest.mark.filterwarnings("ignore:messages still changed")

# From the authors' program (alexandrupaler/bpgenloop) at beta = 1: ln Z, and the marginals' error by loop parameter.
# The last number is the loop parameter from which ln Z must be ten times closer than Bethe's.
LATTICES = {
    "square-d0": (square_lattice(6), 39.211203577054, {0: 4.84e-4, 2: 4.31e-5, 4: 2.59e-6}, 2),
    "square-d1": (square_lattice(6, 1), 47.989070813717, {0: 8.65e-4, 1: 2.09e-4, 2: 1.99e-5, 3: 1.78e-5}, 2),
    "square-d2": (square_lattice(6, 2), 45.137149934832, {0: 3.14e-4, 2: 2.74e-5, 3: 1.47e-5}, 2),
    "kagome": (kagome_lattice(8), 52.845547637268, {0: 6.86e-3, 1: 1.08e-7, 4: 3.08e-4, 5: 1.11e-4}, 1),
}


def marginal_error(result, exact):
    pairs = zip(result.factor_marginals, exact.factor_marginals, strict=True)
    return np.mean([np.abs(found / expected - 1).mean() for found, expected in pairs])


def loopy_graph(seed):
    return nx.random_regular_graph(3, 10, seed=seed)


@pytest.mark.parametrize("name", LATTICES)
def test_the_papers_lattices(name):
    graph, log_partition, errors, tenfold_from = LATTICES[name]
    model = ising_tensors(graph, beta=1)
    exact = infer(model, "exact")
    assert exact.log_partition == pytest.approx(log_partition, abs=1e-11)
    bethe_error = abs(infer(model, loop_parameter=0).log_partition - log_partition)
    for loop_parameter, error in errors.items():
        result = infer(model, loop_parameter=loop_parameter, max_iterations=20)
        assert marginal_error(result, exact) == pytest.approx(error, rel=0.02)
        if loop_parameter >= tenfold_from:
            assert abs(result.log_partition - log_partition) < bethe_error / 10


def test_six_orders_of_magnitude_over_bp():
    model = ising_tensors(kagome_lattice(8), beta=0.25)
    exact = infer(model, "exact")
    assert marginal_error(infer(model, "mite", 6), exact) < 1e-6 * marginal_error(infer(model, "mite", 0), exact)


def neighbourhoods_of(graph, kind, loop_parameter):
    if kind == "cycles":
        return {node: short_cycles_through(graph, node, loop_parameter) for node in graph}
    numbered = Graph(len(graph), graph.edges)
    return {i: {frozenset(numbered.edges[e]) for e in tnmp_neighbourhood(numbered, i, loop_parameter)} for i in graph}


@pytest.mark.parametrize(("kind", "loop_parameter"), [("cycles", 0), ("cycles", 2), ("cycles", 3), ("tnmp", 2)])
def test_t_mite_follows_the_update_rules(kind, loop_parameter):
    graph = loopy_graph(loop_parameter)
    scopes = [tuple(map(frozenset, graph.edges(node))) for node in graph]
    model = random_tables(scopes, np.random.default_rng(0), sizes=[2, 3])
    tensors = dict(zip(graph, model.factors, strict=True))
    expected = plain_t_mite(graph, tensors, neighbourhoods_of(graph, kind, loop_parameter), iterations=2)
    result = infer(model, loop_parameter=loop_parameter, neighbourhoods=kind, max_iterations=2)
    for found, marginal in zip(result.factor_marginals, expected, strict=True):
        np.testing.assert_allclose(found, marginal, rtol=1e-10)


@pytest.mark.parametrize(("kind", "loop_parameter"), [("cycles", 0), ("cycles", 2), ("cycles", 3), ("tnmp", 2)])
def test_n_mite_follows_the_update_rules(kind, loop_parameter):
    graph = loopy_graph(loop_parameter)
    model = random_tables(list(graph.edges), np.random.default_rng(0), sizes=[2])
    tables = {frozenset(scope): (scope, table) for scope, table in model.factors}
    expected = plain_n_mite(graph, tables, neighbourhoods_of(graph, kind, loop_parameter), iterations=3)
    result = infer(model, loop_parameter=loop_parameter, neighbourhoods=kind, max_iterations=3)
    assert result.form == "network"
    for node in graph:
        np.testing.assert_allclose(result.marginals[node], expected[node], rtol=1e-10)


@pytest.mark.parametrize("loop_parameter", [2, 4])
def test_mite_on_a_factor_graph_is_t_mite_with_copy_tensors(loop_parameter):
    rng = np.random.default_rng(3)
    model = random_tables([tuple(rng.permutation(8)[:3].tolist()) for _ in range(7)], rng, sizes=[2, 3])
    graph = nx.Graph((("factor", a), x) for a, (scope, _) in enumerate(model.factors) for x in scope)
    tensors = {("factor", a): ([frozenset({("factor", a), x}) for x in s], t) for a, (s, t) in enumerate(model.factors)}
    for x, size in model.sizes.items():
        copy = np.zeros([size] * graph.degree(x))
        copy[(np.arange(size),) * copy.ndim] = 1
        tensors[x] = ([*map(frozenset, graph.edges(x))], copy)
    near = neighbourhoods_of(graph, "cycles", loop_parameter)
    expected = dict(zip(graph, plain_t_mite(graph, tensors, near, iterations=2), strict=True))
    result = infer(model, loop_parameter=loop_parameter, max_iterations=2)
    assert result.form == "factor"
    for index, found in enumerate(result.factor_marginals):
        np.testing.assert_allclose(found, expected["factor", index], rtol=1e-10)


def ising_grid(size, coupling, seed=0):
    rng = np.random.default_rng(seed)
    graph = nx.grid_2d_graph(size, size)
    bonds = [(edge, np.exp(coupling * np.array([[1, -1], [-1, 1]]))) for edge in graph.edges]
    return GraphicalModel(bonds + [((node,), np.exp(rng.normal(scale=0.2, size=2))) for node in graph])


@pytest.mark.parametrize("form", ["network", "factor"])
def test_loop_parameter_0_gives_bethes_free_energy_of_its_own_beliefs(form):
    model = ising_grid(4, 0.4)
    result = infer(model, loop_parameter=0, form=form)
    pairs = zip(model.factors, result.factor_marginals, strict=True)
    bethe = sum(np.sum(belief * np.log(table / belief)) for (_, table), belief in pairs)
    for variable, belief in result.marginals.items():
        bethe += (sum(variable in scope for scope, _ in model.factors) - 1) * np.sum(belief * np.log(belief))
    assert result.log_partition == pytest.approx(bethe, abs=1e-10)


def test_loop_parameter_0_and_blocks_agree_with_quimbs_bp():
    from quimb.tensor.belief_propagation import L1BP, contract_d1bp

    graph = square_lattice(6)
    scopes = [tuple(str(sorted(edge)) for edge in graph.edges(node)) for node in graph]
    model = random_tables(scopes, np.random.default_rng(0), sizes=[2])
    network = model.to_quimb()
    converge = {"tol": 1e-13, "tol_rolling_diff": 0}
    assert infer(model, "mite", 0).log_partition == pytest.approx(np.log(contract_d1bp(network, **converge)), abs=1e-9)

    blocks = {}
    for index, (row, column) in enumerate(graph):
        blocks.setdefault(f"B{row // 2}{column // 2}", []).append(index)
        network[f"F{index}"].add_tag(f"B{row // 2}{column // 2}")
    block_bp = L1BP(network, site_tags=list(blocks), optimize="greedy")
    block_bp.run(**converge)
    expected = np.log(block_bp.contract())
    assert infer(model, "te", blocks=blocks.values()).log_partition == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("method", ["mite", "te"])
@pytest.mark.parametrize(("form", "loop_parameter"), [("tensor", 0), ("tensor", 3), ("network", 3), ("factor", 8)])
def test_ln_z_ignores_the_scale_of_messages(method, form, loop_parameter):
    rng = np.random.default_rng(0)
    graph = square_lattice(5, 1)
    edges = list(nx.convert_node_labels_to_integers(graph).edges)
    scopes = [tuple(e for e, ends in enumerate(edges) if i in ends) for i in range(25)] if form == "tensor" else edges
    options = checked_options(len(scopes), method=method, loop_parameter=loop_parameter, max_iterations=3)
    solver = MessageSolver(scopes, [2] * (1 + max(map(max, scopes))), form, options)
    memory = loaded_memory(solver, [rng.random([2] * len(scope)) for scope in scopes])
    before, _ = solver.solve(memory)
    for slot in solver.partition.boundary + solver.passing.views:
        memory.values[slot.size][:, slot.row] *= rng.lognormal(sigma=3)
    assert solver.partition.log_value(memory) == pytest.approx(before, abs=1e-10)


@pytest.mark.parametrize(("form", "loop_parameter"), [("network", 2), ("factor", 6)])
def test_plaquettes_improve_a_strongly_coupled_ising_model(form, loop_parameter):
    model = ising_grid(6, 0.3)
    exact, bethe, result = (
        infer(model, "exact"),
        infer(model, "mite", 0),
        infer(model, "mite", loop_parameter, form=form),
    )
    assert marginal_error(result, exact) < marginal_error(bethe, exact) / 2
    assert abs(result.log_partition - exact.log_partition) < abs(bethe.log_partition - exact.log_partition) / 10


def test_schedules_and_damping_reach_the_same_answer_at_their_own_pace():
    model = ising_grid(5, 0.2)
    serial, flooding, damped = infer(model, schedule="serial"), infer(model), infer(model, damping=0.5)
    assert serial.iterations < flooding.iterations < damped.iterations
    assert [serial.energy, damped.energy] == pytest.approx([flooding.energy] * 2, abs=1e-9)


def test_oscillating_messages_are_reported_and_damping_settles_them():
    repel = np.exp(-np.array([[1, -1], [-1, 1]]))
    model = GraphicalModel([(edge, repel) for edge in nx.complete_graph(4).edges] + [((i,), [1, 2]) for i in range(4)])
    with pytest.warns(RuntimeWarning, match="after 100 iterations"):
        result = infer(model, loop_parameter=0, max_iterations=100)
    assert (result.converged, result.iterations) == (False, 100)
    assert infer(model, loop_parameter=0, damping=0.7, tolerance=1e-8).converged
