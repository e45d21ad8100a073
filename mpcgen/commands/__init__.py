"""One module per command, each with an EXAMPLE, `configure(parser)` and `run(options)`.

They import what is heavy inside `run`, so that `--help` answers at once.
"""
