"""The page's sections. Each has a template of its name, and a `section` that fills it in.

`section` returns None where the section does not apply. report/page.py gives their order.
"""
