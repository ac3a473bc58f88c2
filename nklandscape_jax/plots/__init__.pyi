from ._budget import budget_curve as budget_curve
from ._landscape import landscape as landscape
from ._network import matrix as matrix
from ._network import network as network
from ._sensitivity import sensitivity as sensitivity
from ._sweep import sweep as sweep
from ._trajectory import trajectory as trajectory
