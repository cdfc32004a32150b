"""Runs a command in the test's own process."""

from typer.testing import CliRunner

RUNNER = CliRunner()
RUNNER.mix_stderr = False  # The last click for Python 3.9 would put progress into `stdout`.
