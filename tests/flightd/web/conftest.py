from tests.support.browser import page  # noqa: F401 - a fixture
