import pytest

from densecast.web.server import create_app


class Site:
    """A rig, and the API of its controller."""

    def __init__(self, rig):
        self.rig, self._service, self._client = rig, None, None

    def ask(self, route, **query):
        if self._service is not self.rig.service:
            self._service = self.rig.service
            self._client = create_app(self._service).test_client()
        return self._client.get(
            route if route[0] == "/" else f"/api/v1/{route}", query_string=query
        )

    def get(self, route, **query):
        answer = self.ask(route, **query)
        assert answer.status_code == 200, answer.text
        return answer.json

    def explain(self, *about):
        words = [getattr(each, "address", each) for each in about]
        return "\n".join(self.get("explain", q=" ".join(words))["text"])

    def alarms(self):
        return [(alarm["kind"], alarm["subject"]) for alarm in self.get("summary")["alarms"]]


@pytest.fixture
def make_site(make_rig):
    return lambda *arguments, **settings: Site(make_rig(*arguments, **settings))
