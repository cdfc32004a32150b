"""Ryu's events, each handed to the fabric."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from densecast.openflow.fabric import Fabric
from densecast.openflow.ryu import App, handler, ofp, ofp_event

Method = TypeVar("Method")
MAIN, DEAD = handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER


def on(events: Any, states: Any = MAIN) -> Callable[[Method], Method]:
    decorator: Callable[[Method], Method] = handler.set_ev_cls(events, states)
    return decorator


class Handlers(App):  # type: ignore[misc]
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def dispatch(self, method: Callable[[Fabric, Any], None], argument: Any) -> None:
        raise NotImplementedError

    @on(ofp_event.EventOFPStateChange, [MAIN, DEAD])
    def on_state_change(self, event: Any) -> None:
        self.dispatch(
            Fabric.connected if event.state == MAIN else Fabric.disconnected, event.datapath
        )

    @on(ofp_event.EventOFPPacketIn)
    def on_packet_in(self, event: Any) -> None:
        self.dispatch(Fabric.packet_in, event.msg)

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
            ofp_event.EventOFPFlowStatsReply,
            ofp_event.EventOFPPortStatsReply,
            ofp_event.EventOFPGroupDescStatsReply,
            ofp_event.EventOFPGroupFeaturesStatsReply,
            ofp_event.EventOFPMeterConfigStatsReply,
            ofp_event.EventOFPMeterFeaturesStatsReply,
        ]
    )
    def on_reply_part(self, event: Any) -> None:
        self.dispatch(Fabric.reply_part, event.msg)
