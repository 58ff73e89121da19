"""From sensors on a leg to an intent that a prosthesis controller can act on."""

__version__ = "1.0.0"
