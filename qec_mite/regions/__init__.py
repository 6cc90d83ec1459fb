"""Neighbourhoods, regions and the message schedule: graphs only, no numbers.

The decoder and the inference library both plan their messages here.
"""

from qec_mite.regions.graph import Graph
from qec_mite.regions.messages import Branch, Message, MessagePlan, neighbourhood_branches, plan_messages
from qec_mite.regions.neighbourhoods import Neighbourhoods, cycle_neighbourhood, cycle_neighbourhoods
from qec_mite.regions.tree_equivalent import region_branches, tree_equivalent_regions

__all__ = [
    "Branch",
    "Graph",
    "Message",
    "MessagePlan",
    "Neighbourhoods",
    "cycle_neighbourhood",
    "cycle_neighbourhoods",
    "neighbourhood_branches",
    "plan_messages",
    "region_branches",
    "tree_equivalent_regions",
]
