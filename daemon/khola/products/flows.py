from khola.products.product import Product

PRODUCT = Product("flows", "", lambda *_: [], {}, (), (), lambda _: (), lambda _: {})
