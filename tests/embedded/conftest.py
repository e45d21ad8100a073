from embedded_support import embedded_extra

__all__ = ["embedded_extra"]
