"""Compiling UFL forms so that an interruption leaves no trace.

FFCx marks a form as being compiled before it starts. After a kill, every later run would wait for that
mark until it timed out. So each form gets a folder of its own, which appears only once it is whole.
"""

import sys
import sysconfig
from pathlib import Path

import basix
import ffcx
import ufl
from dolfinx import fem, jit
from mpi4py import MPI

from apfc_fem.codegen.cache import cached
from apfc_fem.core.parallel import root_first


def precompiled(comm: MPI.Intracomm, form: ufl.Form) -> dict[str, Path]:
    """The ``jit_options`` with which DOLFINx finds ``form`` ready. Collective."""
    tools = sys.version, sysconfig.get_config_var("CFLAGS"), basix.__version__, ffcx.__version__
    options = ffcx.get_options(), jit.get_options({"cache_dir": ""})
    with root_first(comm):
        return cached(
            (form.signature(), tools, options),
            ".form",
            lambda draft: fem.compile_form(MPI.COMM_SELF, form, jit_options={"cache_dir": draft}),
            lambda path: {"cache_dir": path},
        )
