"""Ryu's events, each handed to the fabric."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, TypeVar

from densecast.openflow import shortcut
from densecast.openflow.fabric import Fabric
from densecast.openflow.incoming import BarrierReply, Message, PacketIn, ReplyPart
from densecast.openflow.ryu import App, app_manager, event, handler, ofp, ofp_event

log = logging.getLogger("densecast")

Method = TypeVar("Method")
CONFIG, MAIN, DEAD = handler.CONFIG_DISPATCHER, handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER


def on(events: Any, states: Any = MAIN) -> Callable[[Method], Method]:
    """Ryu's `set_ev_cls`, with types."""
    decorator: Callable[[Method], Method] = handler.set_ev_cls(events, states)
    return decorator


class EventMessages(event.EventBase):  # type: ignore[misc]
    """Messages that came by the shortcut."""

    def __init__(self, messages: list[Message]) -> None:
        self.messages = messages


class Handlers(App):  # type: ignore[misc]
    """The app's OpenFlow side. A subclass says how a call reaches the fabric."""

    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def dispatch(self, method: Callable[[Fabric, Any], None], argument: Any) -> None:
        raise NotImplementedError

    def start(self) -> None:
        """Start the app. It takes the shortcut, unless other apps need Ryu's events too."""
        if app_manager.SERVICE_BRICKS.keys() <= {self.name, ofp_event.NAME}:
            self._reader = shortcut.Reader(self._post)
            self.register_handler(EventMessages, self._on_messages)
            shortcut.install(self._reader)
        super().start()

    @on(ofp_event.EventOFPSwitchFeatures, CONFIG)
    def on_features(self, event: Any) -> None:
        event.msg.datapath.auxiliary_id = event.msg.auxiliary_id

    @on(ofp_event.EventOFPStateChange, [MAIN, DEAD])
    def on_state_change(self, event: Any) -> None:
        if not _is_auxiliary(event.datapath):
            self.dispatch(
                Fabric.connected if event.state == MAIN else Fabric.disconnected, event.datapath
            )

    @on(ofp_event.EventOFPPacketIn)
    def on_packet_in(self, event: Any) -> None:
        self.dispatch(_packet_in, event.msg)

    @on(ofp_event.EventOFPPortStatus)
    def on_port_status(self, event: Any) -> None:
        self.dispatch(Fabric.port_status, event.msg)

    @on(ofp_event.EventOFPBarrierReply)
    def on_barrier_reply(self, event: Any) -> None:
        self.dispatch(Fabric.barrier_reply, event.msg)

    @on(ofp_event.EventOFPErrorMsg)
    def on_error(self, event: Any) -> None:
        self.dispatch(Fabric.error, event.msg)

    @on(
        [
            ofp_event.EventOFPAggregateStatsReply,
            ofp_event.EventOFPFlowStatsReply,
            ofp_event.EventOFPPortStatsReply,
            ofp_event.EventOFPGroupDescStatsReply,
            ofp_event.EventOFPGroupFeaturesStatsReply,
            ofp_event.EventOFPMeterConfigStatsReply,
            ofp_event.EventOFPMeterFeaturesStatsReply,
            ofp_event.EventOFPMeterStatsReply,
        ]
    )
    def on_reply_part(self, event: Any) -> None:
        self.dispatch(Fabric.reply_part, event.msg)

    def _post(self, messages: list[Message]) -> None:
        self.send_event(self.name, EventMessages(messages))

    def _on_messages(self, event: EventMessages) -> None:
        self._reader.handled(event.messages)
        self.dispatch(_receive, event.messages)


def _is_auxiliary(datapath: Any) -> bool:
    return bool(getattr(datapath, "auxiliary_id", 0))


def _packet_in(fabric: Fabric, message: Any) -> None:
    """Hand over a frame. One from an auxiliary connection counts as the main connection's."""
    datapath = message.datapath
    if _is_auxiliary(datapath):
        main = fabric.connections.get(datapath.id)
        if main is None or main.datapath.address[0] != datapath.address[0]:
            return
        message = PacketIn(main.datapath, message.match, message.data, message.table_id)
    fabric.packet_in(message)


_METHODS: dict[type, Callable[[Fabric, Any], None]] = {
    PacketIn: _packet_in,
    BarrierReply: Fabric.barrier_reply,
    ReplyPart: Fabric.reply_part,
}


def _receive(fabric: Fabric, messages: list[Message]) -> None:
    """Hand over a batch. As under Ryu, a fault in handling one message does not lose the rest."""
    for message in messages:
        try:
            _METHODS[type(message)](fabric, message)
        except Exception:
            log.exception("failed to handle a message from switch %s", message.datapath.id)
