NAME = "=1+1 <img src=x onerror=alert(1)> $a_$ & co/"
BY_HAND = 'handler.driver = "hand"\nreader.driver = "folder"\nassay.incubation_hours = 0'


def awaiting_export(bench):
    """Take a rig's plate on a real bench as far as its read, and give an export for it."""
    while bench.run().states() != {"one-r1": "awaiting_export"}:
        bench.answer()
    wells = bench.plan().reached
    return "Well,RLU\n" + "".join(f"{w},{0.1 + 0.1 * d['L']:.4f}\n" for w, d in wells.items())
