"""The other apps in the manager, which get Ryu's datapaths and events from our connections."""

from __future__ import annotations

import socket
from typing import Any

from densecast.openflow.connection import Damaged, Phase, SwitchConnection
from densecast.openflow.ryu import (
    PACKAGE,
    App,
    app_manager,
    controller,
    handler,
    hub,
    ofp,
    ofp_event,
    parser,
)
from densecast.openflow.wire.lengths import lengths_fit
from densecast.openflow.wire.packed import HEADER

MOST_BYTES_FROM_A_STRANGER = 256
"""Until a peer has given its datapath id, longer messages are not parsed, since that is slow."""

_RYUS_HANDLER = f"{PACKAGE}.controller.ofp_handler"
_STATES = {
    Phase.HELLO: handler.HANDSHAKE_DISPATCHER,
    Phase.FEATURES: handler.CONFIG_DISPATCHER,
    Phase.PORTS: handler.CONFIG_DISPATCHER,
    Phase.OPEN: handler.MAIN_DISPATCHER,
}


class EventSource(App):  # type: ignore[misc]
    """The app whose OpenFlow events others observe. Unlike Ryu's own, it opens no socket.

    Its `controller` is where Ryu's `ofp_api` looks for something that calls switches.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.name, self.controller = ofp_event.NAME, None


def has_other_apps() -> bool:
    return len(app_manager.AppManager.get_instance().applications_cls.keys() - {_RYUS_HANDLER}) > 1


def event_source() -> Any:
    """The running `EventSource`. None if no app in the manager takes OpenFlow events."""
    return app_manager.lookup_service_brick(ofp_event.NAME)


def supply_events() -> None:
    """Have the manager run an `EventSource` instead of Ryu's handler, if an app needs either."""
    manager = app_manager.AppManager.get_instance()
    if event_source():  # Ryu's was named before densecast on the command line.
        manager.uninstantiate(ofp_event.NAME)
        manager.instantiate(EventSource)
    elif _RYUS_HANDLER in manager.applications_cls:
        manager.applications_cls[_RYUS_HANDLER] = EventSource


class Datapath(controller.Datapath):  # type: ignore[misc]
    """A connection as other apps know it."""

    def __init__(
        self, connected: socket.socket, address: Any, connection: SwitchConnection
    ) -> None:
        self._connection = connection
        self.ports: dict[int, Any] = {}
        super().__init__(connected, address)

    def set_xid(self, message: Any) -> int:
        message.set_xid(xid := self._connection.next_xid())
        return xid

    def send(self, buf: bytes, close_socket: bool = False) -> bool:
        """Send whole messages, once the switch has room for them. False if it has gone."""
        connection = self._connection
        while connection.congested and connection.phase is not Phase.CLOSED:
            hub.sleep(0.01)
        is_sent = connection.phase is not Phase.CLOSED
        connection.write(buf)
        if close_socket:
            connection.close()
        return is_sent

    def close(self) -> None:
        self._connection.close()
        self.is_active = False
        self.set_state(handler.DEAD_DISPATCHER)

    def announce(self, data: bytes) -> None:
        """Give the apps a message that the connection has read, or raise `Damaged`."""
        phase = self._connection.phase
        if phase is Phase.CLOSED:
            return
        if phase in (Phase.PORTS, Phase.OPEN):
            self.id = self._connection.id
        try:
            if self.id is not None or len(data) <= MOST_BYTES_FROM_A_STRANGER:
                self._publish(self._parse(data))
        finally:
            if self.is_active:
                self.set_state(_STATES[phase])

    def _parse(self, data: bytes) -> Any:
        if not lengths_fit(data):
            raise Damaged(f"a message of type {data[1]} with an item of an impossible length")
        try:
            return parser.msg_parser(self, *HEADER.unpack_from(data), bytearray(data))
        except Exception as error:
            raise Damaged(f"a message of type {data[1]} that Ryu cannot read") from error

    def _publish(self, message: Any) -> None:
        """Keep `ports` up to date, and send the events that Ryu's own handler would."""
        events, is_open = [ofp_event.ofp_msg_to_ev(message)], self.state == handler.MAIN_DISPATCHER
        if isinstance(message, parser.OFPPortDescStatsReply) and not is_open:
            self.ports |= {port.port_no: port for port in message.body}
        elif isinstance(message, parser.OFPPortStatus) and is_open:
            number = message.desc.port_no
            self.ports[number] = message.desc
            if message.reason == ofp.OFPPR_DELETE:
                del self.ports[number]
            events.append(ofp_event.EventOFPPortStateChange(self, message.reason, number))
        for event in events:
            self.ofp_brick.send_event_to_observers(event, self.state)
