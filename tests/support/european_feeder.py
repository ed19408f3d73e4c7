"""The IEEE European LV feeder as pandapower ships it, solved by pandapower and by OpenDSS.

The OpenDSS script is written from pandapower's tables, so neither check passes through wattledger's importer.
"""

import math

import pandapower
import pandapower.networks


class EuropeanFeeder:
    """906 buses and 55 single-phase homes, at the evening peak. Names are in lower case."""

    def __init__(self):
        self.net = pandapower.networks.ieee_european_lv_asymmetric("on_peak_566")
        loads = self.net.asymmetric_load
        for column in loads.filter(regex="^[pq]_"):
            loads[column] = loads[column].astype(float)
        self.names = list(loads.name.str.lower())
        self.phases = [column[2] for column in loads[["p_a_mw", "p_b_mw", "p_c_mw"]].idxmax(axis=1)]

    def save_json(self, path):
        pandapower.to_json(self.net, str(path))
        return path

    def save_script(self, path):
        net = self.net
        grid, trafo = net.ext_grid.iloc[0], net.trafo.iloc[0]
        half_r = trafo.vkr_percent / 2
        script = [
            "Set DefaultBaseFrequency=50",
            # pandapower's source is stiff in the positive sequence.
            f"New Circuit.european bus1=b{grid.bus} basekv={trafo.vn_hv_kv} pu={grid.vm_pu}"
            " r1=0 x1=1e-7 r0=0 x0=1e-7",
            f"New Transformer.trafo buses=[b{trafo.hv_bus} b{trafo.lv_bus}] conns=[delta wye]"
            f" kvs=[{trafo.vn_hv_kv} {trafo.vn_lv_kv}] kvas=[{1000 * trafo.sn_mva} {1000 * trafo.sn_mva}]"
            f" %rs=[{half_r} {half_r}] xhl={math.sqrt(trafo.vk_percent**2 - trafo.vkr_percent**2)}",
        ]
        for line in net.line.itertuples():
            script.append(
                f"New Line.{line.name} bus1=b{line.from_bus} bus2=b{line.to_bus} c1=0 c0=0"
                f" r1={line.r_ohm_per_km} x1={line.x_ohm_per_km} r0={line.r0_ohm_per_km} x0={line.x0_ohm_per_km}"
                f" length={line.length_km} units=km"
            )
        for load, phase in zip(net.asymmetric_load.itertuples(), self.phases, strict=True):
            kw, kvar = 1000 * getattr(load, f"p_{phase}_mw"), 1000 * getattr(load, f"q_{phase}_mvar")
            script.append(
                f"New Load.{load.name} bus1=b{load.bus}.{'abc'.index(phase) + 1} phases=1 kv=0.23 kw={kw} kvar={kvar}"
            )
        path.write_text("\n".join(script) + "\n", encoding="utf-8")
        return path

    def solve(self, power_va):
        """By pandapower: each load's voltage, and each line's highest phase current."""
        net, loads = self.net, self.net.asymmetric_load
        loads[list(loads.filter(regex="^[pq]_"))] = 0.0
        homes = list(zip(loads.index, self.names, self.phases, strict=True))
        for row, name, phase in homes:
            loads.at[row, f"p_{phase}_mw"] = power_va[name].real / 1e6
            loads.at[row, f"q_{phase}_mvar"] = power_va[name].imag / 1e6
        pandapower.runpp_3ph(net, numba=False)
        base_v = 1000 * net.trafo.vn_lv_kv.iloc[0] / math.sqrt(3)
        volts = {
            name: base_v * net.res_bus_3ph.at[loads.bus[row], f"vm_{phase}_pu"] for row, name, phase in homes
        }
        amps = 1000 * net.res_line_3ph[["i_a_ka", "i_b_ka", "i_c_ka"]].max(axis=1)
        return volts, dict(zip(net.line.name.str.lower(), amps, strict=True))
