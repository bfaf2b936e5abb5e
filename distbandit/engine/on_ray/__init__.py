"""The engine's parts on Ray, which no other package imports."""

import logging

# As it is imported in a notebook, Ray asks for ipywidgets, which nothing here needs.
logging.getLogger("ray.widgets.util").addFilter(lambda record: record.levelno > logging.INFO)
