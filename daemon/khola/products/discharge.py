from khola.products.product import Product

PRODUCT = Product("discharge", "", lambda *_: [], {}, (), (), lambda _: (), lambda _: {})
