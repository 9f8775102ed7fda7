"""The list of products. The CLI, the jobs and the metrics all read it."""

from khola.core.errors import InputError
from khola.products import (
    ccf,
    clocks,
    crust,
    discharge,
    dispersion,
    findings,
    flows,
    image,
    invert,
    power,
    profiles,
    psd,
    qc,
    quality,
    receiver_functions,
    reflectors,
    river,
    sediment,
    teleseisms,
    tomo,
)
from khola.products.observatory import Observatory
from khola.products.product import Product
from khola.products.tasks import WindowTask

PRODUCTS = (
    qc.PRODUCT,
    quality.PRODUCT,
    psd.PRODUCT,
    clocks.CLOCKS,
    clocks.DVV,
    findings.FINDINGS,
    findings.EXCLUSIONS,
    ccf.PRODUCT,
    power.PRODUCT,
    river.PRODUCT,
    profiles.PRODUCT,
    discharge.PRODUCT,
    sediment.PRODUCT,
    flows.PRODUCT,
    teleseisms.PRODUCT,
    receiver_functions.PRODUCT,
    crust.PRODUCT,
    reflectors.PRODUCT,
    dispersion.PRODUCT,
    tomo.MAPS,
    tomo.CURVES,
    tomo.RESIDUALS,
    invert.PRODUCT,
    image.PRODUCT,
)


def window_tasks(observatory: Observatory) -> list[WindowTask]:
    return [task for product in PRODUCTS for task in product.tasks(observatory)]


def find_product(name: str) -> Product:
    for product in PRODUCTS:
        if product.name == name:
            return product
    raise InputError(f"{name[:40]!r} is not a product; use {', '.join(product.name for product in PRODUCTS)}")
