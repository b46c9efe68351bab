"""Where the names of earlier releases are now."""

# A module that was renamed. The old name gives the new module.
MODULES = {
    "agents.switch.green": "agents.switch._app_support",
    "controller.optical.plant": "controller._optical_control.inventory",
    "controller.optical.serving": "controller._optical_control.coverage",
    "controller.optical.bridges": "controller._optical_control.bridges",
    "controller.optical.circuits": "controller._optical_control.circuits",
    "controller.optical.options": "controller._optical_control.options",
    "controller.optical.procedures": "controller._optical_control.procedures",
    "controller.optical.reports": "controller._optical_control.reports",
    "controller.optical.rules": "controller._optical_control.rules",
    "controller.optical.transport": "controller._optical_control.transport",
    "controller.optical.shapes": "controller.optical._tree_costs",
    "mcastlab.cli.simulate_blocking": "mcastlab.studies.blocking.plan",
    "mcastlab.cli.simulate_deflection": "topologies._released.studies",
    "mcastlab.cli.simulate_forest": "mcastlab.studies.forest.plan",
    "mcastlab.view.serving": "mcastlab.view._lifecycle",
    "topologies.draft": "topologies._builder",
}

# "module:name" or "module:Class.member", and what stands for it. The module need not exist any
# more. If it was renamed, give its new name here.
NAMES = {
    "controller._optical_control.options:PacketOverOpticalOptions": (
        "controller._optical_control.transport:PacketOverOpticalOptions"
    ),
    "controller._optical_control.options:has_optical_layer": (
        "controller._optical_control.transport:has_optical_layer"
    ),
    "agents.channel:ask": "topologies._released.control:ask",
    "mcastlab.lab.client:Client.ask_controller": "topologies._released.control:ask_controller",
    "mcastlab.lab.client:Client.ask_lab": "topologies._released.control:ask_lab",
    "agents.dense.ingress:Stream": "agents.dense.ingress:IngressStream",
    "agents.forest.stream:Stream": "agents.forest.stream:ForestStream",
    "mcastlab.lab.counts:Stream": "mcastlab.lab.counts:RunningStream",
    "mcastlab.lab.network:Network": "mcastlab.lab.network:EmulatedNetwork",
    "mcastlab.cli.show:bift": "topologies._released.explaining:show_bift",
    "mcastlab.view.tables:heading": "controller.schemes.explain:heading",
    "mcastlab.trace.schemes:agent_actions": "topologies._released.explaining:agent_actions",
    "mcastlab.trace.schemes:fails_rpf": "topologies._released.explaining:fails_rpf",
    "mcastlab.studies.blocking.simulator:Network": (
        "mcastlab.studies.blocking.simulator:OpticalNetwork"
    ),
    "mcastlab.studies.deflection.network:Network": (
        "mcastlab.studies.deflection.network:SlottedNetwork"
    ),
}

# Plug-ins are listed in this order, and then by name.
ORDER = (
    *("bier", "bier-static", "light-tree", "lsp", "dense", "forest"),
    *("spt", "steiner", "exact", "reroute-to-source", "reroute-to-any", "member-first"),
    *("member-only", "grow-direct", "grow-indirect", "mbt", "embt"),
    *("first", "last", "best", "random"),
)

# The machine of a `View` that names none.
MACHINES = {
    "bier": "agents.bier.machine:BierMachine",
    "dense": "agents.dense.machine:DenseMachine",
    "lsp": "agents.lsp.machine:LspMachine",
    "forest": "agents.forest.machine:ForestMachine",
}
