"""Tables and a plant description in, a model or a forecast out. No I/O and no clock."""
