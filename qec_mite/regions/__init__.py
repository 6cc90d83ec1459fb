"""Neighbourhoods, regions and the message schedule: graphs only, no numbers.

The decoder and the inference library both plan their messages here.
"""

from qec_mite.regions.counting import counting_numbers
from qec_mite.regions.graph import Graph
from qec_mite.regions.messages import (
    Branch,
    Message,
    MessagePlan,
    neighbourhood_branches,
    plan_messages,
    plan_network_messages,
)
from qec_mite.regions.neighbourhoods import Neighbourhoods, cycle_neighbourhood, cycle_neighbourhoods
from qec_mite.regions.tnmp import tnmp_neighbourhood
from qec_mite.regions.tree_equivalent import region_branches, tree_equivalent_regions

__all__ = [
    "Branch",
    "Graph",
    "Message",
    "MessagePlan",
    "Neighbourhoods",
    "counting_numbers",
    "cycle_neighbourhood",
    "cycle_neighbourhoods",
    "neighbourhood_branches",
    "plan_messages",
    "plan_network_messages",
    "region_branches",
    "tnmp_neighbourhood",
    "tree_equivalent_regions",
]
