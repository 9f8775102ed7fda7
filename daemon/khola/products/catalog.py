"""The list of products. The CLI, the jobs and the metrics all read it."""

from khola.core.errors import InputError
from khola.products import ccf, qc, river
from khola.products.product import Product

PRODUCTS = (qc.PRODUCT, ccf.PRODUCT, river.PRODUCT)


def find_product(name: str) -> Product:
    for product in PRODUCTS:
        if product.name == name:
            return product
    raise InputError(f"{name[:40]!r} is not a product; use {', '.join(product.name for product in PRODUCTS)}")
