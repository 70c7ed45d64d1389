"""The scenario keys of the frequency study."""

from peerwatt.tomlfile import Section


class FrequencySection(Section):
    """`[frequency]`."""


class GeneratorDynamics(Section):
    """A generator's `dynamics`."""


class InverterDynamics(Section):
    """The `dynamics` of PV or storage."""
