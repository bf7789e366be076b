"""Cases get passed around, so their PETSc options must run nothing. A script may give any."""

import re
from collections.abc import Mapping

from apfc_fem.core.errors import InputError
from apfc_fem.timestep.solver_options import VIEWING

# Words in the names of options, and what PETSc would do.
RUNNING = {
    "python|dll": "load code",
    "options": "read further options from a file",
    "load|file|filename": "open a file, which it may pass to a shell",
    "debugger|matlab": "start a program, or write a script for one",
    "socket|saws|viewer": "send its output elsewhere",
}
# The types of viewer that do such things. Some are also types of solver.
ELSEWHERE = "glvis|mathematica|matlab|python|pyvista|saws|socket"
# As type:file:format:mode. PETSc passes some names to a shell, and none may lead out of the working folder.
VIEWER = r"\w*(:(\w[\w.-]*(/\w[\w.-]*)*)?(:\w*){0,2})?"


def refuse_code(options: Mapping[str, object]) -> None:
    for name, value in options.items():
        cure = "leave it out, or give it from Python"
        for words, deed in RUNNING.items():
            if re.search(rf"(^|_)({words})(_|$)", name):
                raise InputError(f"is not allowed in a case, for PETSc would {deed}; {cure}", name)
        text = str(value).strip().lower()
        form = VIEWER if re.search(VIEWING, name) else r"[-+\w.,/]*"
        if not re.fullmatch(form, text, re.ASCII) or re.match(rf"({ELSEWHERE})\b", text):
            problem = f"{value!r} is not allowed in a case, for it may name a program, a socket or a far file"
            raise InputError(f"{problem}; {cure}", name)
