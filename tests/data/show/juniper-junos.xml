<rpc-reply xmlns:junos="http://xml.juniper.net/junos/23.2R1/junos">
    <evpn-instance-information>
        <evpn-instance junos:style="extensive">
            <evpn-instance-name>red</evpn-instance-name>
            <route-distinguisher>192.0.2.1:100</route-distinguisher>
            <num-bridge-domains>1</num-bridge-domains>
            <bridge-domain-status-table>
                <bridge-domain><vlan-id>11</vlan-id><domain-id></domain-id></bridge-domain>
            </bridge-domain-status-table>
            <evpn-esi junos:style="extensive">
                <evpn-esi-value>00:11:22:33:44:55:66:77:88:99</evpn-esi-value>
                <evpn-esi-local-intf-information>
                    <evpn-esi-local-intf-name>ae0.11</evpn-esi-local-intf-name>
                    <evpn-esi-local-intf-status>Up/Forwarding</evpn-esi-local-intf-status>
                </evpn-esi-local-intf-information>
                <evpn-esi-df-information>
                    <esi-df-election-algorithm>MOD based</esi-df-election-algorithm>
                    <esi-designated-forwarder>192.0.2.12</esi-designated-forwarder>
                    <esi-backup-forwarder>192.0.2.1</esi-backup-forwarder>
                </evpn-esi-df-information>
            </evpn-esi>
        </evpn-instance>
    </evpn-instance-information>
</rpc-reply>
