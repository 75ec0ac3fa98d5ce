"""What the user gave: columns and their roles, read from arrays, tables or maps.

Start with `observing`, which checks the arguments of `fit` and makes `observations` with a
`schema`. `axes` splits those into ranked `levels`, which estimators fit. `grid` and `new_rows` read
the points that a model is asked about. `tables` reads files and frames, and `sites` a map's input.
"""
