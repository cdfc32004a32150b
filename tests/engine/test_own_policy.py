"""A user's policy sees in a controller what it sees in the simulator."""

from tests.rig import Rig

QUICK = """
from densecast import BranchPolicy

class Quick(BranchPolicy):
    def allows(self, edge):
        return self.link(edge).delay < 0.005
"""


def test_it_is_told_the_delays_of_links(tmp_path):
    (tmp_path / "quick.py").write_text(QUICK)
    rig = Rig(
        tmp_path,
        "ring:3",
        at=[1, 2],
        admission={"policy": "quick.py:Quick"},
        links={"ports": [{"switch": 1, "port": 1, "delay": "9ms"}]},
    )
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    assert rig.route(source) == {(1, 3), (3, 2)}
    rig.crash()
