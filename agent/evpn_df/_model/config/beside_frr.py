"""What a configuration must be, and becomes, when FRR advertises for the PE."""

from msgspec.structs import replace

from evpn_df._model.config.election import Config, SegmentConfig
from evpn_df._model.df_election import Algorithm
from evpn_df._model.errors import InputError
from evpn_df._model.profiles import PeConfig


def is_frr(pe: PeConfig) -> bool:
    return pe.profile_name.startswith("frr")


def as_frr_elects(config: Config) -> Config:
    """FRR takes a role at once when a link returns, and the others give it up: waiting would be a black hole."""
    assert config.local
    address = config.local.address
    own = next((each for each in config.pes if each.address == address), PeConfig(address=address))
    return replace(
        config,
        local=replace(config.local, advertiser="frr"),
        pes=(
            *(each for each in config.pes if each is not own),
            own if is_frr(own) else replace(own, profile="frr"),
        ),
        timers=replace(config.timers, wait=0.0),
    )


def check_frr_can(segment: SegmentConfig) -> None:
    unsupported = {
        "dont_preempt": segment.dont_preempt,
        "ac_df": segment.ac_df,
        "port_active": segment.port_active,
        "fast_recovery": segment.fast_recovery,
        'redundancy = "single-active"': segment.single_active and not segment.port_active,
        "virtual": segment.virtual,
        "override": segment.overrides,
        "track": segment.tracks,
        "up = false": not segment.up,
    }
    if segment.algorithm is not Algorithm.HIGHEST_PREFERENCE:
        problem = 'FRR elects by preference alone: set algorithm = "highest-preference"'
    elif keys := [key for key, given in unsupported.items() if given]:
        problem = f"FRR would not tell the other PEs of {', '.join(keys)}, so they would elect differently: remove it"
    else:
        return
    raise InputError(
        f"segment {segment.esi}: {problem}. This agent is taken to be beside FRR; for one that is not, "
        'set bgp.advertise = true or local.advertiser = "api"'
    )
