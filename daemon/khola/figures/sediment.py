from matplotlib.figure import Figure

from khola.products.observatory import Observatory
from khola.products.product import Request


def draw(observatory: Observatory, request: Request) -> Figure:
    raise NotImplementedError
