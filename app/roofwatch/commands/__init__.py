"""One module for each command, with a `register(app)` function.

All of them load on every start, on a Pi too, so they import heavy libraries inside the command.
"""
