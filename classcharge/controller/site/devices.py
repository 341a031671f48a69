"""How a device's readings and commands travel over MQTT."""

from classcharge.controller.site.section import Secret, Section


class Mqtt(Section):
    url: str = "mqtt://127.0.0.1:1883"
    """`mqtt://` or `mqtts://`, host and port."""
    username: str | None = None
    password: Secret | None = None


class Device(Section):
    preset: str | None = None
    """Topics, signs and ages of a known device."""

    @property
    def is_read(self) -> bool:
        """False for a device that is only described, which a live site never counts on."""
        return self.preset is not None
