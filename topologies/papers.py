"""The networks that the papers use."""

from topologies.geography import great_circle_km
from topologies.model import Link, Node, Topology
from topologies.names import safe_names


def fig1() -> Topology:
    """Figure 1 of the BIER and light-tree paper, where B, D and E are bits 2, 3 and 4.

    The paper gives no lengths. These make its optical case: the long branches can carry only
    PM-QPSK, with less margin than one narrow filter costs, and A-B has margin to spare.
    """
    bits = {"A": 1, "B": 2, "C": 5, "D": 3, "E": 4, "F": 6, "G": 7, "H": 8}
    lengths_km = {"AB": 80} | dict.fromkeys(("AC", "AF", "CD", "CE", "FG", "FH"), 2350)
    return Topology(
        "fig1",
        tuple(Node(name, name, bfr_id=bit) for name, bit in bits.items()),
        tuple(Link(ends[0], ends[1], km=float(km)) for ends, km in lengths_km.items()),
    )


def amazon() -> Topology:
    """The backbone of Esteves et al., section 4.2. Its delays are the weights.

    The paper gives no lengths, so they are the distances between the cities.
    """
    cities = [
        "Boa Vista", "Rio Branco", "Manaus", "Porto Velho", "Macapá",
        "Belém", "Palmas", "Cuiabá", "Brasília", "São Luís",
    ]  # fmt: skip
    positions = [
        (-60.67, 2.82), (-67.81, -9.97), (-60.02, -3.12), (-63.90, -8.76), (-51.07, 0.03),
        (-48.50, -1.46), (-48.33, -10.18), (-56.10, -15.60), (-47.88, -15.79), (-44.30, -2.53),
    ]  # fmt: skip
    delays_ms = [
        (0, 1, 11), (0, 2, 4), (0, 4, 30), (1, 3, 3), (2, 3, 5), (2, 4, 25), (2, 5, 26),
        (2, 6, 20), (3, 7, 7), (3, 6, 16), (4, 5, 2), (5, 6, 6), (5, 9, 4), (6, 9, 7),
        (6, 8, 5), (7, 8, 6),
    ]  # fmt: skip
    names = safe_names(cities)
    return Topology(
        "amazon",
        tuple(
            Node(name, city, position=position)
            for name, city, position in zip(names, cities, positions, strict=True)
        ),
        tuple(
            Link(
                names[a],
                names[b],
                km=round(great_circle_km(positions[a], positions[b]), 0),
                delay_ms=float(ms),
                weight=float(ms),
            )
            for a, b, ms in delays_ms
        ),
    )
