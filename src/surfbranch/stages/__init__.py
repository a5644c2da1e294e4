"""The commands of the workflow. Each reads its inputs, calls the core, and writes its outputs."""
