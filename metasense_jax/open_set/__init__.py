"""Open-set detection: is a window of any of the classes at all?

A classifier is as sure about noise as about what it knows, so these scores do not use its logits.
They measure the distance to the person's nearest shot.
"""
