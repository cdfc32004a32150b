"""Ryu's events, each handed on by way of the roles."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, TypeVar

from densecast.openflow.fabric import Fabric
from densecast.openflow.roles.messages import RoleReply
from densecast.openflow.roles.roles import Roles
from densecast.openflow.ryu import App, handler, ofp, ofp_event
from densecast.openflow.transport.shortcut import Message
from densecast.openflow.wire.incoming import BarrierReply, PacketIn, ReplyPart

log = logging.getLogger("densecast")

Method = TypeVar("Method")
Receiver = Callable[[Roles, Any], None]
CONFIG, MAIN, DEAD = handler.CONFIG_DISPATCHER, handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER


def on(events: Any, states: Any = MAIN) -> Callable[[Method], Method]:
    """Ryu's `set_ev_cls`, with types."""
    decorator: Callable[[Method], Method] = handler.set_ev_cls(events, states)
    return decorator


class Handlers(App):  # type: ignore[misc]
    """The app's OpenFlow side. A subclass says how a call reaches the roles."""

    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def dispatch(self, receiver: Receiver, argument: Any) -> None:
        raise NotImplementedError

    @on(ofp_event.EventOFPSwitchFeatures, CONFIG)
    def on_features(self, event: Any) -> None:
        event.msg.datapath.auxiliary_id = event.msg.auxiliary_id
        event.msg.datapath.n_tables = event.msg.n_tables

    @on(ofp_event.EventOFPStateChange, [MAIN, DEAD])
    def on_state_change(self, event: Any) -> None:
        if not _is_auxiliary(event.datapath):
            self.dispatch(
                Roles.connected if event.state == MAIN else Roles.disconnected, event.datapath
            )

    @on(ofp_event.EventOFPPacketIn)
    def on_packet_in(self, event: Any) -> None:
        self.dispatch(_packet_in, event.msg)

    @on(ofp_event.EventOFPPortStatus)
    def on_port_status(self, event: Any) -> None:
        self.dispatch(_port_status, event.msg)

    @on(ofp_event.EventOFPBarrierReply)
    def on_barrier_reply(self, event: Any) -> None:
        self.dispatch(_barrier_reply, event.msg)

    @on(ofp_event.EventOFPRoleReply)
    def on_role_reply(self, event: Any) -> None:
        self.dispatch(Roles.role_reply, event.msg)

    @on(ofp_event.EventOFPErrorMsg)
    def on_error(self, event: Any) -> None:
        self.dispatch(Roles.error, event.msg)

    @on([each for name, each in vars(ofp_event).items() if name.endswith("StatsReply")])
    def on_reply_part(self, event: Any) -> None:
        self.dispatch(_reply_part, event.msg)


def receive(roles: Roles, message: Message) -> None:
    """Hand over a message that came by the shortcut. A fault is logged, as Ryu would log it."""
    try:
        _RECEIVERS[type(message)](roles, message)
    except Exception:
        log.exception("failed to handle a message from switch %s", message.datapath.id)


def _is_auxiliary(datapath: Any) -> bool:
    return bool(getattr(datapath, "auxiliary_id", 0))


def _packet_in(roles: Roles, message: Any) -> None:
    """Hand over a frame. One from an auxiliary connection counts as the main connection's."""
    datapath = message.datapath
    if _is_auxiliary(datapath):
        main = roles.fabric.sessions.get(datapath.id) if roles.fabric else None
        if main is None or main.datapath.address[0] != datapath.address[0]:
            return
        message = PacketIn(main.datapath, message.match, message.data, message.table_id)
    roles.packet_in(message)


def _for_the_fabric(method: Callable[[Fabric, Any], None]) -> Receiver:
    """Make a receiver of messages that only a leader has a use for."""

    def pass_on(roles: Roles, message: Any) -> None:
        if fabric := roles.fabric:
            method(fabric, message)

    return pass_on


_port_status = _for_the_fabric(Fabric.port_status)
_barrier_reply = _for_the_fabric(Fabric.barrier_reply)
_reply_part = _for_the_fabric(Fabric.reply_part)
_RECEIVERS: dict[type, Receiver] = {
    PacketIn: _packet_in,
    BarrierReply: _barrier_reply,
    ReplyPart: _reply_part,
    RoleReply: Roles.role_reply,
}
