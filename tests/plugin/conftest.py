import pytest


@pytest.fixture(autouse=True, scope="session")
def _plugins(_screen):
    """Only a real viewer looks for plugins by itself."""
    from npe2 import PluginManager

    PluginManager.instance().discover()
