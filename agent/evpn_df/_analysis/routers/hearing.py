"""A situation with the routers' own output in it."""

from msgspec.structs import replace

from evpn_df._analysis.routers.detection import detect
from evpn_df._analysis.routers.reconstruction import gap, observing, sketch
from evpn_df._analysis.routers.testimony import Testimony
from evpn_df._analysis.situation import Past, Situation
from evpn_df._feeds.show.statements import Shown
from evpn_df._model.config.election import Config
from evpn_df._model.events import Batch
from evpn_df._model.tags import TagSet
from evpn_df._replay.replay import Replay

SOURCE = "show output"


def beside_routes(situation: Situation, shown: Shown) -> Situation:
    """The routes stay as they are. A PE without a profile gets that of the router that it turns out to be."""
    states = situation.states()
    testimony = Testimony(
        shown.routers, shown.doubts, {each.esi: each.result.pes for each in states}, situation.names
    )
    config, detection = detect(
        situation.rules.config, testimony, {each.esi: each.candidates for each in states}
    )
    engine, past = situation.engine, situation.past
    if config != situation.rules.config:
        checkpoint = situation.checkpoint
        past.histories = {record.esi: situation.history(record) for record in checkpoint.segments}
        replay = Replay(config, None, checkpoint.time)
        list(replay.run([checkpoint]))
        engine = replay.engine
    heard = Situation(engine, past, testimony.names(situation.names), situation.speakers)
    heard.testimony, heard.detection = testimony, detection
    return heard


def from_output_alone(shown: Shown, config: Config, tags: TagSet | None) -> Situation:
    config = replace(config, tags=tags or config.tags)
    testimony = Testimony(shown.routers, shown.doubts, names=config.names())
    sketches = [each for esi in sorted(testimony.esis()) if (each := sketch(esi, testimony)).candidates]
    names = testimony.names(config.names())
    config, detection = detect(
        observing(config, testimony, sketches), testimony, {each.esi: each.candidates for each in sketches}
    )
    replay = Replay(config)
    list(replay.run([Batch(0.0, SOURCE, [route for each in sketches for route in each.routes()])]))
    situation = Situation(replay.engine, Past(), names)
    situation.testimony, situation.detection = testimony, detection
    situation.sketches = {each.esi: each for each in sketches}
    for drawn in sketches:
        if state := replay.engine.state(drawn.esi):
            outlook = situation.outlook(state)
            if found := gap(drawn, testimony, state, outlook.prediction.result, outlook.conclusions):
                situation.gaps[drawn.esi] = found
    return situation
