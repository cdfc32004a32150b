"""Ryu under either of its names. Both may be installed, so the manager that is running decides."""

from __future__ import annotations

import sys
from importlib import import_module
from typing import Any

PACKAGE = "ryu" if "ryu.base.app_manager" in sys.modules else "os_ken"

app_manager: Any = import_module(f"{PACKAGE}.base.app_manager")
controller: Any = import_module(f"{PACKAGE}.controller.controller")
event: Any = import_module(f"{PACKAGE}.controller.event")
handler: Any = import_module(f"{PACKAGE}.controller.handler")
hub: Any = import_module(f"{PACKAGE}.lib.hub")
ofp: Any = import_module(f"{PACKAGE}.ofproto.ofproto_v1_3")
ofp_event: Any = import_module(f"{PACKAGE}.controller.ofp_event")
parser: Any = import_module(f"{PACKAGE}.ofproto.ofproto_v1_3_parser")

App: Any = app_manager.RyuApp if PACKAGE == "ryu" else app_manager.OSKenApp
