"""The sizes of the standards' messages, and what each scheme would send in NR's formats."""

import math

# TS 38.321, 6.1.2: a MAC control element of fixed size has a subheader of one byte.
_SUBHEADER_BITS = 8
# TS 38.212, 7.3.1: DCI format 0_0 is padded to the size of format 1_0. That has 28 bits, and 11
# more that name some of the 52 resource blocks of 10 MHz. By 7.3.2, a CRC of 24 bits follows.
_DCI_PAYLOAD_BITS = 28 + 11
DCI_BITS = _DCI_PAYLOAD_BITS + 24

# Each message's name, its bits with any MAC subheader, and their source.
STANDARD_MESSAGES = (
    ("NR scheduling request", 1, "TS 38.321, 5.4.4"),
    ("NR short buffer status report", 8 + 8, "TS 38.321, 6.1.2 and 6.1.3.1"),
    ("LTE short buffer status report", 8 + 8, "TS 36.321, 6.1.2 and 6.1.3.1"),
    ("LTE long buffer status report", 8 + 24, "TS 36.321, 6.1.2 and 6.1.3.1"),
    ("802.16 bandwidth request header", 48, "IEEE 802.16-2004, 6.3.2.1.2"),
    ("NR uplink grant, DCI 0_0 at 10 MHz", DCI_BITS, "TS 38.212, 7.3.1 and 7.3.2"),
)


def control_element_bits(information_bits: int) -> int:
    """A piggybacked report fills whole bytes, after its subheader."""
    return _SUBHEADER_BITS + 8 * math.ceil(information_bits / 8)


def control_channel_bits(information_bits: int) -> int:
    """A standalone report goes on the PUCCH, with the CRC of TS 38.212, 6.3.1.2.1."""
    crc_bits = 0 if information_bits < 12 else 6 if information_bits < 20 else 11
    return information_bits + crc_bits


def group_control_bits(ues: int, bits_each: int) -> int:
    """A few bits for every UE, in messages of a grant's size, as DCI 2_2 carries power commands."""
    return DCI_BITS * math.ceil(ues / (_DCI_PAYLOAD_BITS // bits_each))
