"""The paper's BIER experiment on its Figure 1, against a controller started by hand.

First terminal:   sudo MCASTLAB_TOPOLOGY=fig1 .venv/bin/ryu-manager controller.app
Second terminal:  sudo .venv/bin/python scripts/bier_paper.py [HOST:PORT]
"""

import sys

from mcastlab import InputError, Lab, RunError

GROUP = "239.1.1.1"


def step(lab: Lab, title: str) -> bool:
    counts = lab.send("A", GROUP, count=100)
    print(f"{title}: A sent {counts.sent}, received {counts.received}")
    return counts.exactly_once


def main(controller: str = "127.0.0.1:6653") -> bool:
    with Lab("fig1", controller=controller) as lab:
        for member in "BDE":
            lab.join(member, GROUP)
        results = [step(lab, "B, D and E have joined")]
        for node in "AC":
            print(f"Groups at {node}:", *lab.ofctl(node, "dump-groups").splitlines()[1:], sep="\n")
        lab.join("G", GROUP)
        results.append(step(lab, "G joins"))
        lab.leave("D", GROUP)
        results.append(step(lab, "D leaves"))
    return all(results)


if __name__ == "__main__":
    try:
        sys.exit(0 if main(*sys.argv[1:2]) else "some member did not get each packet once")
    except (InputError, RunError) as error:
        sys.exit(f"error: {error}")
