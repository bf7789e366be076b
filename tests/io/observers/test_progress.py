import os
import pty
import re
import subprocess
import sys

import pytest

from support.runs import SMALL_CASE, apfc_fem, mpirun, succeed


def test_a_log_gets_plain_lines_once(tmp_path):
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    result = succeed(apfc_fem("run", tmp_path / "case.toml", "--out", tmp_path / "out", ranks=2))
    first, *lines, last = result.stderr.splitlines()
    assert first.startswith("Solver: native GMRES")
    assert result.stdout == ""
    assert len(lines) == len(set(lines)) > 3
    assert all(
        re.fullmatch(r"step \d+ +t = \S+ +F = \S+ +[\d,]+ nodes(  [\d:]+ left)?", line) for line in lines
    )
    assert last.startswith("Reached t = 10 ")


@pytest.mark.parametrize("launcher", [[], mpirun(2)])
def test_a_terminal_gets_a_bar(tmp_path, launcher):
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    screen, terminal = pty.openpty()
    command = [
        "timeout",
        "100",
        *launcher,
        sys.executable,
        "-m",
        "apfc_fem",
        "run",
        "case.toml",
        "--out",
        "out",
    ]
    shown, environment = b"", os.environ | {"TERM": "xterm", "PYTHONUTF8": "1"}
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdin=subprocess.DEVNULL, stderr=terminal):
        os.close(terminal)
        while b"Reached" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert re.search(r"━.*t = .*F = .* nodes .* left", shown.decode())
    assert "step " not in shown.decode()
