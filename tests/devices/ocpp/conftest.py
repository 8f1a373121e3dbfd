import pytest

from tests.devices.ocpp.depot import Depot
from tests.support import Mosquitto


@pytest.fixture(scope="session")
def ocpp_broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


@pytest.fixture(params=["1.6", "2.0.1"])
def version(request):
    return request.param


@pytest.fixture
def open_depot(tmp_path, ocpp_broker):
    depots = []

    def open_one(version="1.6", **options):
        depots.append(Depot(tmp_path, ocpp_broker, version, **options))
        return depots[-1].start_daemon()

    yield open_one
    for depot in depots:
        depot.close()
