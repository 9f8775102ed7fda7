from khola.products.product import Product

PRODUCT = Product("sediment", "", lambda *_: [], {}, (), (), lambda _: (), lambda _: {})
