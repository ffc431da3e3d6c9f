import asyncio
import sys

import psutil

from deploy.launch.children import Children


async def test_leaving_the_block_ends_a_child_that_ignores_signals():
    lines = asyncio.Queue()
    code = (
        "import signal as s, sys; s.signal(15, s.SIG_IGN); print('up', file=sys.stderr); s.pause()"
    )
    async with Children(lambda *line: lines.put_nowait(line)) as children:
        child = await children.start("the sleeper", [sys.executable, "-c", code], b"")
        assert await lines.get() == ("the sleeper", "up")
    assert not psutil.pid_exists(child.process.pid)
    assert child.exit_message() == "the sleeper was killed by signal 9: up"
