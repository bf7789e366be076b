import os
import zipfile

from support.runs import ROOT, SMALL_CASE, history, python, succeed


def test_a_wheel_runs_a_case_outside_the_checkout(tmp_path):
    """It is built from the source archive, so that has all files too."""
    succeed(python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT))
    with zipfile.ZipFile(next(tmp_path.glob("apfc_fem-*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    program = "import apfc_fem.forms as forms, apfc_fem.cli as cli; print(forms.__file__); exit(cli.main())"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    result = succeed(python("-c", program, "run", "case.toml", "--out", "out", cwd=tmp_path, env=environment))
    assert result.stdout.startswith(str(tmp_path / "site"))
    assert history(tmp_path / "out")["time"][-1] == 10
