"""Policy iteration for a problem with `Moves`: a chain with links to destinations between the nodes.

`interpolant` and `links` say what such a link is. `equation` makes a row of each choice at each node, and
`howard` finds the best rows. `solve` and `march` run that for an endless and a finite horizon.
"""
