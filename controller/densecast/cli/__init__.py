"""The commands. Each imports what it needs when it runs, so that `--help` is quick.

Their annotations are not postponed: on Python 3.9 typer would then lose every option's settings.
"""
