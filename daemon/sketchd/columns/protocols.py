"""IP protocols: one value for each, whether it comes as a number or as a name in any case."""

from sketchd.columns.text import once_each

# By number: IANA's name, then any other spellings.
_NAMES = {
    0: "HOPOPT", 1: "ICMP", 2: "IGMP", 4: "IPv4 ipip ipencap ip-in-ip", 6: "TCP", 8: "EGP",
    17: "UDP", 33: "DCCP", 41: "IPv6", 43: "IPv6-Route", 44: "IPv6-Frag", 46: "RSVP", 47: "GRE",
    50: "ESP", 51: "AH", 58: "IPv6-ICMP icmpv6 icmp6", 59: "IPv6-NoNxt", 60: "IPv6-Opts",
    88: "EIGRP", 89: "OSPFIGP ospf", 97: "ETHERIP", 103: "PIM", 108: "IPComp", 112: "VRRP",
    115: "L2TP", 132: "SCTP", 136: "UDPLite", 137: "MPLS-in-IP",
}  # fmt: skip
_CANONICAL = {
    spelling.upper(): names.split()[0]
    for number, names in _NAMES.items()
    for spelling in (str(number), *names.split())
}


def protocol_names(texts: list[str]) -> list[str]:
    """IANA's name for the common protocols; any other stays a number, or a name in capitals."""
    return once_each(texts, lambda distinct: map(_name, distinct))


def _name(text: str) -> str:
    capitals = text.strip().upper()
    return _CANONICAL.get(capitals, capitals)
