"""A contract for import-linter, whose own test for cycles takes each folder as one module."""

import graphlib

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, output


class NoCycles(Contract):
    """No module imports itself through others, even inside a function or for its types."""

    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:
        """Look for an order in which every module follows its imports."""
        imports = {
            # A compiled module has no source to find, so its import counts as its package's.
            name: graph.find_modules_directly_imported_by(name) - {name}
            for name in graph.modules
        }
        try:
            graphlib.TopologicalSorter(imports).prepare()
        except graphlib.CycleError as error:
            return ContractCheck(kept=False, metadata={"cycle": error.args[1]})
        return ContractCheck(kept=True)

    def render_broken_contract(self, check: ContractCheck) -> None:
        """Name the modules of one cycle."""
        output.print_error(" -> ".join(reversed(check.metadata["cycle"])))
