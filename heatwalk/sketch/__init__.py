"""The sketch: a rough solution on a background grid, which guides the walks. It is no answer.

However poor a sketch is, guided walks keep their mean. So nothing here governs bias, except that
the relay leaves over a product of the sketch's errors, which it measures.
"""
