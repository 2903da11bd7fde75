"""How particular routers are known to elect. docs/vendors.md gives the evidence for each trait."""

from enum import StrEnum
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from evpn_df._model.address import Address
from evpn_df._model.df_election import AC_DF, Algorithm, capability_names
from evpn_df._model.errors import InputError, quoted

Capability = Literal["dont-preempt", "ac-df", "fast-recovery", "bandwidth", "port-active"]
OnMismatch = Literal["modulo", "non-df"]
TieBreak = Literal["lowest-address", "reversed-address"]


class Number(StrEnum):
    """The V in "V mod N". With none, the lowest address wins every tag."""

    TAG = "tag"
    VNI = "vni"
    EVI = "evi"
    NONE = "none"


class Profile(Struct, frozen=True, kw_only=True, cache_hash=True):
    """The defaults are the standards. A trait departs from them only on evidence."""

    elects_on: Number = Number.TAG
    algorithms: tuple[Algorithm, ...] = ()
    """The only ones that it has, with its default first, if it is known to lack some."""
    on_mismatch: OnMismatch = "modulo"
    """What it does beside a PE that signals another algorithm."""
    ignores: int = 0
    """The capability bits in which the PEs may differ without its taking notice."""
    tie_break: TieBreak = "lowest-address"
    unproven: bool = False
    """Router output fits `elects_on`, but rules out no other number."""
    unproven_with_vxlan: bool = False
    number_known: bool = True
    """Some evidence bears on `elects_on`."""
    tag_stands_in: bool = False
    """It knows its services by that number alone, so a tag that no `[[service]]` describes is one."""
    hashes_number: bool = False
    """`elects_on` holds for HRW too. No router output shows that, so only source code or a `[[pe]]` can say it."""
    port_octets_known: bool = True
    """Which octets of the ESI its port-active modulo takes."""
    to_elect_on_tag: str = ""
    """The router's own command for that, if it has one."""
    checks_es_import: bool = True
    """It imports an ES route by the ES-Import route target, not by the ESI."""
    needs_ad_routes: bool = False
    """It knows a peer by its next hop, and counts it once it has imported both kinds of A-D route from there."""

    def runs(self, algorithm: int) -> bool:
        return not self.algorithms or algorithm in self.algorithms


_FRR = Profile(
    algorithms=(Algorithm.HIGHEST_PREFERENCE,),
    on_mismatch="non-df",
    ignores=0xFFFF,
    checks_es_import=False,
    needs_ad_routes=True,
)

PROFILES = {
    "rfc": Profile(),
    "arista-eos": Profile(elects_on=Number.VNI),
    "cisco-iosxe": Profile(number_known=False),
    "cisco-iosxr": Profile(elects_on=Number.EVI, unproven=True, port_octets_known=False),
    "cisco-nxos": Profile(),
    "frr": replace(_FRR, tie_break="reversed-address"),
    "frr-10.6": _FRR,
    "huawei-vrp": Profile(elects_on=Number.NONE, to_elect_on_tag="df-election type vlan"),
    "juniper-junos": Profile(unproven_with_vxlan=True),
    "nokia-srlinux": Profile(
        elects_on=Number.EVI, algorithms=(Algorithm.MODULO, Algorithm.HIGHEST_PREFERENCE), ignores=AC_DF
    ),
    "nokia-sros": Profile(elects_on=Number.EVI, unproven=True),
    "rustbgpd": Profile(elects_on=Number.VNI, tag_stands_in=True, hashes_number=True, ignores=AC_DF),
    "zebra-rs": Profile(),
}

_BITS = {capability_names(1 << bit)[0]: 1 << bit for bit in range(16)}


def parse_profile(text: str) -> str:
    name = text.strip().lower().replace("_", "-")
    if name not in PROFILES:
        raise InputError(f"{quoted(text)} is not a profile: expected one of {', '.join(PROFILES)}")
    return name


class PeConfig(Struct, frozen=True, kw_only=True):
    """A `[[pe]]`: what one PE is called, and how it behaves. The keys after `profile` replace that profile's traits."""

    address: Address
    name: str = ""
    profile: str = "rfc"
    elects_on: Number | None = None
    algorithms: tuple[Algorithm, ...] | None = None
    on_mismatch: OnMismatch | None = None
    ignores: tuple[Capability, ...] | None = None
    tie_break: TieBreak | None = None

    def __post_init__(self) -> None:
        parse_profile(self.profile)

    @property
    def profile_name(self) -> str:
        return parse_profile(self.profile)

    @property
    def only_names(self) -> bool:
        """Naming a PE says nothing of how it elects."""
        return bool(self.name) and self == PeConfig(address=self.address, name=self.name)

    def traits(self) -> Profile:
        profile = PROFILES[self.profile_name]
        if self.elects_on is not None:
            profile = replace(profile, elects_on=self.elects_on, hashes_number=True, number_known=True)
            profile = replace(profile, unproven=False, unproven_with_vxlan=False)
        if self.ignores is not None:
            profile = replace(profile, ignores=sum({_BITS[name] for name in self.ignores}))
        return replace(
            profile,
            algorithms=profile.algorithms if self.algorithms is None else self.algorithms,
            on_mismatch=self.on_mismatch or profile.on_mismatch,
            tie_break=self.tie_break or profile.tie_break,
        )
