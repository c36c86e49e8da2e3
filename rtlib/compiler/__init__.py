"""A Python function becomes vector code. docs/architecture.md follows one on its way.

The rest of the package imports this module, `ops` to write formulas on symbols, and `native` for
the engine's loops. It imports nothing else of the compiler.
"""

from .companions import compile_companion
from .coordinates import coordinate_names, doubts_about_order
from .intake.conventions import Params, argument_names, read_params
from .intake.copies import globals_of, is_users, names_in, python_function
from .intake.functions import Function
from .intake.identity import array_text, bytecode_text, digest, source_text
from .intake.randomness import proxy_for
from .portable import Portable
from .routes import compile_function
from .rules import PointFunction, Rule
from .sine import cos2pi, sin2pi
from .values.paths import trace
from .vector.failures import allowing_failures
from .vector.notices import compiling
from .vector.program import Program
