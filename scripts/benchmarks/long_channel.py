"""A relay on loopback that makes the control channel long: it holds all that it passes on."""

from __future__ import annotations

import asyncio
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from densecast.lab import processes

CONTROLLER_PORT, RELAY_PORT = 6653, 6663
LONGEST_SECONDS = 900


@contextmanager
def long_channel(folder: Path, delay: float) -> Iterator[str]:
    """Run a relay with a delay in seconds, each way, and yield its address for a switch."""
    log = folder / "long_channel.log"
    relay = processes.start([sys.executable, __file__, delay], log)
    try:
        processes.wait_until(lambda: "ready" in log.read_text(), "the relay")
        yield f"tcp:127.0.0.1:{RELAY_PORT}"
    finally:
        processes.stop(relay)


async def _carry(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, delay: float) -> None:
    held: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

    async def release() -> None:
        while True:
            due, data = await held.get()
            await asyncio.sleep(due - time.monotonic())
            if not data:
                writer.close()
                return
            writer.write(data)

    releasing = asyncio.create_task(release())
    with suppress(OSError):
        while data := await reader.read(2**16):
            held.put_nowait((time.monotonic() + delay, data))
    held.put_nowait((time.monotonic() + delay, b""))
    await releasing


async def _serve(delay: float) -> None:
    async def relay(from_switch: asyncio.StreamReader, to_switch: asyncio.StreamWriter) -> None:
        try:
            answers, questions = await asyncio.open_connection("127.0.0.1", CONTROLLER_PORT)
        except OSError:
            to_switch.close()
            return
        await asyncio.gather(
            _carry(from_switch, questions, delay), _carry(answers, to_switch, delay)
        )

    await asyncio.start_server(relay, "127.0.0.1", RELAY_PORT)
    print("ready", flush=True)
    await asyncio.sleep(LONGEST_SECONDS)


if __name__ == "__main__":
    asyncio.run(_serve(float(sys.argv[1])))
