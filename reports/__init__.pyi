from .charts import figure as figure
from .pages import render as render
from .pages import render_overview as render_overview
from .tornado_chart import tornado as tornado
