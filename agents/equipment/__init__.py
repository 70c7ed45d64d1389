"""An agent's own meters and inverters: readings in and setpoints out, over MQTT."""
