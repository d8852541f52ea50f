from .files.reading import read as read
from .files.results import Results as Results
from .files.results import load as load
from .files.scaffold import new as new
from .portfolio.running import run_portfolio as run_portfolio
from .running import run as run
from .running import run_file as run_file
