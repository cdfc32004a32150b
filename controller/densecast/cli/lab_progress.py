"""Shows the lab's progress on the terminal."""

from rich.progress import Progress

from densecast.inputs.errors import printable


class Terminal:
    """Shows all the trials on one progress bar. Off a terminal, each stage gets a line instead."""

    def __init__(self, bar: Progress, seconds: float, verbose: bool) -> None:
        self._bar, self._verbose = bar, verbose
        self._task = bar.add_task("", total=seconds)
        self._before = self._done = 0.0

    def stage(self, text: str) -> None:
        self._before = self._done
        self._bar.update(self._task, description=printable(text))
        if self._verbose or self._bar.disable:
            self.say(f"== {text}")

    def elapsed(self, seconds: float) -> None:
        self._done = self._before + seconds
        self._bar.update(self._task, completed=self._done)

    def say(self, text: str) -> None:
        self._bar.console.print(printable(text), soft_wrap=True)

    def log(self, line: str) -> None:
        if self._verbose:
            self.say(line)
