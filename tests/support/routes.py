"""Short ways to write routes and configurations, and to drive an engine."""

import tomllib

from evpn_df._election.summary import summarise
from evpn_df._engine.engine import Engine
from evpn_df._model.attributes import Attributes
from evpn_df._model.config.document import from_table
from evpn_df._model.config.election import Config
from evpn_df._model.df_election import AC_DF, DONT_PREEMPT, DfElection, parse_algorithm
from evpn_df._model.events import Batch
from evpn_df._model.routes import NO_PEER, PER_ES, AdRoute, EsRoute
from evpn_df._model.tags import TagSet

ESI = "00:11:22:33:44:55:66:77:88:99"
PE1, PE2, PE3, PE4 = (f"192.0.2.{number}" for number in (1, 2, 3, 4))


def config(toml=""):
    return from_table(tomllib.loads(toml), Config)


def pe_config(segment="", rest="", *, address=PE1, tags="1-10"):
    """A PE with the one segment ESI. `segment` goes into that table, and `rest` after it."""
    return config(
        f'[local]\naddress = "{address}"\n[[segment]]\nesi = "{ESI}"\ntags = "{tags}"\n{segment}\n{rest}'
    )


def _rd(pe, number):
    return f"{pe if '.' in pe else 65000}:{number}"


def es(pe, algorithm="modulo", preference=32767, *, dp=False, ac_df=False, bits=0, **more):
    """An ES route. With `algorithm=None` it has no DF Election community."""
    election = None
    if algorithm is not None:
        number = parse_algorithm(algorithm) if isinstance(algorithm, str) else algorithm
        election = DfElection.signalling(number, DONT_PREEMPT * dp | AC_DF * ac_df | bits, preference)
    attributes = Attributes(
        more.get("next_hop", pe), df_election=election, carving_time=more.get("carving_time")
    )
    return EsRoute(
        more.get("peer", NO_PEER), more.get("esi", ESI), more.get("rd", _rd(pe, 0)), pe, attributes
    )


def ad(pe, tag=PER_ES, *, label=0, targets=(), rd=None, next_hop=None, esi=ESI, peer=NO_PEER, path_id=0):
    """An A-D route: per ES by default, else per EVI with this Ethernet Tag ID."""
    return AdRoute(
        peer, esi, rd or _rd(pe, 1), tag, label, Attributes(next_hop or pe, tuple(targets)), path_id
    )


def attached(pe, tags, algorithm="modulo", preference=32767, **more):
    """Every route of a PE that signals AC-DF and has these tags."""
    return [es(pe, algorithm, preference, ac_df=True, **more), ad(pe), *(ad(pe, tag) for tag in tags)]


def gone(route):
    """The withdrawal of a route."""
    if isinstance(route, EsRoute):
        return EsRoute(route.peer, route.esi, route.rd, route.originator, None, route.path_id)
    return AdRoute(route.peer, route.esi, route.rd, route.ethernet_tag, 0, None, route.path_id)


def dfs(segment):
    """{tag: DF} of a summary or of a `Segment` message."""
    return {tag: election.df or None for election in segment.elections for tag in TagSet.parse(election.tags)}


class Bench:
    """An engine on a clock that the test moves."""

    def __init__(self, configuration=None, now=0.0):
        self.engine = Engine(configuration or Config(), now)
        self.changes = self.engine.advance(now)

    def offer(self, *events, source="feed"):
        """Apply one batch, and return its refusals."""
        self.changes, refusals = self.engine.apply(Batch(self.engine.now, source, events))
        return refusals

    def send(self, *events, source="feed"):
        assert self.offer(*events, source=source) == []
        return self

    def wait(self, seconds):
        self.changes = self.engine.advance(self.engine.now + seconds)
        return self

    def segment(self, esi=ESI):
        state = self.engine.state(esi)
        return state and summarise(state)

    @property
    def local(self):
        return self.segment().local

    @property
    def dfs(self):
        return dfs(self.segment())

    @property
    def findings(self):
        return [finding.kind for finding in self.segment().findings]

    @property
    def causes(self):
        return [cause.kind for change in self.changes for cause in change.causes]
