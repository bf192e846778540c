"""The paper's three cases. Each has `.model`, `.inputs` and the name of its `.output`."""

from crejax._running.cases import bearing, fault_tree, ishigami

__all__ = ["bearing", "fault_tree", "ishigami"]
