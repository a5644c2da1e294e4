"""The walk in composite shapes and meshes with flows, membranes, periodic faces, or rates that vary along a wall."""
