"""From the [tariff] section of a scenario to the tariff in the terms."""
