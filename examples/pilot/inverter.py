"""A simulated home whose inverter obeys its export limit: python inverter.py HOME BROKER_HOST [PORT]

It hears the limit from the bridge, and publishes its meter's registers as a P1 reader would. bridge.toml, beside
this file, reads them. A real inverter's controller needs `hear` and `limit_w`, and nothing else of this.
"""

import json
import sys
import time
from datetime import UTC, datetime

from paho.mqtt.client import CallbackAPIVersion, Client


class SolarHome:
    def __init__(self, name: str, host: str, port: int, fallback_w: int = 0) -> None:
        self.name, self.fallback_w = name, fallback_w
        self.import_wh = self.export_wh = 1_000_000.0
        self._limit = 0, 0.0  # the watts, and when they lapse
        self._mqtt = Client(CallbackAPIVersion.VERSION2)
        topics = [(f"wattledger/{name}/export_limit", 0), ("wattledger/status", 0)]
        self._mqtt.on_connect = lambda client, *_: client.subscribe(topics)
        self._mqtt.on_message = lambda _, __, message: self.hear(message.topic, message.payload)
        self._mqtt.connect_async(host, port)
        self._mqtt.loop_start()

    def hear(self, topic: str, payload: bytes) -> None:
        if topic.endswith("/export_limit"):
            message = json.loads(payload)
            self._limit = message["limit_w"], time.monotonic() + message["valid_for_s"]
            self.fallback_w = message["fallback_w"]
        elif payload == b"offline":
            self._limit = 0, 0.0

    @property
    def limit_w(self) -> int:
        """Only the inverter itself can notice that the broker or the network has gone."""
        watts, lapses_s = self._limit
        return watts if time.monotonic() < lapses_s else self.fallback_w

    def run(self, sun_w: float, load_w: float, seconds: float, until: datetime) -> float:
        """Live for so many seconds, tell the meter's registers, and return the watts that were fed in."""
        fed_w = min(sun_w - load_w, self.limit_w)
        self.export_wh += max(fed_w, 0) * seconds / 3600
        self.import_wh += max(-fed_w, 0) * seconds / 3600
        telegram = {
            "timestamp": until.isoformat(),
            "electricity_delivered_1": f"{self.import_wh / 1000:.3f}",
            "electricity_returned_1": f"{self.export_wh / 1000:.3f}",
        }
        self._mqtt.publish(f"{self.name}/dsmr/json", json.dumps(telegram), qos=1)
        return fed_w

    def close(self) -> None:
        self._mqtt.disconnect()
        self._mqtt.loop_stop()


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    home = SolarHome(sys.argv[1], sys.argv[2], int(sys.argv[3]) if sys.argv[3:] else 1883)
    try:
        while True:
            time.sleep(5)
            fed_w = home.run(sun_w=5_000, load_w=400, seconds=5, until=datetime.now(UTC))
            print(f"limit {home.limit_w:,} W, feeding in {fed_w:,.0f} W", flush=True)
    except KeyboardInterrupt:
        home.close()
