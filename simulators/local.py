"""Local real-time control in mosaik."""

from controllers.local import LocalController
from controllers.steady_state import Trial
from simulators.base import Inputs, Simulator, single


class LocalSimulator(Simulator):
    """The inverters' curves and the tap relay. They begin once the AGS's step is `over`.

    Each trial and its measurement are one turn of a same-time loop with the trial simulator.
    """

    reads = ("tap", "orders")
    writes = ("settled",)
    receives = ("over", "measurement")
    sends = ("trial",)

    def prepare(self, controller: LocalController) -> None:
        self._controller = controller

    def advance(self, step: int, inputs: Inputs) -> None:
        outputs = self.outputs["0"]
        outputs["settled"] = None
        measurement = single(inputs, "0", "measurement")
        if single(inputs, "0", "over") == step:
            planned = Trial(tap=single(inputs, "0", "tap"), orders=single(inputs, "0", "orders"))
            self._trials = self._controller.settle(step, planned)
            outputs["trial"] = next(self._trials)
        elif measurement is not None:
            try:
                outputs["trial"] = self._trials.send(measurement)
            except StopIteration as finished:
                outputs["settled"] = finished.value
