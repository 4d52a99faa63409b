from tests.support.desk_fixtures import busy_desk, desk, folder

__all__ = ["busy_desk", "desk", "folder"]
