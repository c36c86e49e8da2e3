"""Maps that follow a vector field.

`integrators.py` has the formulas for one substep, and `loop.py` repeats them under error control.
`crossings.py` and `entries.py` stop that loop on a surface or in a set, and `drives.py` keeps it
from stepping over a pulse. `flow.py` and `section.py` are what users see.
"""
