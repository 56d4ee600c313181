"""Where recordings come from: PhysioNet, a folder, a manifest or the simulator."""
