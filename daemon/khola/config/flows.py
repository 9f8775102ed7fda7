from khola.config.fields import Section


class FlowSettings(Section):
    """Flow candidates."""
