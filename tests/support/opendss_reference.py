"""OpenDSS as an independent check on our physics. It shares no code with wattledger."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from opendssdirect import dss

dss.Basic.AllowChangeDir(False)
dss.Basic.AllowEditor(False)


class Reference:
    """A compiled script at constant power, with its controls held. Names are in lower case."""

    def __init__(self, master, tolerance=1e-10):
        master = Path(master)
        self.engine = engine = dss.NewContext()
        if "defaultbasefrequency=50" in master.read_text().lower():
            engine("set defaultbasefrequency=50")
        with tempfile.TemporaryDirectory() as scratch:  # a script may write beside itself
            copy = shutil.copytree(master.parent, Path(scratch) / "feeder", copy_function=shutil.copyfile)
            engine(f'redirect "{copy / master.name}"')
        engine("set mode=snapshot")
        engine(f"set controlmode=off tolerance={tolerance} maxiterations=500")
        engine("batchedit load..* model=1 vminpu=0.01 vlowpu=0.001 vmaxpu=10")
        self._lines = list(self._each(engine.Lines))
        self.solve()

    def solve(self, power_va=()):
        """Give the named loads a complex power, consumption positive, and solve."""
        loads = self.engine.Loads
        for name, power in dict(power_va).items():
            loads.Name(name)
            loads.kW(power.real / 1000)
            loads.kvar(power.imag / 1000)
        self.engine.Solution.Solve()
        assert self.engine.Solution.Converged()
        return self

    def _each(self, kind):
        more = kind.First()
        while more:
            yield kind.Name()
            more = kind.Next()

    def load_voltages(self):
        """Each load's lowest and highest voltage, across its own terminals."""
        found = {}
        for name in self._each(self.engine.Loads):
            volts = np.array(self.engine.CktElement.Voltages()).view(complex)
            sizes = np.abs(
                volts - np.roll(volts, 1) if self.engine.Loads.IsDelta() else volts[:-1] - volts[-1]
            )
            found[name] = (sizes.min(), sizes.max())
        return found

    def line_currents(self):
        """Each line's highest current, over its conductors and both ends."""
        elements = self.engine.PDElements
        amps = dict(zip(elements.AllNames(), elements.AllMaxCurrents(AllNodes=True), strict=True))
        return {name: amps[f"Line.{name}"] for name in self._lines}

    def transformer_kva(self):
        """Each transformer's highest apparent power, over its windings."""
        element = self.engine.CktElement
        return {
            name: np.abs(np.array(element.TotalPowers()).view(complex)).max()
            for name in self._each(self.engine.Transformers)
        }

    def losses_w(self):
        """The power from the sources that no load takes."""
        element = self.engine.CktElement
        kinds = (self.engine.Vsources, self.engine.Loads)
        return -1000 * sum(sum(element.Powers()[::2]) for kind in kinds for _ in self._each(kind))
