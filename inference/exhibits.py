"""The first release's home of the report's types, which programs may still import. Use ``kaburi.reports``."""

from kaburi.reports.document import *  # noqa: F403
from kaburi.reports.formatting import *  # noqa: F403
from kaburi.reports.tornado_chart import tornado as tornado
