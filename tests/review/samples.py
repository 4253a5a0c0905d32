from dataclasses import dataclass

import httpx

NAME = "=1+1 <img src=x onerror=alert(1)> $a_$ & co/"
BY_HAND = 'handler.driver = "hand"\nreader.driver = "folder"\nassay.incubation_hours = 0'


@dataclass
class Site:
    url: str
    token: str


def awaiting_export(bench):
    """Take a rig's plate on a real bench as far as its read, and give an export for it."""
    while bench.run().states() != {"one-r1": "awaiting_export"}:
        bench.answer()
    wells = bench.plan().reached
    return "Well,RLU\n" + "".join(f"{w},{0.1 + 0.1 * d['L']:.4f}\n" for w, d in wells.items())


def get(site, path, headers=None, **query):
    return httpx.get(site.url + path, params=query, headers=headers, trust_env=False, timeout=120)


def post(site, path, headers=None, **options):
    headers = {"Authorization": f"Bearer {site.token}"} | (headers or {})
    return httpx.post(site.url + path, headers=headers, trust_env=False, timeout=120, **options)


def sign_in(page, token):
    page.get_by_label("Your name").fill("tester")
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")


def choose(field, name, data):
    field.set_input_files({"name": name, "mimeType": "text/csv", "buffer": data})


def fits_the_screen(page):
    return page.evaluate("() => document.documentElement.scrollWidth <= innerWidth")
