"""`show` output for the tests, in each vendor's layout."""

from support.routes import ESI


def _grouped(esi, separator):
    return bytes.fromhex(esi.replace(":", "")).hex(separator, 2)


def eos(
    host,
    own,
    dfs,
    pes,
    *,
    algorithm="modulus",
    es_import="11:22:33:44:55:66",
    vnis=None,
    esis=(ESI,),
    up=True,
):
    """`dfs` gives each VLAN's DF. The route target is 65000:VNI, and the VNI is 10000 more than the VLAN."""
    lines = [f"{host}#show bgp evpn instance"]
    for vlan, df in dfs.items():
        target = f"Route-Target-AS:65000:{(vnis or {}).get(vlan, 10000 + vlan)}"
        lines += [
            f"EVPN instance: VLAN {vlan}",
            f"  Route distinguisher: {own}:{vlan}",
            f"  Route target import: {target}",
            f"  Route target export: {target}",
            "  Service interface: VLAN-based",
            f"  Local VXLAN IP address: {own}",
            "  VXLAN: enabled",
            "  MPLS: disabled",
            "  Local ethernet segment:",
        ]
        for esi in esis:
            lines += [
                f"    ESI: {_grouped(esi, ':')}",
                "      Interface: Port-Channel1",
                "      Mode: all-active",
                f"      State: {'up' if up else 'down'}",
                f"      ES-Import RT: {es_import}",
                *([f"      DF election algorithm: {algorithm}"] if len(pes) > 1 and up else []),
                f"      Designated forwarder: {df if up else ''}",
                *(f"      Non-Designated forwarder: {pe}" for pe in pes if pe != df and up),
            ]
    return "\n".join([*lines, f"{host}#\n"])


def nxos(host, own, active, won, pes):
    return (
        f"{host}# show nve ethernet-segment\nESI: {_grouped(ESI, '.')}\n   Parent interface: port-channel1\n"
        f"  ES State: Up\n  Active Vlans: {active}\n   DF Vlans: {won}\n   Number of ES members: {len(pes)}\n"
        f"  My ordinal: {pes.index(own)}\n  DF List: {' '.join(pes)}\n  ESI DF election mode: Modulo\n{host}#\n"
    )


def zebra(host, is_df, preference, peers, *, state="up", ready="yes", esi=ESI):
    """`peers` gives each VTEP's preference, or None for one without an ES route."""
    vteps = "".join(
        f"     {pe}{'' if value is None else f' df_alg: preference df_pref: {value}'} nh: 268435466\n"
        for pe, value in peers.items()
    )
    return (
        f"{host}# show evpn es detail\nESI: {esi}\n Type: Local{',Remote' * bool(peers)}\n Interface: bond1\n"
        f" State: {state}\n Bridge port: yes\n Ready for BGP: {ready}\n VNI Count: 1\n MAC Count: 1\n"
        f" DF status: {'df' if is_df else 'non-df'}\n DF preference: {preference}\n VTEPs:\n{vteps}\n{host}#\n"
    )


def iosxr(host, own, pes, won, lost):
    peering = "".join(f"     {pe} [MOD:P:00]\n" for pe in pes)
    labels = "".join(f"       24002 : nexthop {pe}\n" for pe in pes if pe != own)
    return (
        f"RP/0/RP0/CPU0:{host}#show evpn ethernet-segment detail\n{_grouped(ESI, '.')} BE1   {pes[0]}\n"
        f"  ES to BGP Gates   : Ready\n  Peering Details   :\n{peering}     Elected        : {won}\n"
        f"     Not Elected    : {lost}\n  Remote SHG labels : {len(pes) - 1}\n{labels}RP/0/RP0/CPU0:{host}#\n"
    )


def saved(directory, **outputs):
    """The paths of the outputs, each in a file of its name."""
    for name, text in outputs.items():
        (directory / name).write_text(text)
    return [directory / name for name in outputs]
