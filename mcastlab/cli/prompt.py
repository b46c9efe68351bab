"""The Mininet prompt, with the lab's commands added."""

import shlex
from contextlib import suppress
from typing import Any

from mininet.cli import CLI
from mininet.log import setLogLevel

from mcastlab.cli.main import main
from mcastlab.cli.output import say


class Prompt(CLI):  # type: ignore[misc]
    prompt = "mcastlab> "

    def __init__(self, mininet: Any, name: str) -> None:
        setLogLevel("output")
        say(f"Lab {name} is up. Try join NODE 239.1.1.1, send NODE 239.1.1.1, show groups or help.")
        super().__init__(mininet)

    def run(self) -> None:
        """Ctrl-C ends the command that is running or, at the bare prompt, the lab."""
        try:
            self.cmdloop()
        except KeyboardInterrupt:
            say()

    def onecmd(self, line: str) -> Any:
        try:
            return super().onecmd(line)
        except KeyboardInterrupt:
            say()
            for node in self.mn.values():
                while node.waiting:
                    node.sendInt()
                    node.waitOutput()
        except Exception as error:  # a slip at the prompt must not cost the lab
            say(f"error: {error}")
        return None

    def do_join(self, line: str) -> None:
        """join NODE GROUP [--source NODE]: join a group from a socket in the node's host."""
        _command("join", line)

    def do_leave(self, line: str) -> None:
        """leave NODE GROUP: close that socket."""
        _command("leave", line)

    def do_send(self, line: str) -> None:
        """send NODE GROUP [--count N]: send UDP packets and count what arrives."""
        _command("send", line)

    def do_show(self, line: str) -> None:
        """show groups|bift|labels|spectrum|hosts [NODE]: print the lab's tables."""
        _command("show", line)

    def do_trace(self, line: str) -> None:
        """trace NODE GROUP [--probe]: follow a packet, and say who gets it and why."""
        _command("trace", line)

    def do_status(self, line: str) -> None:
        """status: the lab's scheme, processes, links and counts."""
        _command("status", line)

    def do_ofctl(self, line: str) -> None:
        """ofctl NODE ARG...: run ovs-ofctl on the node's switch."""
        _command("ofctl", line)

    def do_restart(self, line: str) -> None:
        """restart controller|agents: start them again."""
        _command("restart", line)

    def do_link(self, line: str) -> None:
        """link A B down|up: cut or restore the link between two nodes, or a node and a host."""
        if any(host.name in line.split()[:2] for host in self.mn.hosts):
            super().do_link(line)
        else:
            _command("link", line)

    def do_dpctl(self, line: str) -> None:
        """dpctl COMMAND [ARG...]: run ovs-ofctl on every switch."""
        super().do_dpctl(line and f"{line} -O OpenFlow13")


def _command(name: str, line: str) -> None:
    with suppress(SystemExit):
        main([name, *shlex.split(line)])
