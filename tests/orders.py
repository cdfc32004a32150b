"""Gives a rig's controller the operator's orders."""

from contextlib import contextmanager


@contextmanager
def ordering(rig):
    rig.service.wake()
    yield rig.engine
    rig.wait(1)


def drain(rig, switch, port=None):
    with ordering(rig) as engine:
        engine.maintenance.set_drain(engine.maintenance.part_called(switch, port), True)


def block(rig, host, group=None):
    with ordering(rig) as engine:
        engine.viewers.block(host, group)
