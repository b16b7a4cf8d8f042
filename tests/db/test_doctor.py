import socket

import pytest

from etl.cli import main
from etl.db import programs
from etl.doctor import System, Verdict, checks


def by_subject(findings):
    return {finding.subject: finding for finding in findings}


def test_sound_machine_passes_and_nothing_is_made(tmp_path, capsys):
    assert main(["doctor", "--workspace", str(tmp_path / "new")]) == 0
    assert "database not yet created" in capsys.readouterr().out
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("system", "repair"),
    [
        (System.DEBIAN, "apt install postgresql"),
        (System.UBUNTU, "apt install postgresql"),
        (System.MACOS, "brew install postgresql"),
        (System.CONDA, "conda-forge postgresql postgis"),
    ],
)
def test_missing_server_gets_each_systems_repair(tmp_path, monkeypatch, system, repair):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(programs, "_VERSIONED_FOLDERS", ())
    findings = by_subject(checks(tmp_path, system=system))
    assert findings["PostgreSQL"].verdict == Verdict.PROBLEM
    assert repair in findings["PostgreSQL"].repair
    assert findings["psql"].verdict == Verdict.NOTE


def test_file_is_no_workspace(tmp_path):
    (tmp_path / "file").touch()
    assert by_subject(checks(tmp_path / "file" / "below"))["Workspace"].verdict == Verdict.PROBLEM


def test_unreachable_database_is_named_without_its_password(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}/gis"
        finding = by_subject(checks(tmp_path, f"postgresql://ann:secret@{address}"))["Database"]
    assert finding.verdict == Verdict.PROBLEM
    assert f"ann@{address}" in finding.detail
    assert "secret" not in finding.detail
