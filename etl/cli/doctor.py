"""etl doctor"""

from etl.cli.location import DEFAULT_LOCATION, DatasetLocation


def doctor(*, location: DatasetLocation = DEFAULT_LOCATION) -> int:
    """Check this machine and the database, and say how to install what is missing."""
    from etl.db.locate import embedded_server, given_url
    from etl.doctor import Verdict, checks

    healthy = True
    for finding in checks(embedded_server(location.workspace).workspace, given_url(location.db)):
        print(f"{finding.verdict:<8}{finding.subject}: {finding.detail}")
        if finding.repair:
            print(f"{'':<8}  to mend: {finding.repair}")
        healthy &= finding.verdict != Verdict.PROBLEM
    return 0 if healthy else 1
