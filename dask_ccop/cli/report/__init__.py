"""Summaries for people: text, CSV, JSON, and the HTML page.

Start with `text` for what is printed, and with `page` for the report, which is made of `sections`.
A map has `map_text` and `map_sections` instead. Their tables come from `frames`, their pictures
from `figures`, and their sentences from `wording` and `findings`.
"""
