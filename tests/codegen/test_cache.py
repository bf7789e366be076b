"""Jobs that share a cache."""

import ctypes
from pathlib import Path

import pytest

from apfc_fem.codegen.cache import cached
from apfc_fem.codegen.compiler import _compile

from support.runs import python, succeed


@pytest.fixture(autouse=True)
def cold_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def test_the_loser_of_a_race_loads_its_own_library_and_none_that_is_mapped_is_deleted(tmp_path):
    def library(answer, meanwhile=lambda: None):
        def build(draft):
            _compile(["cc"], f"int answer(void) {{ return {answer}; }}", draft)
            meanwhile()

        return cached("key", ".so", build, ctypes.CDLL)

    winners = []
    loser = library(2, lambda: winners.append(library(1)))
    mapped = [line for line in Path("/proc/self/maps").read_text().splitlines() if str(tmp_path) in line]
    assert mapped
    assert not [line for line in mapped if "deleted" in line]
    assert [each.answer() for each in (*winners, loser, library(3))] == [1, 2, 1]


def test_the_loser_keeps_its_own_folder_until_it_ends_and_leaves_nothing_behind(tmp_path):
    program = """if True:
        from apfc_fem.codegen.cache import cached
        def folder(text, meanwhile=lambda: None):
            def build(draft):
                draft.mkdir(), (draft / "code").write_text(text), meanwhile()
            return cached("key", ".form", build, lambda path: path)
        print((folder("loser", lambda: folder("winner")) / "code").read_text())"""
    assert succeed(python("-c", program)).stdout == "loser\n"
    assert [path.read_text() for path in tmp_path.rglob("code")] == ["winner"]
    assert len(list((tmp_path / "apfc-fem").iterdir())) == 1


def test_an_entry_whose_file_was_purged_is_filled_again():
    def entry():
        return cached("key", ".so", lambda draft: draft.write_text("code"), lambda path: path)

    (first := entry()).unlink()
    assert entry() == first
    assert first.read_text() == "code"
